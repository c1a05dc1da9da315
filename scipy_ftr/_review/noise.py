"""Measuring the noise in the functions: the roughness that does not shrink with the spacing."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import EPS, Array, Mask, generic_vector
from .._base.kernels import norm
from .._method.state import State
from .._problem.model import Model
from .._problem.problem import Problem

_SPACING = 3e-5  # of the samples, relative to the sizes of the variables
_OFFSETS = np.array([0.31, 0.43, 0.52, 0.64, 0.71, 0.83, 0.92, 1.0])  # uneven, against aliasing
_CLOSER, _WIDER = (1e-3, 1e-6), (30.0, 1e3)  # multiples of that spacing
_SHRINKS = 30.0  # roughness that falls by this factor at a closer spacing is not noise
_WIDE = 0.03  # the move that shows a function's size
_SMOOTH = 1e-13  # roughness, relative to that size, that is not worth a closer look
_NO_STEP = 1e-6  # in sizes: across less than this, a change that no slope explains is a jump
_JUMP = 100.0  # times the change that the function's size would explain


class Survey(NamedTuple):
    """For the objective and then each row of a model."""

    noise: Array
    size: Array  # the slope, or the curvature if larger, seen over a wide move


def survey(problem: Problem, state: State) -> Survey:
    model = state.model
    sizes = state.scales.sizes(model.point.x)
    move = _generic_move(problem, model, 2 * _WIDE * sizes)
    near, far = problem.change(model, 0.5 * move), problem.change(model, move)
    size = np.nan_to_num(np.maximum(abs(near) / _WIDE, abs(far - 2.0 * near) / _WIDE**2), posinf=0)

    noise, unseen = _roughness(problem, model, _SPACING * sizes)
    rounding = 100 * EPS * abs(np.append(model.point.f, model.c))
    rough = noise > _SMOOTH * size + rounding
    for factor in _CLOSER:
        if rough.any():
            closer, constant = _roughness(problem, model, factor * _SPACING * sizes)
            rough &= ~constant & (_SHRINKS * closer < noise)
            noise[rough] = closer[rough]
            rough &= noise > rounding
    for factor in _WIDER:
        unseen &= size > 0.0
        if unseen.any():  # the moves were rounded away, so look further out
            wider, constant = _roughness(problem, model, factor * _SPACING * sizes)
            noise[unseen] = wider[unseen]
            unseen &= constant
    return Survey(np.maximum(noise, _jumps(problem, state, sizes, size)), size)


def _jumps(problem: Problem, state: State, sizes: Array, size: Array) -> Array | float:
    """An adaptive integrator is smooth between small jumps, and a run ends at the foot of one."""
    model, beyond = state.model, state.rejected
    if beyond is None or not beyond.is_defined():
        return 0.0
    if not (distance := norm((beyond.x - model.point.x) / sizes)) < _NO_STEP:
        return 0.0
    changes = np.append(beyond.f - model.point.f, problem.row_values(beyond, model.rows) - model.c)
    return np.where(abs(changes) > _JUMP * size * distance, abs(changes), 0.0)


def _roughness(problem: Problem, model: Model, spacing: Array) -> tuple[Array, Mask]:
    """What a cubic through close samples leaves unexplained, and where they are all equal."""
    move = _generic_move(problem, model, spacing)
    changes = np.array([problem.change(model, share * move) for share in _OFFSETS])
    changes = np.nan_to_num(changes, posinf=0.0, neginf=0.0)
    cubic = np.vander(_OFFSETS, 4)
    misfit = changes - cubic @ np.linalg.lstsq(cubic, changes, rcond=None)[0]
    return 3.0 * abs(misfit).max(axis=0), np.ptp(changes, axis=0) == 0.0


def _generic_move(problem: Problem, model: Model, lengths: Array) -> Array:
    return problem.variables.inward(model.point.x, lengths * generic_vector(lengths.size, 1))
