"""What a model and its step say of optimality and feasibility, in terms free of units."""

import numpy as np

from .._base.arrays import EPS, Array
from .._base.kernels import dot, is_nonzero, largest, norm
from .._problem.model import Model, Point
from .._problem.scales import Scales
from .._step.region import Step, violations_of

NOISE_ALLOWANCE = 100.0  # times catol: the most that a constraint's noise can excuse
_ROUNDING = 1e-14  # a violation that counts as none, whatever the constraint's units
_ROUNDED_TERMS = 4 * EPS  # the error of a sum, relative to its terms
_NEARLY_ACTIVE = 1e-6  # a row's value, relative to its slope
_UNBOUNDED_FORCE = 1e6  # of the rows, relative to the gradient that they balance
_LEVEL_SHARE = 100.0  # times catol: how far a maximum may exceed its level, relative to its size
_LEVEL_IN_ROUNDING = 1e-3  # of a maximum: the most by which rounding may take it above its level
_LEAST_LEVEL = 1e-10  # relative to the first; with the default ftol that is down to its rounding


def residual(model: Model, step: Step) -> Array:
    """The gradient of the Lagrangian."""
    return model.g - step.bound_multipliers - step.multipliers @ model.A


def objective_unit(point: Point, scales: Scales) -> float:
    """What ftol is relative to. A maximum that is minimised is most often a small error."""
    if point.level is None:
        return scales.objective_unit(point.f)
    least = _LEAST_LEVEL * (min(1.0, abs(scales.first_f)) or 1.0)
    return min(1.0, max(abs(point.standing()[0]), least))


def reference_slope(model: Model, step: Step, scales: Scales) -> float:
    """The gradient that the constraints must balance, or at a free minimum the objective's unit."""
    return max(largest(_forces(model, step, scales)), objective_unit(model.point, scales))


def stationarity(model: Model, step: Step, scales: Scales) -> float:
    """The residual, each entry relative to the forces on that variable or to the size of f."""
    forces = _forces(model, step, scales)
    size = max(objective_unit(model.point, scales), min(abs(model.point.f), largest(forces)))
    return norm(residual(model, step) * scales.x / np.maximum(forces, size))


def gap(model: Model, step: Step) -> float:
    """How much f may still change: by the step, and by meeting the active rows exactly."""
    return abs(dot(residual(model, step), step.d)) + complementarity(model, step)


def complementarity(model: Model, step: Step) -> float:
    return abs(dot(step.bound_multipliers, step.d)) + float(abs(step.multipliers).dot(abs(model.c)))


def lagrangian_noise(model: Model, step: Step, scales: Scales) -> float:
    """Rounding, or the noise if that has been measured."""
    magnitudes = scales.lengths.magnitudes(model.point.x)
    noise = scales.objective_noise(model.point.f) + _ROUNDED_TERMS * dot(abs(model.g), magnitudes)
    prices = abs(step.multipliers)
    # Near a point that has no multipliers they grow without bound, and would excuse anything.
    force, limit = prices.dot(scales.groups[model.group]), reference_slope(model, step, scales)
    rows = prices.dot(_rounding_in_rows(model, scales) + scales.measured_noise[model.group])
    return noise + float(rows * min(1.0, _UNBOUNDED_FORCE * limit / force) if force else 0.0)


def allowed_violations(model: Model, scales: Scales, catol: float) -> Array:
    """By group: catol, or less in small units, or more where rounding or noise exceeds it."""
    near = model.c <= _NEARLY_ACTIVE * scales.groups[model.group]
    rounding = model.largest_by_group(_rounding_in_rows(model, scales) * near)
    # The cap keeps iterates that run off to huge values from excusing any violation.
    cap = np.maximum(4 * _ROUNDED_TERMS * scales.first_magnitudes, NOISE_ALLOWANCE * catol)
    if model.point.level is not None:
        cap[model.point.level] += _LEVEL_IN_ROUNDING * abs(model.point.f)
    excused = np.minimum(np.maximum(rounding, scales.group_noise), cap)
    return np.maximum(_strict_tolerance(model.point, scales, catol), excused)


def excess_violation(
    model: Model, scales: Scales, catol: float, violations: Array | None = None
) -> float:
    """The most by which those given, or else the model's own, exceed what is allowed."""
    if violations is None:
        violations = model.point.violations
        if model.rows:
            by_row = violations_of(model.c, model.equalities)
            violations = np.maximum(violations, model.largest_by_group(by_row))
    if largest(violations - _strict_tolerance(model.point, scales, catol)) <= 0.0:
        return 0.0
    return largest(violations - allowed_violations(model, scales, catol))


def is_feasible(model: Model, scales: Scales, catol: float) -> bool:
    return excess_violation(model, scales, catol) <= 0.0


def _forces(model: Model, step: Step, scales: Scales) -> Array:
    """The gradient, less what the bounds take up."""
    forces = abs(model.g)
    if is_nonzero(step.bound_multipliers):
        forces = np.minimum(abs(model.g - step.bound_multipliers), forces)
    return forces * scales.x


def _strict_tolerance(point: Point, scales: Scales, catol: float) -> Array:
    allowed = np.maximum(catol * np.minimum(scales.groups, 1.0), min(_ROUNDING, catol))
    if point.level is not None:
        allowed[point.level] = catol * min(1.0, _LEVEL_SHARE * objective_unit(point, scales))
    return allowed


def _rounding_in_rows(model: Model, scales: Scales) -> Array:
    return _ROUNDED_TERMS * abs(model.A).dot(scales.lengths.magnitudes(model.point.x))
