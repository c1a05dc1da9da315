"""Measuring the noise in the functions, and the error in their differenced derivatives."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import EPS, Array, Mask, generic_vector
from .._base.kernels import dot, is_nonzero, largest, norm
from .._inputs.options import DEFAULT_FTOL
from .._method.optimality import (
    gap,
    gap_tolerance,
    is_degenerate,
    is_feasible,
    reference_slope,
    residual,
    rounding_in_rows,
)
from .._method.state import State
from .._problem.model import Model
from .._problem.problem import Problem
from .._step.region import Step

_SPACING = 3e-5  # of the samples, relative to the sizes of the variables
_OFFSETS = np.array([0.31, 0.43, 0.52, 0.64, 0.71, 0.83, 0.92, 1.0])  # uneven, against aliasing
_WIDE = 0.03


class Survey(NamedTuple):
    """For the objective and then each row of a model."""

    noise: Array
    size: Array  # the slope, or the curvature if larger, seen over a wide move
    # Whether what looks like noise is smooth at a finer spacing: the sizes of x are too large.
    is_smooth_closer: bool


def differences_agree(problem: Problem, state: State, step: Step, ftol: float) -> bool:
    """Compare the Lagrangian's slope along one direction with an independent difference."""
    model, scales, differences = state.model, state.scales, problem.differences
    sizes, spacing = scales.sizes(model.point.x), _SPACING
    if differences.scheme == "3-point":
        spacing = 0.5 * largest(differences.steps(sizes) / sizes)
    move = _generic_move(problem, model, sizes, 2 * spacing)
    active = step.multipliers[: model.point.c.size if model.has_moving_kink else None].nonzero()[0]
    weights, rows = abs(step.multipliers[active]), active + 1
    allowed = 6 * max(ftol, 1e-9) * reference_slope(model, step, scales) * spacing
    if differences.scheme == "3-point":  # the best there is, so allow for what limits it
        noise = rounding_in_rows(model) + scales.group_noise[model.group]
        allowed += 30 * (scales.objective_noise(model.point.f) + noise[active].dot(weights))
        slopes = scales.steepest + scales.groups[model.group][active].dot(weights)
        allowed += 100 * slopes * spacing**3
    allowed *= sizes.size**0.5
    predicted = np.concatenate([[dot(model.g, move)], model.A.dot(move)])

    def agrees(measured: Array) -> bool:
        errors = abs(measured - predicted)
        return bool(errors.item(0) + errors[rows].dot(weights) <= allowed)

    far = _change(problem, model, move)
    if not (far[0] or is_nonzero(model.g) or differences.scheme == "3-point"):
        return False  # a flat objective, or one that rounds the move away
    # A second point cancels the curvature, if there is any.
    return agrees(far) or agrees(4.0 * _change(problem, model, 0.5 * move) - far)


def survey(problem: Problem, model: Model, sizes: Array) -> Survey:
    move = _generic_move(problem, model, sizes, 2 * _WIDE)
    near, far = _change(problem, model, 0.5 * move), _change(problem, model, move)
    size = np.nan_to_num(np.maximum(abs(near) / _WIDE, abs(far - 2.0 * near) / _WIDE**2), posinf=0)
    noise, unseen = _roughness(problem, model, sizes, _SPACING)
    is_smooth_closer = False
    if (rough := noise > 1e-10 * size + 100 * EPS * abs(np.append(model.point.f, model.c))).any():
        closer, constant = _roughness(problem, model, sizes, 1e-3 * _SPACING)
        is_smooth_closer = bool((rough & ~constant & (closer < 1e-4 * noise)).any())
    for spacing in (30 * _SPACING, 1000 * _SPACING):
        unseen &= size > 0.0
        if unseen.any():  # the moves were rounded away, so look further out
            wider, constant = _roughness(problem, model, sizes, spacing)
            noise[unseen] = wider[unseen]
            unseen &= constant
    return Survey(noise, size, is_smooth_closer)


def is_at_noise_floor(state: State, step: Step, measured: Survey, catol: float) -> bool:
    """Whether the point is feasible, and the gain still to be had too small to show."""
    model, scales = state.model, state.scales
    if step.relaxed or not is_feasible(model, scales, catol):
        return False
    # Unbounded multipliers would turn the constraints' rounding into an excuse for any residual.
    weights = np.append(1.0, abs(step.multipliers) * (not is_degenerate(model, step, scales)))
    noise = float(weights.dot(measured.noise)) + scales.objective_noise(model.point.f)
    slope = reference_slope(model, step, scales)
    size = max(measured.size[0], slope)
    if noise > 3e-3 * size:  # nothing shows through so much noise
        return False
    # With curvature `size`, a slope of this order gains no more than the noise.
    allowed = max(10 * DEFAULT_FTOL * slope, 5 * (noise * size) ** 0.5)
    small_gain = gap(model, step) <= 10 * gap_tolerance(model, scales, DEFAULT_FTOL) + 30 * noise
    return small_gain and norm(residual(model, step) * scales.x) <= allowed


def _roughness(problem: Problem, model: Model, sizes: Array, spacing: float) -> tuple[Array, Mask]:
    """What a cubic through close samples leaves unexplained, and where they are all equal."""
    move = _generic_move(problem, model, sizes, spacing)
    changes = np.array([_change(problem, model, share * move) for share in _OFFSETS])
    changes = np.nan_to_num(changes, posinf=0.0, neginf=0.0)
    cubic = np.vander(_OFFSETS, 4)
    misfit = changes - cubic @ np.linalg.lstsq(cubic, changes, rcond=None)[0]
    return 3.0 * abs(misfit).max(axis=0), np.ptp(changes, axis=0) == 0.0


def _generic_move(problem: Problem, model: Model, sizes: Array, length: float) -> Array:
    return problem.variables.inward(model.point.x, length * sizes * generic_vector(sizes.size, 1))


def _change(problem: Problem, model: Model, move: Array) -> Array:
    """Of the objective and then the rows."""
    point = problem.evaluate(problem.variables.clip(model.point.x + move), scan=False)
    return np.concatenate([[point.f - model.point.f], problem.row_values(point, model) - model.c])
