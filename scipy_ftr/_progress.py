"""Signs that accepted steps are getting nowhere."""

from math import inf

from ._kernels import dot, norm
from ._state import Kind, State, Trial

_SHORT = 1e-3  # a step, in sizes of the variables


def note_idleness(state: State, trial: Trial) -> None:
    f = state.model.point.f
    gained = trial.kind is Kind.OBJECTIVE and f - trial.point.f > state.scales.objective_noise(f)
    if gained or state.h > 1e-9:
        state.idle, state.least_promise = 0, inf
        return
    promise = abs(dot(state.model.g, trial.step.d))
    state.idle = 0 if promise < 0.7 * state.least_promise else state.idle + 1
    state.least_promise = min(state.least_promise, promise)


def dithers(state: State, length: float) -> bool:
    """Short steps should shrink fast. They do not if the rows stand beside their valleys."""
    if length > _SHORT or not state.steps:
        return False
    return length > 0.5 * norm(state.steps[-1] / state.scales.x)
