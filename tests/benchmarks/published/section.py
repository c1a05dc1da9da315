"""Solve each published problem at the default options, and tabulate the verdicts."""

import multiprocessing
import statistics
import time
import warnings

from scipy.optimize import minimize

from scipy_ftr import ftr, minimax

from ..isolation import isolated
from ..page import Report, listing, table
from ..timing import NOT_SOLVED
from .judge import Verdict, judge
from .problems import KINDS, PROBLEMS

SECONDS = 20


def run():
    outcomes = {name: _outcome(name) for name in PROBLEMS}
    rows = [_row(kind, [outcomes[name] for name in names]) for kind, names in KINDS.items()]
    header = ["Kind", *(verdict.value for verdict in Verdict), "Median time (s)", "Longest (s)"]
    unsolved = [
        [verdict.value, listing(name for name in outcomes if outcomes[name][0] is verdict)]
        for verdict in Verdict
        if verdict is not Verdict.SOLVED
    ]
    return Report(
        [
            table(header, [*rows, _row("All", outcomes.values())]),
            f"A solve is stopped after {SECONDS} s.",
        ],
        details=[table(["Where ftr loses", "Problems"], unsolved)],
    )


def solve(problem):
    constraints = [
        {"type": "ineq", "fun": slack, "interval": interval}
        for slack, interval in problem.semi_infinite
    ]
    constraints += [{"type": "eq", "fun": equality} for equality in problem.equalities]
    limits = {"bounds": problem.bounds, "constraints": constraints}
    if problem.fun:
        return minimize(problem.fun, problem.x0, method=ftr, **limits)
    return minimax(problem.error, problem.x0, problem.interval, absolute=problem.absolute, **limits)


def _outcome(name):
    try:
        *answer, seconds = isolated(_attempt, name, seconds=SECONDS)
    except multiprocessing.TimeoutError:
        return Verdict.STOPPED, NOT_SOLVED
    return judge(PROBLEMS[name], *answer), seconds


def _attempt(name):
    warnings.simplefilter("ignore")
    start = time.process_time()
    result = solve(PROBLEMS[name])
    return result.x, result.success, result.fun, time.process_time() - start


def _row(kind, outcomes):
    verdicts = [verdict for verdict, _ in outcomes]
    solved, *others = map(verdicts.count, Verdict)
    times = [seconds for verdict, seconds in outcomes if verdict is Verdict.SOLVED] or [NOT_SOLVED]
    return [kind, f"{solved} of {len(verdicts)}", *others, statistics.median(times), max(times)]
