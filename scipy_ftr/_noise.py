"""Measuring the noise in the functions, and the error in their differenced derivatives."""

from typing import NamedTuple

import numpy as np

from ._arrays import Array, generic_vector
from ._model import Model
from ._problem import Problem
from ._region import Step

_SPACING = 3e-5  # of the samples, relative to the sizes of the variables
_OFFSETS = np.array([0.31, 0.43, 0.52, 0.64, 0.71, 0.83, 0.92, 1.0])  # uneven, against aliasing
_WIDE = 0.03


class Survey(NamedTuple):
    """For the objective and then each row of a model."""

    noise: Array
    size: Array  # the slope, or the curvature if larger, seen over a wide move


def differences_agree(
    problem: Problem, model: Model, step: Step, sizes: Array, tolerance: float
) -> bool:
    """Compare the Lagrangian's slope along one direction with a difference of higher order."""
    move = _generic_move(problem, model, sizes, 2 * _SPACING)
    near, far = _changes(problem, model, move, [0.5, 1.0])
    if not far[0] and not model.g.any():  # a flat objective, or one that rounds the move away
        return False
    slopes = np.concatenate([model.g[None], model.A]).dot(move)
    weights = np.append(1.0, abs(step.multipliers))
    error = abs(4.0 * near - far - slopes)[weights > 0.0].dot(weights[weights > 0.0])
    return bool(error <= tolerance * 2 * _SPACING * sizes.size**0.5)


def survey(problem: Problem, model: Model, sizes: Array) -> Survey:
    """Noise is what a cubic through close samples leaves unexplained."""
    near, far = _changes(problem, model, _generic_move(problem, model, sizes, 2 * _WIDE), [0.5, 1])
    size = np.nan_to_num(np.maximum(abs(near) / _WIDE, abs(far - 2.0 * near) / _WIDE**2), posinf=0)
    cubic = np.vander(_OFFSETS, 4)
    noise, unseen = np.zeros(size.size), size > 0.0
    for spacing in (_SPACING, 30 * _SPACING, 1000 * _SPACING):
        changes = _changes(problem, model, _generic_move(problem, model, sizes, spacing), _OFFSETS)
        changes = np.nan_to_num(changes, posinf=0.0, neginf=0.0)
        misfit = changes - cubic @ np.linalg.lstsq(cubic, changes, rcond=None)[0]
        noise[unseen] = 3.0 * abs(misfit).max(axis=0)[unseen]
        unseen &= (changes == changes[0]).all(axis=0)  # rounded away: look again, further out
        if not unseen.any():
            break
    return Survey(noise, size)


def _generic_move(problem: Problem, model: Model, sizes: Array, length: float) -> Array:
    return problem.variables.inward(model.point.x, length * sizes * generic_vector(sizes.size, 1))


def _changes(problem: Problem, model: Model, move: Array, shares: list[float] | Array) -> Array:
    """How the objective and the rows change over each share of `move`."""
    values = []
    for share in shares:
        point = problem.evaluate(problem.variables.clip(model.point.x + share * move), scan=False)
        values.append(np.append(point.f, problem.row_values(point, model)))
    return np.array(values) - np.append(model.point.f, model.c)
