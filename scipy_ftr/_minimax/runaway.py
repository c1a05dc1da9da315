"""Coefficients that grow without end, while the error falls ever more slowly."""

from math import inf

import numpy as np

from .._problem.model import Point
from .._problem.problem import Problem
from .peaks import error_size

_GROWN, _STREAK = 30.0, 8  # the factor, and the steps in a row, from which a variable runs off
_SLOW = 0.05  # of the error: a step that gains more is on its way to a finite answer
_STILL = 1.001  # the least factor in each of those steps; a converging run soon has less


class Runaway:
    """It follows the growth of each variable from one step to the next."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._free = problem, problem.variables.free[:-1]
        self.forget()

    def forget(self) -> None:
        self._growth, self._streak = np.ones(self._free.size), np.zeros(self._free.size, int)

    def note_step(self, before: Point, after: Point) -> None:
        ratios = after.full[self._free] / before.full[self._free]
        is_slow = before.f - after.f < _SLOW * error_size(after, 0.0, 0.0)
        is_growing = (ratios > _STILL) & (ratios < inf) & is_slow
        self._growth = np.where(is_growing, self._growth * ratios, 1.0)
        self._streak = (self._streak + 1) * is_growing

    @property
    def is_seen(self) -> bool:
        return bool(((self._growth > _GROWN) & (self._streak >= _STREAK)).any())

    def other_side(self, point: Point) -> Point | None:
        """Return the point beyond infinity, if the error is less there than where the run has been.

        A model that tends to one limit at both ends of a ray, as a quotient does, can go on
        improving from the other end.
        """
        mirrored, behind = (self._scaled(point, factor) for factor in (-1.0, 1.0 / _GROWN))
        top, violation = mirrored.standing()
        is_allowed = violation <= max(point.standing()[1], self._problem.options.catol)
        return mirrored if is_allowed and top < behind.standing()[0] else None

    def _scaled(self, point: Point, factor: float) -> Point:
        variables, x = self._problem.variables, point.full[self._problem.variables.free]
        x[:-1][self._streak >= _STREAK // 2] *= factor  # some may have crossed 0 on the way
        return self._problem.evaluate(variables.clip(variables.coordinates(x)))
