"""A measured H to start from, where a few more calls of the objective are cheap.

They are cheap beside the scans of a semi-infinite constraint. They
save linear problems an iteration, and badly conditioned ones many.

Curvatures here are in the variables over their units.
"""

from math import isfinite

import numpy as np

from ..._base.arrays import Array, generic_vector
from ..._base.kernels import dot, eigenpairs, euclidean, largest, norm, outer, smallest
from ..._base.tolerances import FIRM, LONG_SUM_ROUNDING
from ..._curvature.model import Hessian
from ..._curvature.quasi_newton import QuasiNewton
from ..._probe.geometry import MOST_MEASURED
from ..._probe.sites import ModelProbe, ObjectiveProbe
from ..._problem.model import Model
from ..._problem.problem import Problem
from ..._problem.scales import Scales

_LEAST = 1e-6  # curvature, relative to the slope: what a forward difference's error can feign
_MOST_PAIRED = 30  # without a gradient, each pair of them costs a call
_STEP, _LONG_STEP = 1e-2, 0.1  # in units: for a whole matrix, and for one typical curvature
_SHORT_STEP = 1e-3  # in sizes: inside most wells, and yet long beside a difference step
# The ratios of curvatures up to which a multiple of the identity does as well as the Hessian.
# That of a quadratic holds everywhere, and any other only near the start.
_ROUND, _NEARLY_ROUND = 1.2, 3.0
_UNCOUPLED = 0.3 * _STEP  # relative to the diagonal; third derivatives alone can give this much


def first_curvature(problem: Problem, model: Model, scales: Scales) -> float:
    """Measure it downhill, so that a first step from beside a minimum does not leave its well.

    The call is saved where the slope is steep both beside f and in the user's own units.
    """
    slopes = abs(model.g) * scales.x
    if not (slopes.any() and (slopes < np.maximum(abs(model.point.f), scales.x**2)).all()):
        return 0.0
    feigned = FIRM * scales.objective_noise(model.point.f) / _SHORT_STEP**2
    return _downhill_curvature(ObjectiveProbe(problem, model), scales.x, _SHORT_STEP) - feigned


def measured_hessian(problem: Problem, model: Model, scales: Scales) -> Hessian:
    units = 10.0 ** np.floor(np.log10(scales.x))  # variables of like size share a unit
    probe, least = ObjectiveProbe(problem, model), _LEAST * scales.f
    curvature = abs(_downhill_curvature(probe, units, _LONG_STEP))
    if curvature > least and 1 < problem.n <= MOST_MEASURED:
        measure = _by_gradients if problem.objective.has_gradient else _by_values
        if (matrix := measure(probe, units)) is not None:
            root = _definite_root(ModelProbe(problem, model), scales, matrix, units)
            if root is not None:
                return QuasiNewton(root.dot(root.T))
    return QuasiNewton(np.diag(max(curvature, least) / units**2))


def _downhill_curvature(probe: ObjectiveProbe, units: Array, length: float) -> float:
    downhill = -probe.model.g * units
    if not (slope := norm(downhill)):
        return 1.0
    move = probe.inward(downhill * (length / slope) * units)
    excess = probe.change(move)[0] - dot(probe.model.g, move)
    curvature = float(2.0 * excess / euclidean(move / units) ** 2)
    return curvature if isfinite(curvature) else slope


def _by_gradients(probe: ObjectiveProbe, units: Array) -> Array | None:
    """Difference the gradient, unless a first move shows the same curvature in every variable."""
    move = probe.inward(_STEP * units * generic_vector(units.size))
    change = probe.gradient_change(move)
    bends, rise = change / move * units**2, 0.5 * dot(change, move)
    is_quadratic = abs(probe.change(move)[0] - dot(probe.model.g, move) - rise) <= _LEAST * abs(
        rise
    )
    if largest(bends) < (_ROUND if is_quadratic else _NEARLY_ROUND) * smallest(bends):
        return None
    steps = probe.inward(_STEP * units)
    return np.array(list(map(probe.gradient_change, np.diag(steps)))) * outer(units / steps, units)


def _by_values(probe: ObjectiveProbe, units: Array) -> Array:
    """Measure the diagonal, and the rest too unless one move of all variables shows it is small."""
    steps = 0.5 * probe.inward(2 * _STEP * units)  # so that two fit in the bounds
    shares, moves, slopes = abs(generic_vector(steps.size)), np.diag(steps), probe.model.g * steps
    bends = probe.changes(moves)[0] - slopes
    coupling = probe.change(shares * steps)[0] - dot(shares, slopes + shares * bends)
    is_diagonal = steps.size > _MOST_PAIRED or not abs(coupling) > _UNCOUPLED * abs(bends).sum()
    matrix = np.diag(2.0 * bends) if is_diagonal else probe.hessian(moves, np.ones(1))
    return matrix * outer(units / steps, units / steps)


def _definite_root(probe: ModelProbe, scales: Scales, matrix: Array, units: Array) -> Array | None:
    """Return a factor of a definite matrix like this one, unless the identity does as well."""
    values, vectors = eigenpairs(matrix)
    top = largest(values := abs(values))
    values[values <= 5 * LONG_SUM_ROUNDING * top] = top
    if not top > _ROUND * smallest(values):
        return None
    # H sheds curvature far faster than it gains it, so no eigenvalue may start below what the
    # constraints could bring.
    move = probe.inward(_LONG_STEP * units * generic_vector(units.size))
    bends = probe.surprise(move)[1:] / scales.groups[probe.model.group]
    floor = 2.0 * scales.f * norm(bends) / euclidean(move / units) ** 2
    return vectors * np.sqrt(np.maximum(values, floor)) / units[:, None] if top > floor else None
