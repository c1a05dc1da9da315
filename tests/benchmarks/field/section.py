"""CPU time and peak memory beside IPOPT, with exact Hessians for both."""

import signal
import time
from typing import NamedTuple

from ..isolation import peak_megabytes, unless_killed
from ..page import Report, listing, number, table
from ..scatter import draw_times
from ..timing import mean_ratio
from .problems import PROBLEMS, built, particle

SECONDS_ALLOWED = 60
PLOT = "images/performance-large.png"
_VIOLATION, _GAP = 1e-6, 1e-4  # the second is relative to the better of the two answers


class Run(NamedTuple):
    variables: int
    seconds: float
    megabytes: float
    f: float
    violation: float
    claimed: bool


def run():
    cases = [(problem, k) for problem, sizes in PROBLEMS.items() for k in sizes]
    runs = {case: [unless_killed(_measure, *case, s) for s in ("ftr", "ipopt")] for case in cases}
    seconds, rows, higher = ({}, {}), [], []
    for (problem, k), pair in runs.items():
        found = [each if each and each.claimed else None for each in pair]
        found = [each if each and each.violation <= _VIOLATION else None for each in found]
        best = min([each.f for each in found if each], default=0.0)
        name = problem.__name__, max([each.variables for each in pair if each], default=k)
        for solver, times, each in zip(("ftr", "IPOPT"), seconds, found, strict=True):
            if each:
                times[name] = each.seconds
            if each and each.f > best + _GAP * abs(best):
                higher.append(
                    f"{solver} on {name[0]} {name[1]:,} ({(each.f - best) / abs(best):+.2%})"
                )
        rows.append([*name, *map(_cell, found)])
    summary = [[len(cases), *map(len, seconds), mean_ratio(seconds[1], seconds[0])]]
    return Report(
        [
            table(["Problems", "ftr solves", "IPOPT solves", "IPOPT's time / ftr's"], summary),
            f"Answers above the other solver's: {listing(higher)}.",
            f"![The time of ftr beside that of IPOPT, for each problem]({PLOT})",
        ],
        ("qdldl", "casadi"),
        {PLOT: draw_times(seconds[0], {"IPOPT": seconds[1]})},
        details=[
            "Seconds, and peak memory in MB with CasADi's model:",
            table(["Problem", "Variables", "ftr", "IPOPT"], rows),
        ],
    )


def _measure(problem, k, solver):
    getattr(built(particle, 20), f"for_{solver}")()()  # to load what is loaded lazily
    model = built(problem, k)
    solve, start = getattr(model, f"for_{solver}")(), time.process_time()
    signal.setitimer(signal.ITIMER_PROF, SECONDS_ALLOWED)  # which kills, even in compiled code
    x, claimed = solve()
    signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - start
    return Run(x.size, seconds, peak_megabytes(), *model.judged(x), bool(claimed))


def _cell(run):
    return f"{number(run.seconds)} ({run.megabytes:,.0f})" if run else "not solved"
