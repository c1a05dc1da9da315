"""Signs that a run is getting nowhere."""

from math import inf

from .._base.arrays import EPS
from .._base.kernels import dot, norm
from .._method.optimality import gap_tolerance, residual, stationarity
from .._method.state import Kind, State, Trial
from .._problem.problem import Problem
from .._step.region import Step

_SHORT = 1e-3  # a step, in sizes of the variables
_PATIENCE = 8  # accepted steps without a measurable gain


def has_stalled(problem: Problem, state: State, step: Step, length: float, ftol: float) -> bool:
    """Sooner with forward differences, since the review can go over to central ones."""
    forward = problem.is_differenced and problem.differences.scheme == "2-point"
    shortest, patience = (1e-7, 1) if forward else (1e-13, _PATIENCE)
    if length <= EPS or (state.rejections > 1 and length < shortest) or state.idle >= patience:
        return True
    return forward and _is_lost_in_rounding(problem, state, step, ftol)


def note_idleness(state: State, trial: Trial, ftol: float) -> None:
    if state.h > 1e-9 or (trial.kind is Kind.OBJECTIVE and _has_gained(state, trial, ftol)):
        state.idle, state.least_prediction = 0, inf
        return
    promise = abs(dot(state.model.g, trial.step.d))
    state.idle = 0 if promise < 0.7 * state.least_prediction else state.idle + 1
    state.least_prediction = min(state.least_prediction, promise)


def _has_gained(state: State, trial: Trial, ftol: float) -> bool:
    """More than noise, and enough that a run of such steps could matter."""
    f, scales = state.model.point.f, state.scales
    least = max(scales.objective_noise(f), 1e-3 * gap_tolerance(state.model, scales, ftol))
    return f - trial.point.f > least


def _is_lost_in_rounding(problem: Problem, state: State, step: Step, ftol: float) -> bool:
    """Whether forward differences of a large f cannot resolve the gradient that is left."""
    if problem.objective.has_gradient:
        return False
    model, scales = state.model, state.scales
    signal = norm(residual(model, step) * problem.differences.steps(scales.x))
    return signal < 10 * EPS * abs(model.point.f) and stationarity(model, step, scales) > 10 * ftol


def converges_slowly(state: State, length: float) -> bool:
    """Short steps should shrink fast. They do not if the rows stand beside their valleys."""
    if length > _SHORT or not state.steps:
        return False
    return length > 0.5 * norm(state.steps[-1] / state.scales.x)
