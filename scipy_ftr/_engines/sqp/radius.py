"""How the trust radius, which is in sizes of the variables, responds to a step."""

from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.kernels import dot, is_nonzero, norm
from ..._curvature.model import Hessian
from ..._method.acceptance import predicted_descent
from ..._method.engine import Iterate, Trial

_RADIUS_PER_STEP = 1e3  # the QP resolves a step only down to a share of the radius
_LARGEST_RADIUS = 1e6  # sizes follow x, so this still lets an unbounded run end in a few steps
_CRAWLING = 0.1  # a radius below which it takes many steps to get anywhere
_NEARLY_ALL = 0.75
_POOR, _GOOD = 0.25, 0.5  # ratios of actual to predicted gain, as in most trust-region methods


def radius_after_acceptance(
    iterate: Iterate, hessian: Hessian, trial: Trial, radius: float, length: float
) -> float:
    if (priced := _priced_ratio(iterate, hessian, trial)) < -3.0:
        radius = 0.5 * length
    elif priced < _POOR:
        radius = min(radius, max(length, 0.5 * radius))
    elif trial.ratio >= _GOOD:
        radius = max(radius, (4.0 if abs(trial.ratio - 1.0) < 0.1 else 2.0) * length)
    return min(radius, _RADIUS_PER_STEP * length, _LARGEST_RADIUS)


def is_held_back_by_curvature(
    iterate: Iterate, hessian: Hessian, trial: Trial, radius: float
) -> bool:
    """Say whether a step to the radius lost its gain to violations, so the radius cannot grow."""
    if trial.model.residuals is not None and not trial.h and trial.ratio < _NEARLY_ALL:
        return True  # the residuals are curved, and their correction takes no derivative
    if radius > _CRAWLING:
        return False
    is_whole = not trial.point.scans and norm(trial.step.d / iterate.scales.x) > 0.99 * radius
    return is_whole and _priced_ratio(iterate, hessian, trial) < _POOR


def shrinkage(iterate: Iterate, trial: Trial) -> float:
    """Return the share of a rejected step that the next may have, from a tenth to a half."""
    model, step = trial.model, trial.step
    rise, slope, factor = trial.point.f - model.point.f, dot(model.g, step.d), 0.5
    if not isfinite(rise + trial.h):
        factor = 0.25
    elif slope < 0.0 < rise and not step.relaxed:  # go to the least of a parabola through f
        factor = -0.5 * slope / (rise - slope)
    elif trial.h > 1.0 + 4.0 * iterate.h:  # the violation grows with the square of the step
        factor = ((0.25 + iterate.h) / trial.h) ** 0.5
    return min(max(0.1, factor), 0.5)


def _priced_ratio(iterate: Iterate, hessian: Hessian, trial: Trial) -> float:
    """Return actual over predicted gain, with the violations priced at their multipliers.

    The ratio in f alone is 1 for a linear f, however badly the constraints were modelled.
    """
    if trial.h <= 0.5 * iterate.h or trial.step.relaxed:
        return 1.0
    model, point, scales = trial.model, trial.point, iterate.scales
    prices: NDArray[Any] = abs(trial.step.multipliers)
    if not isinstance(model.group, slice):
        prices = np.bincount(model.group, prices, point.violations.size)
    before = after = 0.0
    if is_nonzero(prices):
        before = dot(prices, np.maximum(model.point.violations, 0.0))
        after = dot(prices, np.maximum(point.violations, 0.0))
    noise = scales.objective_noise(point.f) + 1e-12 * scales.f
    gain = model.point.f - point.f + before - after
    return (gain + noise) / (abs(predicted_descent(model, hessian, trial.step) + before) + noise)
