"""The default's trust radius, in sizes of the variables."""

from math import isfinite

from .._base.kernels import dot
from .._method.state import State, Trial
from .._step.region import Step
from .acceptance import merit_ratio

_RADIUS_PER_STEP = 1e3  # the QP resolves a step only down to a share of the radius
_LARGEST_RADIUS = 1e6


def next_radius(state: State, trial: Trial, length: float) -> float:
    """After an accepted step of that length."""
    if trial.share < 1.0:
        return min(state.radius, length / trial.share)
    radius, priced = state.radius, 1.0
    if trial.h > 0.5 * state.h and not trial.step.relaxed:
        priced = merit_ratio(state, trial)
    state.crawls = state.crawls + 1 if priced < 0.25 else 0
    if priced < -3.0:
        radius = 0.5 * length
    elif priced < 0.25:
        radius = min(radius, max(length, 0.5 * radius))
    elif trial.ratio >= 0.5:
        radius = max(radius, (4.0 if abs(trial.ratio - 1.0) < 0.1 else 2.0) * length)
    return min(radius, _RADIUS_PER_STEP * length, _LARGEST_RADIUS)


def shrink_radius(state: State, step: Step, trial: Trial) -> None:
    """Shrink from the rejected step's length, towards the least of a parabola through f."""
    model, scales = state.model, state.scales
    length, slope = state.length(step.d, step.relaxed), dot(model.g, step.d)
    rise, factor = trial.point.f - model.point.f, 0.5
    if not isfinite(rise + trial.h):
        factor = 0.25
    elif slope < 0.0 < rise and not step.relaxed:
        factor = max(0.1, -0.5 * slope / (rise - slope))
        # From a start at the solution, this is the only sign of the objective's units.
        scales.steepest = max(scales.steepest, rise / max(length, 1e-2))
    elif trial.h > 1.0 + 4.0 * state.h:  # which grows with the square of the step
        factor = max(0.1, ((0.25 + state.h) / trial.h) ** 0.5)
    state.radius = min(factor, 0.5) * min(length, state.radius)
