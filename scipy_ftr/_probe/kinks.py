"""Finding a kink from values alone, on a segment or near a point.

A kink is named by the group of its constraint, or by `OBJECTIVE`.
"""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array, Mask, generic_vector
from .._base.kernels import largest
from .._base.tolerances import CLEAR, VISIBLE
from .._problem.model import Model
from .._problem.scales import Scales
from .._step.region import Step
from .sites import ModelProbe

OBJECTIVE = -1

# Widths, in sizes.
SHARP = 1e-4  # a narrower bend counts as a kink, since a quadratic model could not follow it
_WIDEST = CLEAR * SHARP  # noise can hide a narrow kink, so wider ones count then, up to this
_FINEST = 1e-9  # below a difference step, nothing more can be told
_AROUND = 30.0  # widths, within which a kink is looked for around a point
_OFF_CENTRE = 0.7  # so that no sample falls on the point itself
_TRAPEZOID = 0.02  # the error of that rule, relative to the change in slope, that a bend may cause

# How the change in slope behaves as the spacing halves.
_HALVINGS = 5  # over which it must last
_STEADY = 2.5  # the factor within which it must, as the kink moves about in its cell
_FALLING = 0.75  # a factor half way between lasting and halving
_DOUBLED = 1.5  # a factor half way between lasting and doubling
_PARABOLIC = 0.03  # how closely a smooth function's halves


def shows_kink(changes: Array, before: Array, after: Array, errors: Array, length: float) -> Mask:
    """Say which `changes` over a step differ from the mean of what the two end slopes predict."""
    allowed = (_TRAPEZOID + length) * abs(after - before) + errors
    return abs(changes - 0.5 * (before + after)) > allowed


def kink_at(
    probe: ModelProbe, scales: Scales, step: Step, suspect: Array | None = None
) -> int | None:
    """Return a function with a multiplier, and a kink very near or within a `suspect` move."""
    x, noise = probe.x, scales.noise
    relative = max(noise.objective / scales.f, largest(noise.groups / scales.groups))
    width = min(max(SHARP, VISIBLE * CLEAR * relative), _WIDEST)
    move = _AROUND * width * scales.sizes(x) * generic_vector(x.size, 2)
    is_free = (x - abs(move) >= probe.lb) & (x + abs(move) <= probe.ub)
    segments = [(-move * is_free, _OFF_CENTRE * move * is_free)] if is_free.any() else []
    if not is_free.all():  # no segment along which those vary can pass through the point
        segments.append((move * (move > 0.0) * ~is_free, move * (move < 0.0) * ~is_free))
    if suspect is not None:
        segments.append((-suspect, suspect))
    for ends in segments:
        start, end = map(probe.inward, ends)
        if (kink := _kink_between(probe, scales, step, start, end, width)) is not None:
            return kink
    return None


def has_kink(
    along: Callable[[float], float],
    values: list[float],
    length: float,
    rounding: float,
    width: float = SHARP,
) -> bool:
    """Say whether a segment of this length holds a kink, given the `values` at its ends and middle.

    Bisection closes in on the largest change in slope. As the spacing halves, so does that change
    at a bend. At a kink it lasts, and with noise or a jump it doubles.
    """
    start, spacing, least = 0.0, 0.5, np.inf
    parabolic = singular = 0  # halvings in a row that have looked so
    low, middle, high = values
    turns = [abs(low - 2.0 * middle + high) / spacing]
    while spacing * length > _FINEST:
        spacing /= 2.0
        values = [low, along(start + spacing), middle, along(start + 3.0 * spacing), high]
        bends = abs(np.diff(values, 2))
        if not bends[at := int(bends.argmax())] > rounding:
            return False
        turns.append(bends[at] / spacing)
        has_halved = abs(turns[-1] - 0.5 * turns[-2]) < _PARABOLIC * turns[-2]
        parabolic = parabolic + 1 if has_halved else 0
        # At an end it also doubles until the spacing is down to the kink's distance from there.
        is_inside = 0.0 < start < 1.0 - 4.0 * spacing
        least = min(least, turns[-1]) if is_inside else turns[-1]
        # If it does not, the end itself is singular, as for x log x.
        singular = 0 if is_inside or turns[-1] > _DOUBLED * turns[-2] else singular + 1
        if parabolic == 2 or singular == _HALVINGS - 1 or turns[-1] > _STEADY**2 * least:
            return False
        is_steady = max(turns[-_HALVINGS:]) < _STEADY * min(turns[-_HALVINGS:])
        # A high power's turn rises and falls again, and its crest must not pass for steady.
        is_steady &= len(turns) > 2 and not turns[-1] < _FALLING * turns[-2] < _FALLING * turns[-3]
        if is_steady and len(turns) >= _HALVINGS and spacing * length < width:
            return True
        start, (low, middle, high) = start + at * spacing, values[at : at + 3]
    return False


def group_of(model: Model, value: int) -> int:
    """Name a probe's value as a kink is named."""
    groups = np.arange(model.point.violations.size)[model.group]
    return int(groups[value - 1]) if value else OBJECTIVE


def _kink_between(
    probe: ModelProbe, scales: Scales, step: Step, start: Array, end: Array, width: float
) -> int | None:
    """Search the segment between two moves, in the function that bends most along it."""
    model, length = probe.model, _AROUND * width

    def along(share: float) -> Array:
        return probe.change(start + share * (end - start))

    values = np.array([along(share) for share in (0.0, 0.5, 1.0)])
    bends, rounding = abs(values[0] - 2.0 * values[1] + values[2]), probe.rounding(scales)
    slopes = np.append(scales.f, scales.groups[model.group])
    bends *= np.append(not step.relaxed, step.multipliers != 0.0) & (bends > rounding)
    if model.has_moving_kink:  # that is a kink at a fixed w, but not in the worst value
        bends[1 + model.point.c.size :] = 0.0
    if not bends[i := int((bends / slopes).argmax())] > SHARP * length * slopes[i]:
        return None
    if has_kink(lambda t: along(t).item(i), values[:, i].tolist(), length, rounding[i], width):
        return group_of(model, i)
    return None
