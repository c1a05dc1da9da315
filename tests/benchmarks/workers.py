"""The gain from a second process, when each value of a constraint is costly."""

import time
from dataclasses import replace

import numpy as np

from .page import Report, table
from .semi_infinite.judge import judge
from .semi_infinite.problems import PROBLEMS
from .semi_infinite.solvers import solve_with_ftr
from .timing import NOT_SOLVED

_STEPS = 1000
_ROUNDS = 5


def above_simulated_tangent(x, w):
    """tfi2's constraint for one w, with tan(w) from Runge-Kutta steps on ``y' = 1 + y**2``."""
    y, step = 0.0, float(w) / _STEPS
    for _ in range(_STEPS):
        k1 = 1 + y**2
        k2 = 1 + (y + step / 2 * k1) ** 2
        k3 = 1 + (y + step / 2 * k2) ** 2
        k4 = 1 + (y + step * k3) ** 2
        y += step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return x[0] + x[1] * w + x[2] * w**2 - y


def run():
    rounds = [(*_solve(workers=1), *_solve(workers=2)) for _ in range(_ROUNDS)]
    serial_x, serial_times, parallel_x, parallel_times = zip(*rounds, strict=True)
    serial, parallel = min(serial_times), min(parallel_times)
    same = "yes" if np.array_equal(serial_x, parallel_x) else "no"
    header = ["Serial (s)", "`workers=2` (s)", "Speed-up", "Identical `x`"]
    return Report([table(header, [[serial, parallel, serial / parallel, same]])])


def _solve(workers):
    closed_form = PROBLEMS["tfi2"]
    simulated = replace(closed_form, semi_infinite=[(above_simulated_tangent, (0, 1))])
    start = time.perf_counter()  # CPU time would leave out the workers
    result = solve_with_ftr(simulated, {"workers": workers}, vectorized=False)
    seconds = time.perf_counter() - start
    return result.x, seconds if judge(closed_form, result.x).solved else NOT_SOLVED
