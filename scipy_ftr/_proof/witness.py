"""Points at which the constraint is violated, both in floating point and in ball arithmetic."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from flint import ctx

from .._base.arrays import Array
from .enclosure import Encloser
from .formula import Node
from .sampling import Sampler, worst

MAX_CLIMB_ROUNDS = 300
FINEST_STEP = 1e-16  # of the first, which finds the tip of a kink
MAX_FALSE_ALARMS = 20  # in one scan, each of which costs a pass in ball arithmetic
FULL_PRECISION = 4096  # bits, which resolve 1 + w**3 at the least float
ACCURACY = 1e-9  # relative; a peak that floats get wrong by more may be their own noise


class Witness(NamedTuple):
    point: Array
    violation: float


class Witnesses:
    """Floats alone are believed where there is no `encloser`, or its formula has no value."""

    def __init__(
        self,
        sampler: Sampler,
        tol: float,
        encloser: Encloser | None = None,
        rows: tuple[Node, ...] = (),
    ) -> None:
        self._sampler, self._tol, self._encloser, self._rows = sampler, tol, encloser, rows

    def among(self, points: Array, violations: Array | None = None) -> Witness | None:
        """Return the peak near the worst of the points that is really violated."""
        if violations is None:
            violations = np.array([self._sampler.violation(point) for point in points])
        for i in np.argsort(-violations, kind="stable")[:MAX_FALSE_ALARMS]:
            if not violations[i] > self._tol:
                break
            low, high = self._sampler.boxes.around(points[i]) / len(points)
            if witness := self.near(points[i], high - low):
                return witness
        return None

    def near(self, point: Array, step: Array) -> Witness | None:
        """Climb to a local maximum of the violation, if the point is violated."""
        if self._confirmed(point) == -math.inf:
            return None
        peak, height = self._climb(point, step, self._sampler.violation)
        if not self._confirmed(peak) >= (1 - ACCURACY) * height - self._tol:
            peak, _ = self._climb(point, step, self._confirmed)
        return Witness(peak, self._sampler.violation(peak))

    def _confirmed(self, point: Array) -> float:
        """Return the violation less the error of floats; -inf unless both arithmetics see it."""
        rounded = self._sampler.excesses(point)
        if not worst(rounded) > self._tol:
            return -math.inf
        if self._encloser is None:
            return worst(rounded)
        with ctx.workprec(FULL_PRECISION):
            balls = self._encloser.at_point(self._rows, point.tolist())
            region = self._encloser.at_point(self._encloser.region, point.tolist())
        heights = [-math.inf]
        if all(value >= 0 or not value.is_finite() for value in region):
            for ball, value in zip(balls, rounded.tolist(), strict=True):
                if value > self._tol and not ball.is_finite():
                    heights.append(value)
                elif value > self._tol and ball > self._tol:
                    exact = float(ball)
                    heights.append(
                        value if value == exact else exact - min(abs(value - exact), exact)
                    )
        return max(heights)

    def _climb(
        self, point: Array, step: Array, height_at: Callable[[Array], float]
    ) -> tuple[Array, float]:
        """Climb by compass search, within the point's own piece."""
        height, ends = height_at(point), self._sampler.boxes.around(point)
        scale = 1.0
        for _ in range(MAX_CLIMB_ROUNDS):
            start = point
            for move in np.concatenate([np.diag(step), -np.diag(step)]):
                trial = np.clip(point + scale * move, *ends)
                if (trial != point).any() and (value := height_at(trial)) > height:
                    point, height = trial, value
            scale *= 0.25 if point is start else 2.0
            if scale < FINEST_STEP:
                break
        return point, height
