"""Signs that accepted steps are getting nowhere."""

from math import inf

from ._kernels import dot, norm
from ._optimality import gap_tolerance
from ._state import Kind, State, Trial

_SHORT = 1e-3  # a step, in sizes of the variables


def note_idleness(state: State, trial: Trial, ftol: float) -> None:
    if state.h > 1e-9 or (trial.kind is Kind.OBJECTIVE and _has_gained(state, trial, ftol)):
        state.idle, state.least_promise = 0, inf
        return
    promise = abs(dot(state.model.g, trial.step.d))
    state.idle = 0 if promise < 0.7 * state.least_promise else state.idle + 1
    state.least_promise = min(state.least_promise, promise)


def _has_gained(state: State, trial: Trial, ftol: float) -> bool:
    """More than noise, and enough that a run of such steps could matter."""
    f, scales = state.model.point.f, state.scales
    least = max(scales.objective_noise(f), 1e-3 * gap_tolerance(state.model, scales, ftol))
    return f - trial.point.f > least


def dithers(state: State, length: float) -> bool:
    """Short steps should shrink fast. They do not if the rows stand beside their valleys."""
    if length > _SHORT or not state.steps:
        return False
    return length > 0.5 * norm(state.steps[-1] / state.scales.x)
