"""The H that a run with semi-infinite constraints starts from.

Beside their scans, a few more calls of the objective are cheap. They save linear problems an
iteration, and badly conditioned ones many.
"""

from math import isfinite

import numpy as np
from scipy.linalg.blas import dnrm2
from scipy.linalg.lapack import dsyevd

from ._arrays import Array, generic_vector
from ._differences import Stencil
from ._hessian import Hessian
from ._kernels import is_finite, largest, norm, outer
from ._model import Model
from ._problem import Problem
from ._scales import Scales

_LEAST = 1e-6  # curvature, relative to the slope
_MOST_VARIABLES = 50  # each costs a call
_STEP = 1e-2
_ROUND = 10.0  # the ratio of eigenvalues up to which a multiple of the identity does as well
_ROUNDING = 1e-13  # relative to the largest eigenvalue


def measured_hessian(problem: Problem, model: Model, scales: Scales) -> Hessian:
    units = 10.0 ** np.floor(np.log10(scales.x))  # variables of like size share a unit
    curvature, least = _downhill_curvature(problem, model, units), _LEAST * scales.f
    hessian = Hessian(max(curvature, least) / units**2)
    worthwhile = curvature > least and 1 < problem.n <= _MOST_VARIABLES
    if worthwhile and not _looks_round(problem, model, units):
        _reshape(hessian, problem, model, scales, units)
    return hessian


def _looks_round(problem: Problem, model: Model, units: Array) -> bool:
    """Whether one more gradient shows about the same curvature in every variable."""
    if not problem.objective.has_gradient:
        return False
    x = _moved(problem, model.point.x, _STEP * generic_vector(problem.n), units)[0]
    change = _gradient(problem, problem.variables.expand(x)) - model.g
    bends = change / (x - model.point.x) * units**2
    return largest(bends) < _ROUND**0.5 * bends.item(bends.argmin())


def _reshape(
    hessian: Hessian, problem: Problem, model: Model, scales: Scales, units: Array
) -> None:
    """Put the objective's Hessian in its place, if that is far from a multiple of the identity."""
    measure = _gradient_differences if problem.objective.has_gradient else _second_differences
    if not is_finite(matrix := measure(problem, model, _STEP * units) * outer(units, units)):
        return
    # H sheds curvature far faster than it gains it, so no eigenvalue may start below what the
    # constraints could bring.
    values, vectors, _ = dsyevd(matrix + matrix.T)
    values = 0.5 * abs(values)
    top = largest(values)
    values[values <= _ROUNDING * top] = top
    if top > _ROUND * values.item(values.argmin()):
        floor = scales.f * _constraint_curvature(problem, model, scales, units)
        if top > _ROUND * floor:
            root = vectors * np.sqrt(np.maximum(values, floor)) / units[:, None]
            hessian.matrix = root.dot(root.T)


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
    values = problem.row_values(problem.evaluate(x, scan=False), model)
    excess = values - model.c - model.A.dot(x - model.point.x)
    return 2.0 * norm(excess / scales.groups[model.group]) / length**2


def _moved(problem: Problem, x: Array, move: Array, units: Array) -> tuple[Array, float]:
    """The point that a scaled move leads to inside the bounds, and its scaled distance."""
    moved = problem.variables.moved(x, move * units)
    return moved, dnrm2((moved - x) / units)


def _gradient(problem: Problem, x: Array) -> Array:
    """As everywhere, it is asked for only just after a value, and only if that is finite."""
    given = problem.objective.given_gradient(x) if isfinite(problem.objective.value(x)) else None
    return np.full(problem.n, np.nan) if given is None else problem.variables.restrict(given)


def _gradient_differences(problem: Problem, model: Model, steps: Array) -> Array:
    stencil = Stencil(problem.variables, model.point.x, steps, "2-point")
    return stencil.jacobian(lambda xs: np.array([_gradient(problem, x) for x in xs]), model.g)


def _second_differences(problem: Problem, model: Model, steps: Array) -> Array:
    """Only the diagonal, since the rest would take a call for each pair of variables."""
    stencil = Stencil(problem.variables, model.point.x, steps, "2-point")
    chords = problem.objective.differenced_gradient(model.point.f, problem.map, stencil)[0]
    return np.diag(2.0 * abs(chords - model.g) / steps)
