"""Time and peak memory on the sparse problems, from 100 to 100,000 variables."""

import signal
import time
import warnings
from functools import partial
from typing import NamedTuple

from scipy_ftr import ftr

from ..isolation import peak_megabytes, unless_killed
from ..page import Report, number, table
from ..timing import mean_ratio
from .ipopt import solve_with_ipopt
from .judge import CLOSE, RIGHT, gap
from .problems import PROBLEMS
from .solvers import solve_with_scipy

SECONDS_ALLOWED = {100: 5, 1000: 5, 10_000: 12, 100_000: 40}  # by the number of variables
SIZES_WITHOUT_HESSIANS = (100, 1000)
SOLVERS = {
    "ftr": partial(solve_with_scipy, ftr),
    "IPOPT": solve_with_ipopt,
    "trust-constr": partial(solve_with_scipy, "trust-constr"),
    "SLSQP": partial(solve_with_scipy, "SLSQP"),
}


class Run(NamedTuple):
    seconds: float
    megabytes: float
    gap: float
    claimed: bool

    @property
    def is_solved(self):
        return self.claimed and self.gap <= RIGHT


def run():
    exact = {solver: _runs(solver, SECONDS_ALLOWED, True) for solver in SOLVERS}
    estimated = {
        solver: _runs(solver, SIZES_WITHOUT_HESSIANS, False) for solver in ("ftr", "IPOPT")
    }
    details = [
        [name, size, *(_cell(runs, (name, size)) for runs in exact.values())]
        for name in PROBLEMS
        for size in SECONDS_ALLOWED
    ]
    every = [run for runs in (exact["ftr"], estimated["ftr"]) for run in runs.values() if run]
    paragraphs = [
        "With Hessians, which SLSQP cannot take:",
        _summary(exact, SECONDS_ALLOWED),
        "Without Hessians:",
        _summary(estimated, SIZES_WITHOUT_HESSIANS),
        f"False successes of `ftr`: {sum(run.claimed and run.gap > CLOSE for run in every)}.",
    ]
    caption = "Seconds, and peak memory in MB, with Hessians († is feasible and close, not solved):"
    details = [caption, table(["Problem", "Variables", *SOLVERS], details)]
    return Report(paragraphs, ("qdldl", "casadi"), details=details)


def _runs(solver, sizes, with_hessians):
    """By (problem, size). None stands for a time-out, and no larger size follows a failure."""
    runs = {}
    for name in PROBLEMS:
        for size in sizes:
            runs[name, size] = unless_killed(_measure, solver, name, size, with_hessians)
            if not (runs[name, size] and runs[name, size].gap <= CLOSE):
                break
    return runs


def _measure(solver, name, size, with_hessians):
    warnings.simplefilter("ignore")
    SOLVERS[solver](PROBLEMS["rosenbrock"](10), with_hessians)  # to load what is loaded lazily
    problem, start = PROBLEMS[name](size), time.process_time()
    signal.setitimer(signal.ITIMER_PROF, SECONDS_ALLOWED[size])  # kills, even in compiled code
    x, claimed = SOLVERS[solver](problem, with_hessians)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return Run(time.process_time() - start, peak_megabytes(), gap(name, size, x), bool(claimed))


def _summary(by_solver, sizes):
    def seconds(solver, size):
        found = {name: by_solver[solver].get((name, size)) for name in PROBLEMS}
        return {name: run.seconds for name, run in found.items() if run and run.gap <= CLOSE}

    def solved(solver, size):
        return sum(by_solver[solver][name, size].is_solved for name in seconds(solver, size))

    peers = [solver for solver in by_solver if solver != "ftr"]
    header = ["Variables", *(f"{solver} solves" for solver in by_solver)]
    rows = [
        [size]
        + [solved(solver, size) for solver in by_solver]
        + [mean_ratio(seconds(peer, size), seconds("ftr", size)) for peer in peers]
        for size in sizes
    ]
    return table([*header, *(f"{peer} / ftr" for peer in peers)], rows)


def _cell(runs, key):
    if key not in runs:
        return ""
    if (run := runs[key]) is None:
        return "time-out"
    if not run.gap <= CLOSE:
        return "not solved"
    return f"{number(run.seconds)}{'' if run.is_solved else '†'} ({run.megabytes:,.0f})"
