"""What a model and its step say of optimality and feasibility, in terms free of units."""

import numpy as np

from .._base.arrays import Array
from .._base.kernels import dot, is_nonzero, largest, norm
from .._base.tolerances import LONG_SUM_ROUNDING, NOISE_ALLOWANCE, OUT_OF_SIGHT, SUM_ROUNDING
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._problem.scales import Scales
from .._step.region import Step, violations_of
from .engine import Iterate

_ROWS_SHARE = 1e-2  # the default catol over the default ftol
_LEAST_SHARE = 1e-14  # so that a gain of 1e-20 counts as none where f tends to 0, as in NL2SOL
_STATIONARY = 0.3  # of the root of ftol: across a steep valley, little gain leaves much slope
_NEARLY_ACTIVE = 1e-6  # a row's value, relative to its slope
_SHORT_SUM = 100  # terms, past which the rounding of a sum grows as the root of their number
_UNBOUNDED_FORCE = 1e6  # of the rows, relative to the gradient that they balance


def residual(model: Model, step: Step) -> Array:
    """Return the gradient of the Lagrangian."""
    return model.g - step.bound_multipliers - step.multipliers @ model.A


def objective_unit(point: Point, scales: Scales) -> float:
    """Return what `ftol` is relative to."""
    return point.goal.unit(point.standing()[0], scales.first_f) or scales.objective_unit(point.f)


def gain_unit(model: Model, step: Step, scales: Scales) -> float:
    """Return what the gain that is left must be small beside, which is |f| if that is less.

    A constraint is met only to within `catol`, so its force sets a floor.
    """
    point = model.point
    if (own := point.goal.unit(point.standing()[0], scales.first_f)) is not None:
        return own
    if abs(point.f) >= (unit := scales.objective_unit(point.f)):
        return unit
    force = abs(step.multipliers).dot(np.minimum(scales.groups[model.group], 1.0))
    return min(unit, abs(point.f) + _ROWS_SHARE * float(force) + _LEAST_SHARE * unit)


def reference_slope(model: Model, step: Step, scales: Scales) -> float:
    """Return the gradient that the rows must balance, or at a free minimum the unit of f."""
    return max(largest(_forces(model, step, scales)), objective_unit(model.point, scales))


def stationarity(model: Model, step: Step, scales: Scales) -> float:
    """Return the largest residual, relative to the forces on its variable or to the size of f."""
    forces = _forces(model, step, scales)
    size = max(objective_unit(model.point, scales), min(abs(model.point.f), largest(forces)))
    return norm(residual(model, step) * scales.x / np.maximum(forces, size))


def is_stationary(model: Model, step: Step, scales: Scales, ftol: float) -> bool:
    return stationarity(model, step, scales) <= _STATIONARY * ftol**0.5


def gap(model: Model, step: Step) -> float:
    """Return how much f may still change, by the step and by meeting the active rows exactly."""
    return abs(dot(residual(model, step), step.d)) + complementarity(model, step)


def complementarity(model: Model, step: Step) -> float:
    return abs(dot(step.bound_multipliers, step.d)) + float(abs(step.multipliers).dot(abs(model.c)))


def lagrangian_noise(model: Model, step: Step, scales: Scales) -> float:
    """Return the error in a value of the Lagrangian, from rounding and measured noise."""
    magnitudes = scales.lengths.magnitudes(model.point.x)
    noise = scales.objective_noise(model.point.f) + SUM_ROUNDING * dot(abs(model.g), magnitudes)
    if model.residuals is not None:  # whose terms do not show in a gradient that vanishes
        noise += model.residuals.rounding(magnitudes)
    prices = abs(step.multipliers)
    # Near a point that has no multipliers they grow without bound, and would excuse anything.
    force, limit = prices.dot(scales.groups[model.group]), reference_slope(model, step, scales)
    rows = prices.dot(_rounding_in_rows(model, scales) + scales.noise.groups[model.group])
    return noise + float(rows * min(1.0, _UNBOUNDED_FORCE * limit / force) if force else 0.0)


def allowed_violations(model: Model, scales: Scales, catol: float) -> Array:
    """Allow each group catol, or less in small units, or more where its noise exceeds that."""
    near = model.c <= _NEARLY_ACTIVE * scales.groups[model.group]
    rounding = model.largest_by_group(_rounding_in_rows(model, scales) * near)
    rounding *= max((model.g.size / _SHORT_SUM) ** 0.5, 1.0)
    # The cap keeps iterates that run off to huge values from excusing any violation.
    cap = np.maximum(4 * SUM_ROUNDING * scales.first_magnitudes, NOISE_ALLOWANCE * catol)
    model.point.goal.loosen(cap, model.point.f)
    excused = np.minimum(np.maximum(rounding, scales.noise.excused), cap)
    if model.rounding is not None:
        excused = np.maximum(excused, model.rounding[1:])
    return np.maximum(_strict_tolerance(model, scales, catol), excused)


def excess_violation(
    model: Model, scales: Scales, catol: float, violations: Array | None = None
) -> float:
    """Return the most by which these violations, or else the model's, exceed what is allowed."""
    if violations is None:
        violations = model.point.violations
        if model.rows:
            by_row = violations_of(model.c, model.equalities)
            violations = np.maximum(violations, model.largest_by_group(by_row))
    if largest(violations - _strict_tolerance(model, scales, catol)) <= 0.0:
        return 0.0
    return largest(violations - allowed_violations(model, scales, catol))


def is_feasible(model: Model, scales: Scales, catol: float) -> bool:
    return excess_violation(model, scales, catol) <= 0.0


def has_run_off(problem: Problem, iterate: Iterate, growth: float = OUT_OF_SIGHT) -> bool:
    """Say whether the goal is unbounded. Far out, a violation is judged against its terms."""
    model, point, scales = iterate.model, iterate.model.point, iterate.scales
    if not point.goal.has_run_off(point.f, point.full, scales.first_f, growth * problem.first_size):
        return False
    terms = model.group_slopes(scales.lengths.magnitudes(point.x))
    return bool((point.violations <= problem.options.catol * (scales.groups + terms)).all())


def _forces(model: Model, step: Step, scales: Scales) -> Array:
    """Return the gradient, less what the bounds take up."""
    forces = abs(model.g)
    if is_nonzero(step.bound_multipliers):
        forces = np.minimum(abs(model.g - step.bound_multipliers), forces)
    return forces * scales.x


def _strict_tolerance(model: Model, scales: Scales, catol: float) -> Array:
    """Allow catol, but never much of the terms that a constraint has there, unless they vanish."""
    point = model.point
    terms = model.group_slopes(scales.lengths.magnitudes(point.x))
    own = np.maximum(catol**0.5 * terms, LONG_SUM_ROUNDING * scales.first_magnitudes)
    allowed = np.fmin(catol * np.minimum(scales.groups, 1.0), own)
    point.goal.tighten(allowed, catol, objective_unit(point, scales))
    return allowed


def _rounding_in_rows(model: Model, scales: Scales) -> Array:
    return SUM_ROUNDING * abs(model.A).dot(scales.lengths.magnitudes(model.point.x))
