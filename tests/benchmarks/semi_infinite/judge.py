"""Whether a point solves a problem, decided without any code of ftr's."""

from typing import NamedTuple

import numpy as np

from .grid import Grid, evaluate

TOLERANCE = 1e-6

# No solver's grid is nested in these.
_SCAN_SIZES = (200_003, 701, 91)
_MINIMA_REFINED = 400
_REFINEMENTS = 60
_POINTS_PER_CALL = 20_000


class Verdict(NamedTuple):
    feasible: bool
    solved: bool


def judge(problem, x):
    x = np.asarray(x, float)
    feasible = bool(violation(problem, x) <= TOLERANCE)
    return Verdict(feasible, feasible and _is_optimal(problem, problem.fun(x)))


def violation(problem, x):
    """The most by which `x` breaks a bound or a constraint; infinite where one is undefined."""
    with np.errstate(all="ignore"):
        slacks = [_least_slack(slack, interval, x) for slack, interval in problem.semi_infinite]
    for constraint in problem.finite:
        value = constraint["fun"](x)
        slacks.append(-abs(value) if constraint["type"] == "eq" else value)
    for entry, (low, high) in zip(x, problem.bounds or (), strict=False):
        slacks += [0 if low is None else entry - low, 0 if high is None else high - entry]
    return np.nan_to_num(-np.min(slacks, initial=0), nan=np.inf)


def _is_optimal(problem, value):
    def gap(reference):
        return (value - reference) / max(1, abs(reference))

    return bool(
        gap(problem.optimum) <= TOLERANCE
        or value <= problem.good_enough
        or any(abs(gap(other)) <= TOLERANCE for other in problem.other_minima)
    )


def _least_slack(slack, interval, x):
    """A dense scan, then a pattern search from its minima, which a kink cannot mislead."""
    grid = Grid(interval, _SCAN_SIZES)
    batches = np.array_split(grid.points, 1 + grid.points.shape[1] // _POINTS_PER_CALL, axis=1)
    scan = np.concatenate([evaluate(slack, x, batch) for batch in batches])
    if np.isnan(scan).any():
        return np.nan

    centres = grid.points[:, grid.lowest_minima(scan, _MINIMA_REFINED)]
    sides, count = centres.shape
    pattern = grid.spacing * Grid([(-1, 1)] * sides, (5, 5, 3)).points
    low, high = grid.box.T[:, :, None, None]
    reach, least = np.ones((count, 1)), np.full(count, np.inf)
    for _ in range(_REFINEMENTS):
        trials = np.clip(centres[:, :, None] + reach * pattern[:, None, :], low, high)
        values = evaluate(slack, x, trials.reshape(sides, -1)).reshape(count, -1)
        centres = trials[:, np.arange(count), values.argmin(axis=1)]
        reach[values.min(axis=1) >= least] /= 2
        least = values.min(axis=1)
    return least.min()
