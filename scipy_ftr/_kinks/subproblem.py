"""The model around one point, and the steps and the bound that it gives.

Each of its rows is a height + slope.d, for d in the variables over their sizes. The largest of a
function's rows models that function; for the objective, its change.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._problem.model import Model
from .._step.qp import Backend
from .._step.region import Linearization, Region
from .._step.restoration import Restoration, restoring_step
from .bundle import Bundle
from .functions import Functions
from .projection import project

_RESOLVED = 1e9  # the step that one cut alone would give, over the shortest that matters
_AT_BOUND = 1e-6  # in sizes


class Solution(NamedTuple):
    d: Array | None
    shares: Array  # the rows' multipliers, of which the objective's add up to 1


class Subproblem:
    """The rows are the cuts, then the smooth rows, and then the other side of smooth equalities."""

    def __init__(
        self, bundle: Bundle, functions: Functions, model: Model, bounds: tuple[Array, Array]
    ) -> None:
        cuts, point, sizes = bundle.cuts, model.point, functions.sizes
        A = model.A[: functions.finite] * sizes
        smooth = np.flatnonzero(functions.is_smooth_row)
        self._rows = np.append(smooth, smooth[smooth < functions.equalities])
        self._sides = np.where(np.arange(self._rows.size) < smooth.size, 1.0, -1.0)
        self._functions, self._model, self._cuts = functions, model, cuts
        self._lower, self._upper = ((each - point.x) / sizes for each in bounds)

        self.function = np.append(cuts.function, 1 + self._rows)
        self._of_f = self.function == 0
        heights = bundle.lowered_at(functions.reading(point)) - point.f * (cuts.function == 0)
        self._heights = np.append(heights, -self._sides * point.c[self._rows])
        self._slopes = np.vstack(
            [cuts.slope + cuts.weights.dot(A), -self._sides[:, None] * A[self._rows]]
        )

    def values_after(self, d: Array) -> Array:
        values = np.full(self._functions.is_cut.size, -inf)
        np.maximum.at(values, self.function, self._heights + self._slopes.dot(d))
        values[0] += self._model.point.f
        return values

    def proximal_step(
        self, axes: Array, radius: float, margins: Array, stride: float, depth: float
    ) -> Solution:
        """min z + |v|^2 / (2 stride) for d = axes v, with f's rows <= z and the rest <= -margins.

        z gets the slight curvature that puts its own minimum at -depth, to make this a projection.
        """
        unit = (depth / stride) ** 0.5
        limits = np.where(self._of_f, -depth, -margins[self.function])
        return self._project(axes, radius, limits, -unit * self._of_f)

    def longest_stride(self, axes: Array, depth: float) -> float:
        """With a longer one, rounding would hide the cuts' heights from the projection."""
        steepest = abs(self._slopes[self._of_f].dot(axes)).max()
        return float(_RESOLVED * depth / steepest**2)

    def level_step(self, axes: Array, radius: float, margins: Array, gain: float) -> Solution:
        """The shortest that the model lets gain so much."""
        limits = np.where(self._of_f, -gain, -margins[self.function])
        return self._project(axes, radius, limits, 0.0 * limits)

    def restoring_step(self, radius: float, weights: Array, chain: list[Backend]) -> Solution:
        """It lessens the largest violation over its group's weight."""
        rows, n = ~self._of_f, self._lower.size
        step = restoring_step(
            Linearization(np.zeros(n), -self._heights[rows], -self._slopes[rows], 0),
            Region(np.full(n, radius), (self._lower, self._upper)),
            Restoration(weights[self.function[rows] - 1]),
            chain,
        )
        shares = np.zeros(rows.size)
        shares[rows] = step.multipliers
        return Solution(step.d, shares)

    def bound(self, shares: Array, radius: float) -> float:
        """By duality, the most that any feasible step within the radius gains in the model."""
        if not shares.dot(self._of_f) > 0.5:
            return inf
        slope, (lower, upper) = shares.dot(self._slopes), self._box(radius)
        return max(-shares.dot(self._heights) - np.minimum(slope * lower, slope * upper).sum(), 0.0)

    def multipliers(self, shares: Array) -> tuple[Array, Array]:
        """Of the rows of the problem's own model, and of the bounds."""
        functions, count = self._functions, self._cuts.value.size
        by_function = np.zeros(functions.is_cut.size)
        np.add.at(by_function, self.function, shares * np.append(np.ones(count), self._sides))
        slope = shares.dot(self._slopes)
        is_held = np.where(slope > 0.0, -self._lower, self._upper) < _AT_BOUND
        return functions.by_row(self._model, by_function), slope * is_held / functions.sizes

    def corrected(self, d: Array, c: Array, shares: Array, axes: Array) -> Array:
        """The step, bent back onto the active smooth rows, given the finite rows `c` at its end."""
        count, (lower, upper) = self._cuts.value.size, (self._lower, self._upper)
        slopes = self._slopes[count:]
        surprise = -self._sides * c[self._rows] - self._heights[count:] - slopes.dot(d)
        active = (shares[count:] > 0.0) | (self._rows < self._functions.equalities)
        held = np.eye(d.size)[np.minimum(d - lower, upper - d) <= 0.0]
        rows = np.vstack([slopes[active], held]).dot(axes)
        wanted = np.append(-surprise[active], np.zeros(len(held)))
        return d + axes.dot(np.linalg.lstsq(rows, wanted, rcond=None)[0])

    def _box(self, radius: float) -> tuple[Array, Array]:
        return np.maximum(self._lower, -radius), np.minimum(self._upper, radius)

    def _project(self, axes: Array, radius: float, limits: Array, tilts: Array) -> Solution:
        lower, upper = self._box(radius)
        G = np.vstack([self._slopes, np.eye(lower.size), -np.eye(lower.size)]).dot(axes)
        G = np.column_stack([G, np.append(tilts, np.zeros(2 * lower.size))])
        v, multipliers = project(G, np.concatenate([limits - self._heights, upper, -lower]))
        shares = multipliers[: limits.size]
        d = None if v is None else axes.dot(v[:-1]).clip(lower, upper)
        return Solution(d, shares / (shares.dot(self._of_f) or 1.0))
