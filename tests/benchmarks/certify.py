"""How often `certify` proves ftr's solution feasible, and how long that takes."""

import statistics
from functools import partial

from scipy_ftr import certify

from .page import Report, listing, table
from .semi_infinite.judge import judge
from .semi_infinite.problems import PROBLEMS
from .semi_infinite.solvers import constraint_dicts, solve_with_ftr
from .timing import NOT_SOLVED, least_time

TOLERANCE = 1e-8


def run():
    rows = [
        _summary(title, {name: p for name, p in PROBLEMS.items() if p.on_box == on_box})
        for title, on_box in (("Intervals", False), ("Boxes", True))
    ]
    header = ["Index set", "Proved", "Median time (s)", "Longest time (s)", "Not proved"]
    return Report([table(header, rows)], packages=("python-flint",))


def _summary(title, problems):
    times, unproved = [], []
    for name, problem in problems.items():
        x = solve_with_ftr(problem).x
        if not judge(problem, x).solved:
            unproved.append(f"{name} (not solved)")
            continue
        verdict, seconds = least_time(partial(_verdict, problem, x))
        if verdict == "proved":
            times.append(seconds)
        else:
            unproved.append(f"{name} ({verdict})")
    proved = f"{len(times)} of {len(problems)}"
    times = times or [NOT_SOLVED]
    return [title, proved, statistics.median(times), max(times), listing(unproved)]


def _verdict(problem, x):
    """The first verdict on a constraint that is not "proved", if there is one."""
    verdicts = (certify(each, x, TOLERANCE).verdict for each in constraint_dicts(problem))
    return next((verdict for verdict in verdicts if verdict != "proved"), "proved")
