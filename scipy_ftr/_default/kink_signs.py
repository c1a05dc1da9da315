"""Signs, in what a step has shown anyway, that it has met a kink."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._base.arrays import Array, Mask
from .._base.kernels import dot, norm
from .._method.state import State
from .._problem.model import Model
from .._problem.problem import Problem
from .._step.region import Step
from .kink_search import group_of, has_kink, kink_at, rounding_in

_TRAPEZOID = 0.02  # the error of that rule, relative to the change in slope, that a bend may cause
_CUBIC = 0.1  # of that error: how well a cubic must do half way, to explain it
_TELLING = 1e-4  # a change in slope, relative to the slope, that is no error of differences
_SHORTEST, _LONGEST = 1e-6, 0.3  # steps that can show anything, in sizes
_LONGEST_PAUSE = 15  # alarms
_UNWATCHED, _UNWATCHED_SEMI_INFINITE = 8, 20  # steps, within which most smooth runs end
_SLOW, _NOW_AND_THEN = 30, 10  # steps from which a run's point is searched, and between searches


def shows_kink(changes: Array, before: Array, after: Array, errors: Array, length: float) -> Mask:
    """Along a short step, a smooth function changes by the mean of what its two slopes predict."""
    allowed = (_TRAPEZOID + length) * abs(after - before) + errors
    return abs(changes - 0.5 * (before + after)) > allowed


class KinkWatch:
    """After each false alarm it lets twice as many pass, so that smooth problems pay little."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._pause, self._waiting = problem, 0, 0

    def crossed(self, state: State, model: Model, step: Step) -> int | None:
        """The group with a multiplier, or -1 for f, that has a kink at the step to this model.

        Steps pass by the tip of a cone, as of a norm, not over it. A slow run may be near one.
        """
        problem = self._problem
        search = _search_across(problem, state, model, step)
        if search is None and problem.models >= _SLOW and not problem.models % _NOW_AND_THEN:
            search = partial(kink_at, problem, state, step)
        if search is None:
            return None
        if self._waiting:
            self._waiting -= 1
            return None
        kink = search()
        self._pause = self._waiting = (
            min(2 * self._pause + 1, _LONGEST_PAUSE) if kink is None else 0
        )
        return kink


def _search_across(
    problem: Problem, state: State, model: Model, step: Step
) -> Callable[[], int | None] | None:
    """If the step shows a sign, a search that takes calls to confirm it."""
    last, scales, finite = state.model, state.scales, model.point.c.size
    if problem.models <= (_UNWATCHED_SEMI_INFINITE if last.rows else _UNWATCHED):
        return None
    if not (state.rejections or state.kinks or problem.models >= _SLOW):
        return None  # the steps do as the model says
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

    def search() -> int | None:
        values = [0.0, along(0.5), changes.item(i)]
        cubic = 0.5 * changes[i] + (before[i] - after[i]) / 8.0  # with those values and slopes
        if abs(values[1] - cubic) < _CUBIC * abs(changes[i] - 0.5 * (before[i] + after[i])):
            return None
        if not has_kink(along, values, length, merged(rounding_in(last)).item(i)):
            return None
        return group_of(last, i if i <= finite else 1 + finite + int(weights.argmax()))

    return search
