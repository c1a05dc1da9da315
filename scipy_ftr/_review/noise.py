"""Measuring the noise in the functions: the roughness that does not shrink with the spacing."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import EPS, Array, Mask, generic_vector
from .._method.state import State
from .._problem.model import Model
from .._problem.problem import Problem

_SPACING = 3e-5  # of the samples, relative to the sizes of the variables
_OFFSETS = np.array([0.31, 0.43, 0.52, 0.64, 0.71, 0.83, 0.92, 1.0])  # uneven, against aliasing
_CLOSER, _WIDER = (1e-3, 1e-6), (30.0, 1e3)  # multiples of that spacing
_SHRINKS = 30.0  # roughness that falls by this factor at a closer spacing is not noise
_WIDE = 0.03  # the move that shows a function's size
_DISCONTINUITY = 0.05  # of that size: so large a jump is part of the problem, and excuses nothing
_SMALL_JUMP = 3e-4  # of that size: no jump counts as more noise than this
_SMOOTH = 1e-13  # roughness, relative to that size, that is not worth a closer look


class Survey(NamedTuple):
    """For the objective and then each row of a model."""

    noise: Array
    size: Array  # the slope, or the curvature if larger, seen over a wide move
    is_stepped: bool = False  # smooth between jumps that are too large to difference across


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
    noise[rough] = 0.0  # it shrinks however close the samples
    for factor in _WIDER:
        unseen &= size > 0.0
        if unseen.any():  # the moves were rounded away, so look further out
            wider, constant = _roughness(problem, model, factor * _SPACING * sizes)
            noise[unseen] = wider[unseen]
            unseen &= constant
    if state.jumps is not None:
        jumps = np.append(state.jumps[0], state.jumps[1:][model.group])
        jumps[jumps > _DISCONTINUITY * size] = 0.0
        is_stepped = bool(((jumps > _SMALL_JUMP * size) & (jumps > _SHRINKS * noise)).any())
        return Survey(np.maximum(noise, np.minimum(jumps, _SMALL_JUMP * size)), size, is_stepped)
    return Survey(noise, size)


def _roughness(problem: Problem, model: Model, spacing: Array) -> tuple[Array, Mask]:
    """What a cubic through close samples leaves unexplained, and where they are all equal."""
    move = _generic_move(problem, model, spacing)
    changes = np.array([problem.change(model, share * move) for share in _OFFSETS])
    changes = np.nan_to_num(changes, posinf=0.0, neginf=0.0)
    cubic = np.vander(_OFFSETS, 4)
    misfit = changes - cubic @ np.linalg.lstsq(cubic, changes, rcond=None)[0]
    return 3.0 * abs(misfit).max(axis=0), np.ptp(changes, axis=0) == 0.0


def _generic_move(problem: Problem, model: Model, lengths: Array) -> Array:
    return problem.inward(model.point.x, lengths * generic_vector(lengths.size, 1))
