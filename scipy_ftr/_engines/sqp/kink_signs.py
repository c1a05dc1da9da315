"""Signs, in what a step has shown anyway, that it has met a kink."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._base.arrays import Array
from ..._base.kernels import dot, norm
from ..._method.engine import Trial
from ..._probe.kinks import SHARP, group_of, has_kink, kink_at, shows_kink
from ..._probe.sites import ModelProbe
from ..._problem.model import Model
from ..._problem.problem import Problem
from ..._problem.scales import Scales

_CUBIC = 0.1  # of the trapezoid rule's error: how well a cubic must do half way, to explain it
# In sizes: differences blur a shorter step, and over a longer one any function may look kinked.
_SHORTEST, _LONGEST = 1e-6, 0.3
_UNWATCHED, _UNWATCHED_SEMI_INFINITE = 8, 20  # steps, within which most smooth runs end
_SLOW, _NOW_AND_THEN = 30, 10  # steps from which a run's point is searched, and between searches
_FEW_KINKS, _MANY_KINKS = 3, 10  # steps over one; a smooth answer may lie beyond a few
_LONGEST_PAUSE = 15  # alarms, so that a kink that a long run comes to is still found


class KinkWatch:
    """It counts the steps that meet a kink, and calls for a stop after a few of them.

    After each false alarm it lets twice as many pass, so that smooth problems pay little.
    """

    def __init__(self, problem: Problem, is_final: bool) -> None:
        """The stop `is_final` if no engine for kinks could take over, and then it comes later."""
        self._problem, self.is_final, self._pause, self._waiting = problem, is_final, 0, 0
        self._patience = _MANY_KINKS if is_final else _FEW_KINKS
        self.last: int | None = None  # the function in which one was last met

    @property
    def has_met_many(self) -> bool:
        return self._patience <= 0

    def watch(self, trial: Trial, model: Model, scales: Scales, follows_rejection: bool) -> None:
        """Look at an accepted step, which has led to `model`.

        Steps pass by the tip of a cone, as of a norm, and not over it. A slow run may be near one.
        """
        problem, steps, search = self._problem, self._problem.models, None
        is_suspect = follows_rejection or self.last is not None or steps >= _SLOW
        if is_suspect and steps > (_UNWATCHED_SEMI_INFINITE if model.rows else _UNWATCHED):
            search = _search_across(problem, trial, model, scales)
        if search is None and steps >= _SLOW and not steps % _NOW_AND_THEN:
            search = partial(kink_at, ModelProbe(problem, trial.model), scales, trial.step)
        if search is None:
            return
        if self._waiting:
            self._waiting -= 1
        elif (kink := search()) is None:
            self._pause = self._waiting = min(2 * self._pause + 1, _LONGEST_PAUSE)
        else:
            self.last, self._patience, self._pause = kink, self._patience - 1, 0


def _search_across(
    problem: Problem, trial: Trial, model: Model, scales: Scales
) -> Callable[[], int | None] | None:
    """If the step shows a sign of a kink, return a search that takes calls to confirm it."""
    last, step, finite = trial.model, trial.step, model.point.c.size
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
    noise = np.append(scales.objective_noise(last.point.f), scales.noise.groups[last.group])
    errors = merged(noise + SHARP * length * np.append(scales.f, scales.groups[last.group]))
    signs = shows_kink(changes, before, after, errors, length)
    signs &= (changes - before) * (changes - after) <= errors * abs(after - before)  # no jump
    signs[1:-1] &= step.multipliers[:finite] != 0.0
    if not signs.any():
        return None

    i, probe = int(signs.argmax()), ModelProbe(problem, last)

    def along(share: float) -> float:
        return merged(probe.change(share * d)).item(i)

    def search() -> int | None:
        values = [0.0, along(0.5), changes.item(i)]
        cubic = 0.5 * changes[i] + (before[i] - after[i]) / 8.0  # with those values and slopes
        if abs(values[1] - cubic) < _CUBIC * abs(changes[i] - 0.5 * (before[i] + after[i])):
            return None
        if not has_kink(along, values, length, merged(probe.rounding(scales)).item(i)):
            return None
        return group_of(last, i if i <= finite else 1 + finite + int(weights.argmax()))

    return search
