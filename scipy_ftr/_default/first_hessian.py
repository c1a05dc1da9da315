"""The H that a run with semi-infinite constraints starts from.

Beside their scans, a few more calls of the objective are cheap. They save linear problems an
iteration, and badly conditioned ones many.
"""

from math import isfinite

import numpy as np

from .._base.arrays import Array, generic_vector
from .._base.kernels import (
    dot,
    eigenpairs,
    euclidean,
    is_finite,
    largest,
    norm,
    outer,
    smallest,
)
from .._curvature.model import Hessian
from .._curvature.quasi_newton import QuasiNewton
from .._functions.differences import Stencil
from .._problem.model import Model
from .._problem.problem import Problem
from .._problem.scales import Scales

_LEAST = 1e-6  # curvature, relative to the slope
_MOST_VARIABLES = 50  # each costs a call
_MOST_PAIRED = 30  # without a gradient, so does each pair of them
_STEP = 1e-2
# The ratios of curvatures up to which a multiple of the identity does as well as the Hessian.
# That of a quadratic holds everywhere, and any other only near the start.
_ROUND, _NEARLY_ROUND = 1.2, 3.0
_UNCOUPLED = 0.3 * _STEP  # relative to the diagonal; third derivatives alone can give this much
_ROUNDING = 1e-13  # relative to the largest eigenvalue


def measured_hessian(problem: Problem, model: Model, scales: Scales) -> Hessian:
    units = 10.0 ** np.floor(np.log10(scales.x))  # variables of like size share a unit
    curvature, least = _downhill_curvature(problem, model, units), _LEAST * scales.f
    shape = None
    worthwhile = curvature > least and 1 < problem.n <= _MOST_VARIABLES
    if worthwhile and not (problem.objective.has_gradient and _looks_round(problem, model, units)):
        shape = _objective_hessian(problem, model, scales, units)
    return QuasiNewton(np.diag(max(curvature, least) / units**2) if shape is None else shape)


def _looks_round(problem: Problem, model: Model, units: Array) -> bool:
    """Whether one more gradient shows about the same curvature in every variable."""
    x = _moved(problem, model.point.x, _STEP * generic_vector(problem.n), units)[0]
    f, g = problem.objective_alone(x, units)
    move, change = x - model.point.x, g - model.g
    bends, rise = change / move * units**2, 0.5 * dot(change, move)
    is_quadratic = abs(f - model.point.f - dot(model.g, move) - rise) <= 1e-6 * abs(rise)
    return largest(bends) < (_ROUND if is_quadratic else _NEARLY_ROUND) * smallest(bends)


def _objective_hessian(
    problem: Problem, model: Model, scales: Scales, units: Array
) -> Array | None:
    """Made positive definite. None if a multiple of the identity does as well."""
    measure = _gradient_differences if problem.objective.has_gradient else _second_differences
    if not is_finite(matrix := measure(problem, model, units) * outer(units, units)):
        return None
    # H sheds curvature far faster than it gains it, so no eigenvalue may start below what the
    # constraints could bring.
    values, vectors = eigenpairs(matrix)
    values = abs(values)
    top = largest(values)
    values[values <= _ROUNDING * top] = top
    if top > _ROUND * smallest(values):
        floor = scales.f * _constraint_curvature(problem, model, scales, units)
        if top > floor:
            root = vectors * np.sqrt(np.maximum(values, floor)) / units[:, None]
            return root.dot(root.T)
    return None


def _downhill_curvature(problem: Problem, model: Model, units: Array) -> float:
    """Of the objective. Like the others, it is in the variables divided by `units`."""
    point, downhill = model.point, -model.g * units
    if not (slope := norm(downhill)):
        return 1.0
    x, length = _moved(problem, point.x, downhill * (0.1 / slope), units)
    excess = problem.objective.value(problem.variables.expand(x)) - point.f
    curvature = float(2.0 * abs(excess - model.g.dot(x - point.x)) / length**2)
    return curvature if isfinite(curvature) else slope


def _constraint_curvature(problem: Problem, model: Model, scales: Scales, units: Array) -> float:
    """The largest of any row along one direction, relative to its constraint's slope."""
    x, length = _moved(problem, model.point.x, 0.1 * generic_vector(problem.n), units)
    values = problem.row_values(problem.evaluate(x, scan=False), model.rows)
    excess = values - model.c - model.A.dot(x - model.point.x)
    return 2.0 * norm(excess / scales.groups[model.group]) / length**2


def _moved(problem: Problem, x: Array, move: Array, units: Array) -> tuple[Array, float]:
    """The point that a scaled move leads to inside the bounds, and its scaled distance."""
    moved = problem.variables.moved(x, move * units)
    return moved, euclidean((moved - x) / units)


def _gradient_differences(problem: Problem, model: Model, units: Array) -> Array:
    def gradients(points: Array) -> Array:
        moved = map(problem.variables.coordinates, points[:, problem.variables.free])
        return np.array([problem.objective_alone(x, units)[1] for x in moved])

    stencil = Stencil(problem.variables, model.point.x, _STEP * units, "2-point")
    return stencil.jacobian(gradients, model.g)


def _second_differences(problem: Problem, model: Model, units: Array) -> Array:
    """The diagonal, and the rest too unless one move of all variables shows that it is small."""
    point, variables, n = model.point, problem.variables, problem.n

    def rises(moves: Array) -> Array:
        points = variables.expand(variables.clip(point.x + moves))
        return problem.objective.values(points, problem.map) - point.f

    steps = 0.5 * variables.inward(point.x, 2 * _STEP * units)  # so that two fit in the bounds
    shares, moves = abs(generic_vector(n)), np.diag(steps)
    found = rises(np.concatenate([moves, [shares * steps]]))
    singles, slopes = found[:n], model.g * steps
    bends = singles - slopes
    coupling = found[n] - dot(shares, slopes + shares * bends)
    if n > _MOST_PAIRED or not abs(coupling) > _UNCOUPLED * abs(bends).sum():
        return np.diag(2.0 * bends / steps**2)
    i, j = np.triu_indices(n)
    matrix = np.empty((n, n))
    matrix[i, j] = matrix[j, i] = rises(moves[i] + moves[j]) - singles[i] - singles[j]
    return matrix / outer(steps, steps)
