"""Finding a kink by values alone: on a segment, or near a point."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import EPS, Array, generic_vector
from .._base.kernels import dot, largest
from .._method.state import State
from .._problem.model import Model
from .._problem.problem import Problem
from .._step.region import Step

SHARP = 1e-4  # in sizes: a bend that is narrower counts as a kink
_AROUND = 30.0  # times that, how far from a point one is looked for
_OFF_CENTRE = 0.7  # so that no sample falls on the point itself
_FAINT = 1e-4  # a change in slope, relative to the slope, that is not followed up
_ABOVE_NOISE = 100.0  # noises by which a function must change over the width of a kink
_WIDEST = 3e-3  # in sizes: the most that noise can add to that width
_FINEST = 1e-9  # in sizes
_HALVINGS = 5  # of the spacing, over which a change in slope must last
_STEADY = 2.5  # the factor within which it must
_FALLING = 0.75  # a factor by which it may not fall just after another fall
_PARABOLIC = 0.03  # how closely a smooth function's halves with the spacing
_DOUBLED = 1.5  # a factor that counts as such
_ROUNDING = 100 * EPS


def kink_at(problem: Problem, state: State, step: Step) -> int | None:
    """The group with a multiplier, or -1 for f, that has one very near the state's point."""
    x, variables, scales = state.model.point.x, problem.variables, state.scales
    noise = max(scales.f_noise / scales.f, largest(scales.measured_noise / scales.groups))
    width = min(max(SHARP, _ABOVE_NOISE * noise), _WIDEST)
    move = _AROUND * width * scales.sizes(x) * generic_vector(x.size, 2)
    is_free = (x - abs(move) >= variables.lb) & (x + abs(move) <= variables.ub)
    segments = [(-move * is_free, _OFF_CENTRE * move * is_free)] if is_free.any() else []
    if not is_free.all():  # no segment along which those vary can pass through the point
        segments.append((move * (move > 0.0) * ~is_free, move * (move < 0.0) * ~is_free))
    for ends in segments:
        start, end = (problem.inward(x, each) for each in ends)
        if (kink := _kink_between(problem, state, step, start, end, width)) is not None:
            return kink
    return None


def rests_on_kink(problem: Problem, state: State, step: Step) -> bool:
    """Central differences blend a kink's two slopes, so that a jam on it can look stationary.

    One that is found is added to `state.kinks`.
    """
    if not (problem.is_differenced and problem.differences.scheme == "3-point"):
        return False
    if state.scales.is_stepped or (kink := kink_at(problem, state, step)) is None:
        return False
    state.kinks.append(kink)
    return True


def has_kink(
    along: Callable[[float], float],
    values: list[float],
    length: float,
    rounding: float,
    width: float = SHARP,
) -> bool:
    """On a segment of this length, given the `values` at 0, 1/2 and 1 of the way along it.

    Close in on the largest change in slope. As the spacing halves, so does that change at a bend.
    At a kink it lasts, and with noise or a jump it doubles.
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


def rounding_in(model: Model) -> Array:
    """The objective and then each row."""
    x = abs(model.point.x)
    terms = np.append(dot(abs(model.g), x), abs(model.A).dot(x))
    return _ROUNDING * (abs(np.append(model.point.f, model.c)) + terms)


def group_of(model: Model, function: int) -> int:
    """The objective, which is function 0, or a row."""
    groups = np.arange(model.point.violations.size)[model.group]
    return int(groups[function - 1]) if function else -1


def _kink_between(
    problem: Problem, state: State, step: Step, start: Array, end: Array, width: float
) -> int | None:
    """Two moves from the state's point. Only the function that bends most is followed up."""
    model, length = state.model, _AROUND * width

    def along(share: float) -> Array:
        return problem.change(model, start + share * (end - start))

    values = np.array([along(share) for share in (0.0, 0.5, 1.0)])
    bends, rounding = abs(values[0] - 2.0 * values[1] + values[2]), rounding_in(model)
    if model.point.level is not None:  # whose rows round as its maximum does
        rounding += _ABOVE_NOISE * state.scales.f_noise
    slopes = np.append(state.scales.f, state.scales.groups[model.group])
    bends *= np.append(not step.relaxed, step.multipliers != 0.0) & (bends > rounding)
    if model.has_moving_kink:  # which is one at a fixed w, but not in the worst value
        bends[1 + model.point.c.size :] = 0.0
    if not bends[i := int((bends / slopes).argmax())] > _FAINT * length * slopes[i]:
        return None
    if has_kink(lambda t: along(t).item(i), values[:, i].tolist(), length, rounding[i], width):
        return group_of(model, i)
    return None
