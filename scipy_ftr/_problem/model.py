"""The values at a point, and the linear model there."""

from dataclasses import dataclass, field, replace
from math import isfinite

import numpy as np

from .._base.arrays import Array, Indices
from .._base.kernels import largest
from .._base.matrices import Matrix
from .._functions.objective import Residuals
from .._inputs.basis import Basis
from .._semi.rows import Active, Rows, Scan
from .goal import Goal

ROW_BY_ROW = slice(None)  # the `group` of a model whose rows are all finite


@dataclass(slots=True)
class Point:
    x: Array  # the free variables, in the basis of the time
    full: Array  # all variables, as the user's functions got them
    f: float
    outputs: list[Array]  # of each finite constraint, as returned
    c: Array  # the finite rows
    scans: list[Scan]  # of each semi-infinite constraint
    # For each group: a finite row, or one side of a semi-infinite constraint over its whole
    # domain. Negative where there is slack, NaN where there is no value.
    violations: Array
    goal: Goal
    is_evaluated: bool = True  # if not, it lies where no function may be called
    _standing: tuple[float, float] | None = field(default=None, init=False)

    def standing(self) -> tuple[float, float]:
        """Return the value that the user minimises, and the largest violation of their limits."""
        if self._standing is None:
            value, violations = self.goal.split(self.f, self.violations)
            self._standing = value, largest(violations)
        return self._standing

    def moved_to(self, x: Array) -> "Point":
        """Return the same point in other coordinates."""
        return replace(self, x=x)

    def is_defined(self) -> bool:
        return isfinite(self.f + largest(self.violations))


@dataclass(slots=True)
class Model:
    """Rows c + A d, of which the first `equalities` must be 0 and the rest >= 0."""

    point: Point
    g: Array
    given_gradient: Array | None  # in all variables
    c: Array
    A: Matrix
    equalities: int
    rows: list[Rows]  # of each semi-infinite constraint; they follow the finite rows
    group: Indices | slice  # of each row
    # The semi-infinite rows that were active before: their gradients here, times multipliers.
    weighted_gradient: Array | None = None
    reduction: Matrix | None = None  # B, where B'B is the curvature from valleys moving with x
    has_moving_kink: bool = False  # if so, the rows cannot be checked at a fixed w
    basis: Basis | None = None  # of the derivatives
    rounding: Array | None = None  # in f and in each group, if some function is coarser than x
    residuals: Residuals | None = None  # if the objective is the cost of a fit

    def split(self, by_row: Array) -> list[Array]:
        """Split an array over all rows into the parts of the semi-infinite constraints."""
        parts, start = [], self.point.c.size
        for rows in self.rows:
            parts.append(by_row[start : start + rows.side.size])
            start += rows.side.size
        return parts

    def group_slopes(self, lengths: Array) -> Array:
        """Return the most that a row of each group can change over these lengths, at its slope."""
        return self.largest_by_group(abs(self.A).dot(lengths))

    def linear_change(self, move: Array) -> Array:
        """Predict the change in the objective, and then in each row."""
        return np.concatenate([[self.g.dot(move)], self.A.dot(move)])

    def active_rows(self, multipliers: Array) -> list[list[Active]]:
        return list(map(Rows.active, self.rows, self.split(multipliers)))

    def weighted_gradient_of(self, earlier: Array) -> Array:
        """Return A'y here, for the multipliers y and the w of the model that led to this one."""
        if self.weighted_gradient is None:
            return earlier @ self.A
        finite = self.point.c.size
        return (
            self.weighted_gradient + earlier[:finite] @ self.A[:finite]
            if finite
            else self.weighted_gradient
        )

    def largest_by_group(self, by_row: Array) -> Array:
        """Reduce values >= 0 along the first axis, from one for each row to one for each group."""
        if isinstance(self.group, slice):
            return by_row
        if self.point.violations.size == 1:
            return np.maximum.reduce(by_row, initial=0.0, keepdims=True)
        by_group = np.zeros((self.point.violations.size, *by_row.shape[1:]))
        np.maximum.at(by_group, self.group, by_row)
        return by_group
