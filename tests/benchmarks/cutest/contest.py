"""Solvers side by side on a set of problems, and the table of how they fared."""

import warnings
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ..page import listing, table
from ..timing import mean_ratio
from .judge import is_plainly_wrong, is_solved
from .meter import Meter, OutOfTime
from .problems import Problem
from .solvers import MAXITER, SOLVERS

_load = cache(Problem)


@dataclass
class Score:
    """Costs are kept only for the problems that were solved."""

    tried: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    own_seconds: dict[str, float] = field(default_factory=dict)
    calls: dict[str, int] = field(default_factory=dict)
    false_successes: list[str] = field(default_factory=list)
    unclaimed: int = 0
    stopped: list[str] = field(default_factory=list)


def compete(optima, solvers, seconds, derivatives=True, disguise=None):
    """A `Score` for each solver. ``disguise(problem, name)`` is what they see, or None to skip."""
    scores = {solver: Score() for solver in solvers}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        for name, optimum in optima.items():
            problem = _load(name)
            if posed := disguise(problem, name) if disguise else problem:
                for solver, score in scores.items():
                    meter = Meter(posed, derivatives, seconds)
                    _add_attempt(score, solver, meter, name, problem, optimum)
    return scores


def _add_attempt(score, solver, meter, name, problem, optimum):
    score.tried.append(name)
    try:
        x, claimed = SOLVERS[solver](meter)
    except OutOfTime:
        score.stopped.append(name)
        return
    except (ValueError, ArithmeticError):
        # trust-constr raises on NaN, which is a failure like any other. ftr must not.
        if solver == "ftr":
            raise
        return
    seconds = meter.elapsed()
    if meter.problem is not problem:
        x = meter.problem.plain(x)
    if is_solved(problem, x, optimum):
        score.seconds[name], score.calls[name] = seconds, meter.objective_calls
        score.own_seconds[name] = seconds - meter.function_seconds
        score.unclaimed += not claimed
    elif claimed and is_plainly_wrong(problem, x):
        score.false_successes.append(name)


def outcomes(scores):
    """`scores` has the result of `compete` under the title of each set."""
    header = ["Set", "Solver", "Solved", "False successes", "Solved, not claimed", "Out of time"]
    return table(
        [*header, "Objective calls / SLSQP's", "Time / SLSQP's"],
        [
            [
                title,
                solver,
                f"{len(score.seconds):,} of {len(score.tried):,}",
                len(score.false_successes),
                score.unclaimed,
                len(score.stopped),
                mean_ratio(score.calls, by_solver["SLSQP"].calls),
                mean_ratio(score.seconds, by_solver["SLSQP"].seconds),
            ]
            for title, by_solver in scores.items()
            for solver, score in by_solver.items()
        ],
    )


def limits(seconds):
    return f"A solve is stopped after {MAXITER} iterations or {seconds} s."


def failures(scores):
    rows = []
    for title, by_solver in scores.items():
        ours = by_solver["ftr"]
        missed = [name for name in ours.tried if name not in ours.seconds]
        by_a_peer = [name for name in missed if any(name in s.seconds for s in by_solver.values())]
        by_none = [name for name in missed if name not in by_a_peer]
        lists = by_a_peer, by_none, ours.stopped, ours.false_successes
        rows.append([title, *map(listing, lists)])
    header = ["Solved only by a peer", "Solved by none", "ftr out of time", "ftr falsely succeeds"]
    return table(["Set", *header], rows)
