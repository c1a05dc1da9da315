"""Signs of a kink: across a step, or at the point where a run has stopped."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import EPS, Array, Mask, generic_vector
from .._base.kernels import dot, norm
from .._method.state import State
from .._problem.model import Model
from .._problem.problem import Problem
from .._step.region import Step

_TRAPEZOID = 0.02  # the error of that rule, relative to the change in slope, that a bend may cause
_CUBIC = 0.1  # of that error: how well a cubic must do half way, to explain it
_TELLING = 1e-4  # a change in slope, relative to the slope, that is no error of differences
_SHORTEST, _LONGEST = 1e-6, 0.3  # steps that can show anything, in sizes
_UNWATCHED, _UNWATCHED_SEMI_INFINITE = 8, 20  # steps, within which most smooth runs end
_AROUND = 3e-3  # in sizes: how far from a stop a kink is looked for
_SLOW, _NOW_AND_THEN = 30, 10  # steps from which a run is searched so, and between searches
_FINEST = 1e-9  # in sizes
_OFF_CENTRE = 0.7  # so that no sample falls on the stop itself
_SHARP = 1e-4  # in sizes: a bend that is narrower counts as a kink
_HALVINGS = 6  # over which the change in slope must last
_STEADY = 2.5  # the factor within which it must
_PARABOLIC = 0.03  # how closely a smooth function's halves with the spacing
_ROUNDING = 100 * EPS


def shows_kink(changes: Array, before: Array, after: Array, errors: Array, length: float) -> Mask:
    """Along a short step, a smooth function changes by the mean of what its two slopes predict."""
    allowed = (_TRAPEZOID + length) * abs(after - before) + errors
    return abs(changes - 0.5 * (before + after)) > allowed


def crossed_kink(problem: Problem, state: State, model: Model, step: Step) -> int | None:
    """The group with a multiplier, or -1 for f, that has one at the step to this model.

    Steps pass by the tip of a cone, as of a norm, and never over it. A slow run may be near one.
    """
    kink = _kink_across(problem, state, model, step)
    if kink is None and problem.models >= _SLOW and not problem.models % _NOW_AND_THEN:
        return kink_at(problem, state, step)
    return kink


def _kink_across(problem: Problem, state: State, model: Model, step: Step) -> int | None:
    last, scales, finite = state.model, state.scales, model.point.c.size
    if problem.models <= (_UNWATCHED_SEMI_INFINITE if last.rows else _UNWATCHED):
        return None
    d = model.point.x - last.point.x
    if not _SHORTEST < (length := norm(d / scales.x)) < _LONGEST:
        return None

    # The semi-infinite rows count as one function, with their multipliers for weights.
    weights = step.multipliers[finite:] * (not model.has_moving_kink)

    def merged(each: Array) -> Array:
        return np.append(each[: 1 + finite], weights.dot(each[1 + finite :]))

    rows = problem.row_values(model.point, last.rows)
    changes = merged(np.append(model.point.f - last.point.f, rows - last.c))
    before, after = merged(last.linear_change(d)), np.zeros(changes.size)
    after[:-1] = model.linear_change(d)[: 1 + finite]
    if model.weighted_gradient is not None and weights.any():
        after[-1] = dot(model.weighted_gradient, d)
    noise = np.append(scales.objective_noise(last.point.f), scales.measured_noise[last.group])
    errors = merged(noise + _TELLING * length * np.append(scales.f, scales.groups[last.group]))
    signs = shows_kink(changes, before, after, errors, length)
    signs &= (changes - before) * (changes - after) <= errors * abs(after - before)  # no jump
    signs[1:-1] &= step.multipliers[:finite] != 0.0
    if not signs.any():
        return None

    i = int(signs.argmax())

    def along(share: float) -> float:
        return merged(problem.change(last, share * d)).item(i)

    values = [0.0, along(0.5), changes.item(i)]
    cubic = 0.5 * changes[i] + (before[i] - after[i]) / 8.0  # with those values and slopes
    if abs(values[1] - cubic) < _CUBIC * abs(changes[i] - 0.5 * (before[i] + after[i])):
        return None
    if not _has_kink(along, values, length, merged(_rounding(last)).item(i)):
        return None
    return _group(last, i if i <= finite else 1 + finite + int(weights.argmax()))


def kink_at(problem: Problem, state: State, step: Step) -> int | None:
    """The group with a multiplier, or -1 for f, that has one very near the state's point."""
    x, variables = state.model.point.x, problem.variables
    move = _AROUND * state.scales.sizes(x) * generic_vector(x.size, 2)
    is_free = (x - abs(move) >= variables.lb) & (x + abs(move) <= variables.ub)
    segments = [(-move * is_free, _OFF_CENTRE * move * is_free)] if is_free.any() else []
    if not is_free.all():  # no segment along which those vary can pass through the point
        segments.append((move * (move > 0.0) * ~is_free, move * (move < 0.0) * ~is_free))
    for ends in segments:
        start, end = (problem.inward(x, each) for each in ends)
        if (kink := _kink_between(problem, state, step, start, end)) is not None:
            return kink
    return None


def _kink_between(
    problem: Problem, state: State, step: Step, start: Array, end: Array
) -> int | None:
    """Two moves from the state's point. Only the function that bends most is followed up."""
    model = state.model

    def along(share: float) -> Array:
        return problem.change(model, start + share * (end - start))

    values = np.array([along(share) for share in (0.0, 0.5, 1.0)])
    bends, rounding = abs(values[0] - 2.0 * values[1] + values[2]), _rounding(model)
    slopes = np.append(state.scales.f, state.scales.groups[model.group])
    bends *= np.append(not step.relaxed, step.multipliers != 0.0) & (bends > rounding)
    if not bends[i := int((bends / slopes).argmax())] > _TELLING * _AROUND * slopes[i]:
        return None
    is_kink = _has_kink(
        lambda share: along(share).item(i), values[:, i].tolist(), _AROUND, rounding[i]
    )
    return _group(model, i) if is_kink else None


def _has_kink(
    along: Callable[[float], float], values: list[float], length: float, rounding: float
) -> bool:
    """On a segment of this length, given the `values` at 0, 1/2 and 1 of the way along it.

    Close in on the largest change in slope. As the spacing halves, so does that change at a bend.
    At a kink it lasts, and with noise or a jump it doubles.
    """
    start, spacing, parabolic = 0.0, 0.5, 0
    turns = [abs(values[0] - 2.0 * values[1] + values[2]) / spacing]
    while spacing * length > _FINEST:
        spacing /= 2.0
        values = [
            values[0],
            along(start + spacing),
            values[1],
            along(start + 3 * spacing),
            values[2],
        ]
        bends = abs(np.diff(values, 2))
        at = int(bends.argmax())
        if not bends[at] > rounding:
            return False
        turns.append(bends[at] / spacing)
        parabolic = (
            parabolic + 1 if abs(turns[-1] - 0.5 * turns[-2]) < _PARABOLIC * turns[-2] else 0
        )
        if parabolic == 2 or turns[-1] > _STEADY**2 * min(turns[1:]):
            return False
        start, values = start + at * spacing, values[at : at + 3]
        if (
            len(turns) > _HALVINGS
            and spacing * length < _SHARP
            and max(turns[-_HALVINGS:]) < _STEADY * min(turns[-_HALVINGS:])
        ):
            return True
    return False


def _rounding(model: Model) -> Array:
    """Of the objective and then each row."""
    x = abs(model.point.x)
    terms = np.append(dot(abs(model.g), x), abs(model.A).dot(x))
    return _ROUNDING * (abs(np.append(model.point.f, model.c)) + terms)


def _group(model: Model, function: int) -> int:
    """Of the objective, which is function 0, or of a row."""
    groups = np.arange(model.point.violations.size)[model.group]
    return int(groups[function - 1]) if function else -1
