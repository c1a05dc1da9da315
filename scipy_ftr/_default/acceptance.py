"""The default's verdict on a trial point."""

from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.kernels import dot, is_nonzero
from .._method.state import Kind, State, Trial
from .._problem.model import Point
from .._semi.overshoot import overshoots
from .._step.region import Step
from .._step.restoration import weighted_violation

_SWITCH = 1e-4  # a step must lower f, not just h, if it promises this multiple of h squared
_RESTORED = 0.1  # the share of its promise that a restoration step must deliver


def judge(state: State, point: Point, step: Step, promised: Step, rho0: float) -> Trial:
    """Hold the point that `step` led to against the model's promise for `promised`.

    The two steps differ if the first is a correction of the second.
    """
    model, scales, h_now = state.model, state.scales, state.h
    h = scales.violation(point)
    if not isfinite(point.f + h) or (h and any(map(overshoots, model.point.scans, point.scans))):
        return Trial(point, h, step)
    if promised.relaxed:
        before, promise = predicted_feasibility(state, promised)
        ratio = (before - h) / promise if promise > 0.0 else 0.0
        return Trial(point, h, step, Kind.RESTORATION if ratio >= _RESTORED else None, ratio)

    f, f_now = point.f, model.point.f
    level, here = f / scales.f, (h_now, f_now / scales.f)
    if not (state.filter.accepts(h, level) and state.filter.improves(h, level, here)):
        return Trial(point, h, step)
    promise = predicted_descent(state, promised)
    if promise <= _SWITCH * scales.f * h_now * h_now:
        return Trial(point, h, step, Kind.VIOLATION, 1.0 - h / h_now if h_now else 1.0)
    noise = scales.objective_noise(f_now)
    ratio = (f_now - f + noise) / (promise + noise)
    return Trial(point, h, step, Kind.OBJECTIVE if ratio >= rho0 else None, ratio)


def predicted_descent(state: State, step: Step) -> float:
    return -dot(step.d, state.model.g) - 0.5 * state.hessian.along(step.d)


def predicted_feasibility(state: State, step: Step) -> tuple[float, float]:
    """The model's weighted violation, and how much the step takes off it."""
    model = state.model
    weights = state.scales.groups[model.group]
    before = weighted_violation(model.c, model.equalities, weights)
    after = weighted_violation(model.c + model.A.dot(step.d), model.equalities, weights)
    return before, before - after


def merit_ratio(state: State, trial: Trial) -> float:
    """Actual over predicted gain, with violations priced at their multipliers.

    It steers the radius only. The ratio in f alone is 1 for a linear f, however badly the
    constraints were modelled.
    """
    model, point = state.model, trial.point
    prices: NDArray[Any] = abs(trial.step.multipliers)
    if not isinstance(model.group, slice):
        prices = np.bincount(model.group, prices, point.violations.size)
    before = after = 0.0
    if is_nonzero(prices):
        before = dot(prices, np.maximum(model.point.violations, 0.0))
        after = dot(prices, np.maximum(point.violations, 0.0))
    noise = state.scales.objective_noise(point.f) + 1e-12 * state.scales.f
    gain = model.point.f - point.f + before - after
    return (gain + noise) / (abs(predicted_descent(state, trial.step) + before) + noise)
