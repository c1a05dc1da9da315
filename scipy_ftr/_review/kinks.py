"""Recognising a minimum at a kink of the objective, where no single gradient vanishes."""

import numpy as np
from scipy.optimize import nnls

from .._base.kernels import is_finite, norm
from .._method.state import State
from .._problem.problem import Problem
from .._step.region import Step

_RADIUS = 1e-5  # of the samples, relative to the sizes of the variables
_TOLERANCE = 1e-6
_MOST_VARIABLES = 50


def step_at_kinked_minimum(problem: Problem, state: State) -> Step | None:
    """A zero step with multipliers, if the active rows balance a blend of nearby gradients.

    That is stationarity in Clarke's sense. The functions must be free of noise, since
    gradients made of noise blend to anything.
    """
    model, variables = state.model, problem.variables
    x, sizes = model.point.x, state.scales.sizes(model.point.x)
    if x.size > _MOST_VARIABLES or problem.is_sparse:
        return None
    moves = np.random.default_rng(0).uniform(-_RADIUS, _RADIUS, (2 * x.size + 4, x.size)) * sizes
    points = [variables.moved(x, move) for move in (*moves, *-moves)]
    gradients = np.array([problem.objective_alone(point, sizes)[1] for point in points]) * sizes
    if not (is_finite(gradients) and (slope := norm(gradients.ravel()))):
        return None

    e, n = model.equalities, x.size
    normals = np.concatenate([model.A, -model.A[:e], np.eye(n), -np.eye(n)]) * sizes
    slack = np.concatenate([model.c, -model.c[:e], x - variables.lb, variables.ub - x])
    lengths = abs(normals).sum(axis=1)
    active = ((slack <= 1e-8 * lengths) & (lengths > 0.0)).nonzero()[0]
    columns = np.concatenate([gradients / slope, -normals[active] / lengths[active, None]]).T
    shares_sum = np.arange(columns.shape[1]) < len(gradients)
    try:
        weights, error = nnls(np.vstack([columns, shares_sum]), np.append(np.zeros(n), 1.0))
    except (RuntimeError, np.linalg.LinAlgError):  # it gave up, which proves nothing
        return None
    if error > _TOLERANCE:
        return None

    forces = np.zeros(slack.size)
    forces[active] = weights[len(gradients) :] * slope / lengths[active]
    multipliers, opposite, lower, upper = np.split(forces, np.cumsum([model.c.size, e, n]))
    multipliers[:e] -= opposite
    return Step(np.zeros(n), multipliers, lower - upper, False, 0)
