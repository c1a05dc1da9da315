"""Coefficients that grow without end, while the error falls ever more slowly."""

import numpy as np

from .._base.arrays import Array
from .._problem.model import Point
from .._problem.problem import Problem
from .peaks import error_size

_GROWN, _STEPS = 30.0, 8  # a run is suspect once a variable has grown so much, over so many steps
_SLOW = 0.2  # of the error: a run that has gained more meanwhile is on its way to a finite answer
_SPENT = 1e-4  # of the error: the gain from a doubling, where a run stops for want of more


class Runaway:
    """It keeps the course of a descent, and looks back along it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._free = problem, problem.variables.free[:-1]
        self._points: list[Point] = []
        self._peaks: list[Array] = []  # the largest |x| so far, so that a pass by 0 does not count
        self._tried = 0  # the place in those lists at which the other side was last tried

    def note(self, point: Point) -> None:
        sizes = abs(point.full[self._free])
        self._points.append(point)
        self._peaks.append(np.maximum(sizes, self._peaks[-1]) if self._peaks else sizes)

    @property
    def is_seen(self) -> bool:
        return self._origin() is not None

    @property
    def is_spent(self) -> bool:
        """This says whether the run is so far out that a doubling of x gains next to nothing."""
        if (origin := self._origin()) is None:
            return False
        is_running = self._peaks[-1] > _GROWN * self._peaks[origin]
        halved = max(
            i
            for i, peaks in enumerate(self._peaks)
            if (2 * peaks <= self._peaks[-1])[is_running].any()
        )
        return self._gain_since(halved) < _SPENT

    def other_side(self) -> Point | None:
        """Return the point beyond infinity, if the error is less there than further in.

        A model that tends to one limit at both ends of a ray, as a quotient does, can go on
        improving from the other end. A variable that dwindles meanwhile goes through 0.
        """
        if (origin := self._origin()) is None or origin < self._tried:
            return None
        point, self._tried = self._points[-1], len(self._points)
        growth = abs(point.full / self._points[origin].full)[self._free]
        signs = 1.0 * (growth > _GROWN**0.5) - (growth < _GROWN**-0.5)
        mirrored = self._scaled(point, np.where(signs, -1.0, 1.0))
        top, violation = mirrored.standing()
        is_allowed = violation <= max(point.standing()[1], self._problem.options.catol)
        is_lower = is_allowed and top < self._scaled(point, _GROWN**-signs).standing()[0]
        return mirrored if is_lower else None

    def _origin(self) -> int | None:
        """Return the place from which some variable has grown far, and the error fallen little."""
        if len(self._points) <= _STEPS:
            return None
        sizes, peaks = abs(self._points[-1].full[self._free]), np.array(self._peaks[:-_STEPS])
        places = np.flatnonzero((sizes > _GROWN * peaks)[:, peaks[-1] > 0.0].any(axis=1))
        return int(places[-1]) if places.size and self._gain_since(places[-1]) < _SLOW else None

    def _gain_since(self, place: int) -> float:
        point = self._points[-1]
        return (self._points[place].f - point.f) / error_size(point, 0.0, 0.0)

    def _scaled(self, point: Point, factors: Array) -> Point:
        variables = self._problem.variables
        x = point.full[variables.free] * np.append(factors, 1.0)
        return self._problem.evaluate(variables.clip(variables.coordinates(x)))
