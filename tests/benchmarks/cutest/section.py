"""Run every solver on every set, and tabulate."""

import statistics
import warnings
from dataclasses import dataclass, field

import numpy as np

from ..page import Report, listing, number, table
from ..timing import mean_ratio, slower
from .judge import is_plainly_wrong, is_solved
from .meter import Meter, OutOfTime
from .problems import OPTIMA, Problem
from .profile import draw_profiles
from .solvers import MAXITER, SOLVERS

HS, HS_BY_DIFFERENCES, OTHERS = "HS", "HS, no derivatives", "Others"
SETS = {HS: OPTIMA["hs"], HS_BY_DIFFERENCES: OPTIMA["hs"], OTHERS: OPTIMA["others"]}
SECONDS = 1
PLOT = "images/performance-profile.png"


@dataclass
class Score:
    """Costs are kept only for the problems that were solved."""

    seconds: dict[str, float] = field(default_factory=dict)
    own_seconds: dict[str, float] = field(default_factory=dict)
    calls: dict[str, int] = field(default_factory=dict)
    false_successes: list[str] = field(default_factory=list)
    unclaimed: int = 0
    stopped: list[str] = field(default_factory=list)


def run():
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        _compete({"HS71": OPTIMA["hs"]["HS71"]}, SOLVERS)  # first calls pay for imports
        scores = {
            title: _compete(optima, SOLVERS, derivatives=title != HS_BY_DIFFERENCES)
            for title, optima in SETS.items()
        }
        rerun = _compete(SETS[HS], ["ftr", "SLSQP"])
    return Report(
        [
            _outcomes(scores),
            f"A solve is stopped after {MAXITER} iterations or {SECONDS} s.",
            _own_time(scores[HS], rerun),
            f"![Performance profiles of time and of objective calls, with derivatives]({PLOT})",
            _failures(scores),
            _slower(scores),
        ],
        packages=("casadi", "optiprofiler"),
        figures={PLOT: _profiles(scores)},
    )


def _compete(optima, solvers, derivatives=True):
    scores = {solver: Score() for solver in solvers}
    for name, optimum in optima.items():
        problem = Problem(name)
        for solver, score in scores.items():
            meter = Meter(problem, derivatives, SECONDS)
            try:
                x, claimed = SOLVERS[solver](meter)
            except OutOfTime:
                score.stopped.append(name)
                continue
            except (ValueError, ArithmeticError):
                # trust-constr raises on NaN, which is a failure like any other. ftr must not.
                if solver == "ftr":
                    raise
                continue
            seconds = meter.elapsed()
            if is_solved(problem, x, optimum):
                score.seconds[name], score.calls[name] = seconds, meter.objective_calls
                score.own_seconds[name] = seconds - meter.function_seconds
                score.unclaimed += not claimed
            elif claimed and is_plainly_wrong(problem, x):
                score.false_successes.append(name)
    return scores


def _outcomes(scores):
    header = ["Set", "Solver", "Solved", "False successes", "Solved, not claimed", "Out of time"]
    return table(
        [*header, "Objective calls / SLSQP's", "Time / SLSQP's"],
        [
            [
                title,
                solver,
                f"{len(score.seconds)} of {len(SETS[title])}",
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


def _own_time(*runs):
    ours, theirs = (
        1e3 * min(statistics.median(scores[solver].own_seconds.values()) for scores in runs)
        for solver in ("ftr", "SLSQP")
    )
    return (
        f"Outside the problem's functions, the median HS solve takes {number(ours)} ms in ftr and "
        f"{number(theirs)} ms in SLSQP,\na ratio of {number(ours / theirs)}."
    )


def _profiles(scores):
    def pooled(cost):
        return {
            solver: cost(scores[HS][solver]) | cost(scores[OTHERS][solver]) for solver in SOLVERS
        }

    panels = {"Time": pooled(lambda s: s.seconds), "Objective calls": pooled(lambda s: s.calls)}
    return draw_profiles(panels, len(SETS[HS]) + len(SETS[OTHERS]))


def _failures(scores):
    rows = []
    for title, by_solver in scores.items():
        ours = by_solver["ftr"]
        missed = [name for name in SETS[title] if name not in ours.seconds]
        by_a_peer = [name for name in missed if any(name in s.seconds for s in by_solver.values())]
        by_none = [name for name in missed if name not in by_a_peer]
        lists = by_a_peer, by_none, ours.stopped, ours.false_successes
        rows.append([title, *map(listing, lists)])
    header = ["Solved only by a peer", "Solved by none", "ftr out of time", "ftr falsely succeeds"]
    return table(["Set", *header], rows)


def _slower(scores, shown=5):
    rows = []
    for title, by_solver in scores.items():
        ours = by_solver["ftr"].seconds
        for peer, score in by_solver.items():
            if peer != "ftr":
                lost = slower(ours, score.seconds)
                share = f"{len(lost)} of {len(ours.keys() & score.seconds.keys())}"
                rows.append([title, peer, share, listing(lost[:shown])])
    return table(["Set", "Peer", "ftr is slower on", "The worst (time, ftr / peer)"], rows)
