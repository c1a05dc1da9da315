"""How near a point is to satisfying the KKT conditions, in terms free of units."""

import numpy as np

from .._base.arrays import EPS, Array
from .._base.kernels import dot, is_nonzero, largest, norm
from .._problem.model import Model
from .._problem.scales import Scales
from .._step.region import Step, violations_of

_ROUNDING = 1e-14  # a violation that counts as none, whatever the constraint's units
CUSP_ALLOWANCE = 100.0  # times the usual gap
NOISE_ALLOWANCE = 100.0  # times catol: the most that a constraint's noise can excuse


def residual(model: Model, step: Step) -> Array:
    """The gradient of the Lagrangian."""
    return model.g - step.bound_multipliers - step.multipliers @ model.A


def reference_slope(model: Model, step: Step, scales: Scales) -> float:
    """What the residual is measured against: the gradient that the constraints must balance.

    That vanishes at an unconstrained minimum, where the objective's unit takes over.
    """
    return max(largest(_forces(model, step, scales)), scales.objective_unit())


def stationarity(model: Model, step: Step, scales: Scales) -> float:
    """The residual, each entry relative to the forces on that variable or to the size of f.

    One steep variable must not set the standard for all the others.
    """
    forces = _forces(model, step, scales)
    size = max(scales.objective_unit(), min(abs(model.point.f), largest(forces)))
    return norm(residual(model, step) * scales.x / np.maximum(forces, size))


def is_degenerate(model: Model, step: Step, scales: Scales) -> bool:
    """Near a point that has no multipliers, such as a cusp, they grow without bound."""
    force = abs(step.multipliers).dot(scales.groups[model.group])
    return bool(force > 1e6 * reference_slope(model, step, scales))


def leans_on_vanishing_gradient(model: Model, step: Step, scales: Scales) -> bool:
    """Whether a row that balances the gradient has next to none of its own.

    Such a row points anywhere, so stationarity means nothing.
    """
    slopes = abs(model.A).dot(scales.x)
    if not np.count_nonzero(vanishing := slopes < 1e-9 * scales.usual_slopes[model.group]):
        return False
    force = abs(step.multipliers[vanishing]).dot(slopes[vanishing])
    return bool(force > 1e-4 * reference_slope(model, step, scales))


def gap(model: Model, step: Step) -> float:
    """How much f may still change: by the step, and by meeting the active rows exactly."""
    by_step = abs(dot(residual(model, step), step.d)) + abs(dot(step.bound_multipliers, step.d))
    return by_step + float(abs(step.multipliers).dot(abs(model.c)))


def gap_tolerance(model: Model, scales: Scales, ftol: float) -> float:
    """The gain in f that is not worth another step."""
    f = model.point.f
    size = max(scales.objective_unit(), min(abs(f), scales.f))
    return max(ftol * min(1.0, 1e-2 * size), scales.objective_noise(f))


def allowed_violations(model: Model, scales: Scales, catol: float) -> Array:
    """By group: catol, or less in small units, or more where rounding or noise exceeds it."""
    near = model.c <= 1e-6 * scales.groups[model.group]
    rounding = model.largest_by_group(rounding_in_rows(model) * near)
    # The cap keeps iterates that run off to huge values from excusing any violation.
    cap = np.maximum(16 * EPS * scales.first_magnitudes, NOISE_ALLOWANCE * catol)
    excused = np.minimum(np.maximum(rounding, scales.group_noise), cap)
    return np.maximum(_strict_tolerance(scales, catol), excused)


def is_feasible(
    model: Model, scales: Scales, catol: float, violations: Array | None = None
) -> bool:
    """Whether the model's rows, and the `violations` found at its point, are all allowed."""
    if violations is None:
        violations = model.point.violations
    if model.rows:
        violations = np.maximum(
            violations, model.largest_by_group(violations_of(model.c, model.equalities))
        )
    if largest(violations - _strict_tolerance(scales, catol)) <= 0.0:
        return True
    return largest(violations - allowed_violations(model, scales, catol)) <= 0.0


def is_optimal(model: Model, step: Step, scales: Scales, ftol: float, differenced: bool) -> bool:
    """First-order optimality, with a step too short, and a gain too small, to matter."""
    if not stationarity(model, step, scales) <= max(ftol, 1e-14):
        return False
    tolerance, remaining = gap_tolerance(model, scales, ftol), gap(model, step)
    if remaining > tolerance:
        if is_degenerate(model, step, scales):  # convergence is only linear there
            tolerance *= CUSP_ALLOWANCE
        noise = rounding_in_rows(model) + scales.group_noise[model.group]
        if remaining > tolerance + abs(step.multipliers).dot(noise):
            return False
    if norm(step.d / scales.x) <= 0.1 * ftol**0.5:
        return True
    # Along a flat set of solutions, the errors in the derivatives alone make a long step.
    flat = (1e-7 if differenced else 1e-12) * norm(model.g * scales.x)
    return norm(residual(model, step) * scales.x) <= flat + 1e-14 * scales.objective_unit()


def _forces(model: Model, step: Step, scales: Scales) -> Array:
    """The gradient, less what the bounds take up."""
    forces = abs(model.g)
    if is_nonzero(step.bound_multipliers):
        forces = np.minimum(abs(model.g - step.bound_multipliers), forces)
    return forces * scales.x


def _strict_tolerance(scales: Scales, catol: float) -> Array:
    return np.maximum(catol * np.minimum(scales.groups, 1.0), min(_ROUNDING, catol))


def rounding_in_rows(model: Model) -> Array:
    return 4 * EPS * abs(model.A).dot(abs(model.point.x))
