"""The model around one point, and the steps and the bound that it gives.

Each of its rows is a height + slope.d, for d in the variables over their sizes. The largest of a
function's rows models that function; for the objective, its change.
"""

from copy import copy
from math import inf
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._problem.model import Model
from ..._step.least_distance import least_distance
from ..._step.qp import Chain
from ..._step.region import Linearization, Region
from ..._step.restoration import Restoration, restoring_step
from .bundle import Bundle
from .functions import Functions

_RESOLVED = 1e9  # the step that one cut alone would give, over the shortest that matters
_RECENT = 12  # subproblems; a cut that has been idle for longer seldom binds again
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
        self._is_likely = np.append(cuts.idle < _RECENT, np.ones(self._rows.size, bool))
        self._slopes_along: Array | None = None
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
        """Minimise z + |v|^2 / (2 stride) for d = axes v.

        The rows of f are at most z, and the rest at most -margins.
        z gets the slight curvature that puts its own minimum at -depth, to make this a projection.
        """
        unit = np.sqrt(depth) / np.sqrt(stride)
        limits = np.where(self._of_f, -depth, -margins[self.function])
        return self._project(axes, radius, limits, -unit * self._of_f)

    def longest_stride(self, axes: Array, depth: float) -> float:
        """Return the stride beyond which rounding would hide the cuts' heights."""
        steepest = abs(self._along(axes)[self._of_f]).max()
        return float(_RESOLVED * (depth / steepest) / steepest)

    def level_step(self, axes: Array, radius: float, margins: Array, gain: float) -> Solution:
        """Return the shortest step that gains so much in the model."""
        limits = np.where(self._of_f, -gain, -margins[self.function])
        return self._project(axes, radius, limits, 0.0 * limits)

    def restoring_step(self, radius: float, weights: Array, chain: Chain) -> Solution:
        """Return a step that lessens the largest violation over its group's weight."""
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
        """Bound, by duality, what any feasible step within the radius gains in the model."""
        if not shares.dot(self._of_f) > 0.5:
            return inf
        slope, (lower, upper) = shares.dot(self._slopes), self._box(radius)
        return max(-shares.dot(self._heights) - np.minimum(slope * lower, slope * upper).sum(), 0.0)

    def multipliers(self, shares: Array) -> tuple[Array, Array]:
        """Return the multipliers of the rows of the problem's own model, and of the bounds."""
        functions, count = self._functions, self._cuts.value.size
        by_function = np.zeros(functions.is_cut.size)
        np.add.at(by_function, self.function, shares * np.append(np.ones(count), self._sides))
        slope = shares.dot(self._slopes)
        is_held = np.where(slope > 0.0, -self._lower, self._upper) < _AT_BOUND
        return functions.by_row(self._model, by_function), slope * is_held / functions.sizes

    def with_rows(self, c: Array) -> "Subproblem":
        """Return a copy in which the smooth rows have the heights `c`."""
        other, count = copy(self), self._cuts.value.size
        other._heights = np.append(self._heights[:count], -self._sides * c[self._rows])
        return other

    def _along(self, axes: Array) -> Array:
        """Return the rows' slopes along the axes, which stay the same for one subproblem."""
        if self._slopes_along is None:
            self._slopes_along = self._slopes.dot(axes)
        return self._slopes_along

    def _box(self, radius: float) -> tuple[Array, Array]:
        return np.maximum(self._lower, -radius), np.minimum(self._upper, radius)

    def _project(self, axes: Array, radius: float, limits: Array, tilts: Array) -> Solution:
        lower, upper = self._box(radius)
        G = np.zeros((tilts.size + 2 * lower.size, lower.size + 1))
        np.concatenate([self._along(axes), axes, -axes], out=G[:, :-1])
        G[: tilts.size, -1] = tilts
        likely = np.concatenate([self._is_likely, upper < _AT_BOUND, lower > -_AT_BOUND])
        h = np.concatenate([limits - self._heights, upper, -lower])
        v, multipliers = least_distance(G, h, likely)
        shares = multipliers[: limits.size]
        d = None if v is None else axes.dot(v[:-1]).clip(lower, upper)
        return Solution(d, shares / (shares.dot(self._of_f) or 1.0))
