"""ftr, and the ways to solve a semi-infinite problem with SLSQP. None gets a slack's Jacobian."""

from functools import partial

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from scipy_ftr import ftr

from .grid import Grid, evaluate

_EXCHANGE_ROUNDS = 60
_EXCHANGE_SCAN_SIZES = (2001, 101, 31)
_ADDED_BELOW = -1e-8
_ACCEPTED_FROM = -1e-7


def constraint_dicts(problem, **keys):
    return [
        {"type": "ineq", "fun": slack, "interval": interval, **keys}
        for slack, interval in problem.semi_infinite
    ]


def solve_with_ftr(problem, options=None, **keys):
    """`keys` go into the dict of each semi-infinite constraint."""
    return _minimize(problem, problem.x0, ftr, constraint_dicts(problem, **keys), options)


def solve_on_grid(problem, sizes):
    return _slsqp(problem, problem.x0, _grid_points(problem, sizes))


def solve_by_exchange(problem):
    """Solve on a few points, add the violated local minima of each slack, and resume."""
    kept = _grid_points(problem, (max(21, 2 * problem.n + 1), 11, 5))
    scans = [Grid(interval, _EXCHANGE_SCAN_SIZES) for _, interval in problem.semi_infinite]
    x = problem.x0
    for _ in range(_EXCHANGE_ROUNDS):
        result = _slsqp(problem, x, kept)
        x, least = result.x, 0.0
        for i, (slack, _) in enumerate(problem.semi_infinite):
            for value, w in _local_minima(partial(evaluate, slack, x), scans[i], problem.n + 10):
                least = min(least, value)
                if value < _ADDED_BELOW:
                    kept[i] = np.column_stack([kept[i], w])
        if least >= _ACCEPTED_FROM:
            return result
    result.success = False
    return result


def _local_minima(slack_at, grid, count):
    def at_one_point(w):
        return slack_at(np.reshape(w, (-1, 1)))[0]

    values = slack_at(grid.points)
    for index in grid.lowest_minima(values, count):
        w = grid.points[:, index]
        if w.size == 1:
            cell = grid.spacing.item()
            bracket = np.clip([w[0] - cell, w[0] + cell], *grid.box[0])
            found = minimize_scalar(at_one_point, bounds=bracket, options={"xatol": 1e-7 * cell})
        else:
            tight = {"ftol": 1e-14, "gtol": 1e-8}
            found = minimize(at_one_point, w, method="L-BFGS-B", bounds=grid.box, options=tight)
        yield (found.fun, np.ravel(found.x)) if found.fun < values[index] else (values[index], w)


def _grid_points(problem, sizes):
    return [Grid(interval, sizes).points for _, interval in problem.semi_infinite]


def _slsqp(problem, x0, point_sets):
    rows = [
        {"type": "ineq", "fun": partial(evaluate, slack), "args": (points,)}
        for (slack, _), points in zip(problem.semi_infinite, point_sets, strict=True)
    ]
    return _minimize(problem, x0, "SLSQP", rows, {"ftol": 1e-10, "maxiter": 500})


def _minimize(problem, x0, method, constraints, options):
    return minimize(
        problem.fun,
        np.array(x0, float),
        jac=problem.jac,
        method=method,
        bounds=problem.bounds,
        constraints=[*constraints, *problem.finite],
        options=options,
    )
