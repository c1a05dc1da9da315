"""Signs that a step has crossed a kink."""

import numpy as np

from .._base.arrays import Array, Mask
from .._base.kernels import dot, norm
from .._method.state import State
from .._problem.model import Model
from .._problem.problem import Problem
from .._step.region import Step

_TRAPEZOID = 0.02  # the error of that rule, relative to the change in slope, that a bend may cause
_TELLING = 1e-4  # a change in slope, relative to the slope, that is no error of differences
# Steps, in sizes. A shorter one is within reach of those errors, a longer one must be confirmed,
# and the longest show nothing.
_SHORTEST, _SHORT, _LONGEST = 1e-6, 1e-3, 0.3
_CORNER = 0.05  # of the sag that a smooth function would have below its tangents' crossing
_UNWATCHED, _UNWATCHED_SEMI_INFINITE = 8, 20  # steps, within which most smooth runs end


def shows_kink(changes: Array, before: Array, after: Array, errors: Array, length: float) -> Mask:
    """Along a short step, a smooth function changes by the mean of what its two slopes predict."""
    allowed = (_TRAPEZOID + length) * abs(after - before) + errors
    return abs(changes - 0.5 * (before + after)) > allowed


def crossed_kink(problem: Problem, state: State, model: Model, step: Step) -> int | None:
    """The group with a multiplier, or -1 for f, that has one between the state's model and this."""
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
    before, after = (
        merged(last.linear_change(d)),
        np.append(model.linear_change(d)[: 1 + finite], 0),
    )
    if model.weighted_gradient is not None and weights.any():
        after[-1] = dot(model.weighted_gradient, d)
    noise = np.append(scales.objective_noise(last.point.f), scales.measured_noise[last.group])
    errors = merged(noise + _TELLING * length * np.append(scales.f, scales.groups[last.group]))
    kinks = shows_kink(changes, before, after, errors, length)
    kinks[1:-1] &= step.multipliers[:finite] != 0.0
    if not kinks.any():
        return None

    i = int(kinks.argmax())
    if length > _SHORT or i > finite:  # then the two tangents must meet on the function itself
        turn = after[i] - before[i]
        share = (after[i] - changes[i]) / turn
        if not _TRAPEZOID < share < 1.0 - _TRAPEZOID:
            return None
        sag = merged(problem.change(last, share * d))[i] - share * before[i]
        if not abs(sag) < _CORNER * abs(turn) * share * (1.0 - share):
            return None
    return i - 1 if i <= finite else int(np.asarray(last.group)[finite + weights.argmax()])
