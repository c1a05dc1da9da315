"""Signs that a run has arrived, or is getting nowhere. The review has the last word on both."""

from math import inf

import numpy as np

from .._base.arrays import EPS
from .._base.kernels import dot, norm
from .._inputs.options import DEFAULT_FTOL
from .._method.optimality import (
    gap,
    is_feasible,
    lagrangian_noise,
    objective_unit,
    residual,
    stationarity,
)
from .._method.state import Kind, State, Trial
from .._problem.model import Point
from .._problem.problem import Problem
from .._step.region import Step

_AIM = 1e-2  # of the tolerance: H may overestimate the curvature, and x lags behind f
_STATIONARY = 0.3  # of the root of ftol: across a steep valley, little gain leaves much slope
_START_AIM = 0.3  # where H knows nothing, and to learn would take a whole solve
_IN_NOISE = 0.1  # long differences resolve a gain of less than the noise
_ANY_NOISE = 1e-6  # a gain above this share of the slope is taken without a look at the noise
_SHORT = 1e-3  # a step, in sizes of the variables
_NEGLIGIBLE = 1e-4  # a gain, relative to the tolerance
_JUMP_WATCH = 0.03  # in sizes: rejected steps are compared from this length down
_PERSISTENCE = 30.0  # the shortening of a step that a jump outlasts
_LEAST_JUMP = 1e-12  # relative to the slope
_PATIENCE = 8  # accepted steps without a measurable gain


def has_converged(state: State, step: Step, length: float, ftol: float, catol: float) -> bool:
    """Whether the point is feasible, and the model sees no gain that is worth a step."""
    model, scales = state.model, state.scales
    is_start = state.hessian.is_guess and not state.secants  # which may be an earlier answer
    aim = _START_AIM * ftol if is_start else max(_AIM * ftol, min(ftol, _AIM * DEFAULT_FTOL))
    aim = min(state.aim, aim * objective_unit(model.point, scales))
    if abs(dot(model.g, step.d)) > aim + _ANY_NOISE * scales.f + scales.objective_noise(
        model.point.f
    ):
        return False
    if length > 0.99 * state.radius and state.radius < 1.0 and not state.rejections:
        return False  # only the radius keeps the gain small
    noise = lagrangian_noise(model, step, scales) if state.aim == inf else 0.0
    noise *= 1.0 if scales.noise_at is None else _IN_NOISE
    if not (left := gap(model, step)) <= aim + noise:
        return False
    is_settled = is_start or noise > min(aim, left)  # a further step could show nothing
    is_stationary = is_settled or stationarity(model, step, scales) <= _STATIONARY * ftol**0.5
    return is_stationary and is_feasible(model, scales, catol)


def has_stalled(problem: Problem, state: State, step: Step, length: float, ftol: float) -> bool:
    """Sooner with forward differences, since the review can go over to central ones."""
    forward = problem.is_differenced and problem.differences.scheme == "2-point"
    shortest, patience = (1e-7, 1) if forward else (1e-13, _PATIENCE)
    if length <= EPS or (state.rejections > 1 and length < shortest) or state.idle >= patience:
        return True
    if state.jumps is not None:
        return True
    return forward and _is_lost_in_rounding(problem, state, step, ftol)


def note_jumps(problem: Problem, state: State, rejected: Point) -> None:
    """The model's error shrinks with the step, unless it is noise or a jump.

    An adaptive integrator is smooth between small jumps, so only a step across one shows them.
    """
    model, scales = state.model, state.scales
    d = rejected.x - model.point.x
    if scales.is_stepped or not (length := norm(d / scales.x)) < _JUMP_WATCH:
        return
    changes = np.append(
        rejected.f - model.point.f, problem.row_values(rejected, model.rows) - model.c
    )
    errors = abs(changes - model.linear_change(d))
    errors = np.append(errors[0], model.largest_by_group(errors[1:]))
    earlier, lengths = state.surprises or (0.0 * errors, 0.0 * errors)
    persists = (errors > 0.5 * earlier) & (errors < 2.0 * earlier)
    state.surprises = np.where(persists, earlier, errors), np.where(persists, lengths, length)

    known = np.append(scales.objective_noise(model.point.f), scales.measured_noise)
    slopes = np.append(scales.f, scales.groups)
    jumps = persists & (_PERSISTENCE * length < lengths) & (length < _SHORT)
    jumps &= errors > np.maximum(3.0 * known, _LEAST_JUMP * slopes)
    if jumps.any():
        state.jumps = errors * jumps


def note_idleness(state: State, trial: Trial, ftol: float) -> None:
    if state.h > 1e-9 or (trial.kind is Kind.OBJECTIVE and _has_gained(state, trial, ftol)):
        state.idle, state.least_prediction = 0, inf
        state.last_gained = trial.point.f if state.h <= 1e-9 else inf
        return
    promise = abs(dot(state.model.g, trial.step.d))
    state.idle = 0 if promise < 0.7 * state.least_prediction else state.idle + 1
    state.least_prediction = min(state.least_prediction, promise)


def _has_gained(state: State, trial: Trial, ftol: float) -> bool:
    """More than noise, and enough that a run of such steps could matter. A cycle is no gain."""
    f, scales = min(state.model.point.f, state.last_gained), state.scales
    least = max(
        scales.objective_noise(f), _NEGLIGIBLE * ftol * objective_unit(state.model.point, scales)
    )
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
    if length > _SHORT or not state.secants:
        return False
    return length > 0.5 * norm(state.secants[-1][0] / state.scales.x)
