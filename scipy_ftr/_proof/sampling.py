"""The constraint in floating point."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array, real_array
from .._evaluator.evaluator import Evaluator
from .._evaluator.user import is_tensor
from .._inputs.intervals import hull
from .._inputs.limits import Sides
from .._inputs.semi_infinite import Spec
from .._semi.function import IndexedFunction

PROBES = 7
REGION_TRIES = 2000  # enough to find the probes in a region that fills 1% of its box
REACH = 1e6  # how far an infinite side is sampled, in units of its finite end or of 1


class NeedsGrid(Exception):
    """The function is a simulator, which has no value at one w alone."""


class Boxes:
    """The interval as a union of boxes, of shape (count, p, 2), none of them empty."""

    def __init__(self, pieces: Array) -> None:
        self.pieces = pieces
        finite = np.isfinite(pieces)
        self._units = np.where(finite, abs(pieces), 0).max(axis=2, initial=1.0)
        self._is_bounded: Any = finite.all(axis=2)
        with np.errstate(over="ignore"):
            far = np.nan_to_num(REACH * self._units[..., None] * [-1, 1])
        self.sampled: Array = np.where(finite, pieces, far)
        self.hull = hull(self.sampled)

    def from_unit(self, piece: Any, t: Array) -> Array:
        """Map points of the unit cube to w, so that they thin out towards an infinite end."""
        low, high = self.sampled[piece, :, 0], self.sampled[piece, :, 1]
        w = low * (1 - t) + high * t
        if not self._is_bounded.all():
            units = self._units[piece]
            start, stop = np.arcsinh(low / units), np.arcsinh(high / units)
            w = np.where(self._is_bounded[piece], w, units * np.sinh(start + t * (stop - start)))
        return np.clip(w, low, high)

    def spread(self, count: int) -> Array:
        """Return interior points, of shape (count, p), which go round the pieces."""
        t = spread_in_cube(count, len(self.hull))
        return self.from_unit(np.arange(count) % len(self.pieces), t)

    def corners(self) -> Array:
        """Return the lowest and the highest corner of each piece."""
        return np.concatenate([self.sampled[..., 0], self.sampled[..., 1]])

    def around(self, point: Array) -> Array:
        """Return the sampled part of a piece that holds the point, widened to hold it too."""
        holds = ((self.pieces[..., 0] <= point) & (point <= self.pieces[..., 1])).all(axis=1)
        low, high = self.sampled[holds.argmax()].T
        return np.array([np.minimum(low, point), np.maximum(high, point)])


def spread_in_cube(count: int, dimension: int) -> Array:
    """Return evenly spread points that fall on no round numbers."""
    ratio = 2.0  # converges to the golden ratio of that many dimensions
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return np.outer(np.arange(1.0, count + 1), ratio ** -np.arange(1.0, dimension + 1)) % 1


class Caller:
    """It calls ``fun`` or ``where`` at points of shape (p,), as it was written to be called."""

    returns_tensors = False

    def __init__(self, spec: Spec, fun: Callable[..., Any], name: str, x: Array, probes: Array):
        self._spec, self._fun, self._name, self._x = spec, fun, name, x
        self.probes = probes
        self.takes_arrays = self._needs_array = True
        if not (spec.vectorized and fun is spec.fun):
            indexed = self._as_the_solver_finds()
            self.takes_arrays = indexed.takes_arrays
            self._needs_array = indexed.takes_arrays or not indexed.takes_scalars
        self.outputs = self._evaluate(self.shaped(probes[0].copy())).size
        if not self.outputs:
            raise ValueError(f"{name} returned no values; return one for each constraint.")

    def shaped(self, point: NDArray[Any]) -> Any:
        w = point[:, None] if self._needs_array else point
        return w if self._spec.is_box else w[0]

    def call(self, w: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._fun(self._x.copy(), w, *self._spec.args)

    def values(self, point: Array) -> Array:
        return self._counted(self._evaluate(self.shaped(point.copy())), 1)

    def in_one_call(self, points: Array) -> Array:
        """Return shape (m, outputs), from a function that `takes_arrays`."""
        w = points.T.copy()
        values = self._evaluate(w if self._spec.is_box else w[0])
        return self._counted(values, len(points)).reshape(self.outputs, -1).T

    def _evaluate(self, w: Any) -> Array:
        self.returns_tensors |= is_tensor(value := self.call(w))
        return real_array(value, f"The value of {self._name}").ravel()

    def _counted(self, values: Array, points: int) -> Array:
        if values.size != self.outputs * points:
            raise ValueError(
                f"{self._name} returned {self.outputs} values at one w and {values.size} at "
                f"{'another' if points == 1 else f'{points} others'}; return the same number at "
                "every w."
            )
        return values

    def _as_the_solver_finds(self) -> IndexedFunction:
        spec, w = self._spec, self.probes.T
        vectorized = spec.vectorized if self._fun is spec.fun else None
        ends = spec.pieces.min().item(), spec.pieces.max().item()
        span = (lambda x: ends) if self._fun is spec.fun and not spec.is_box else None
        with np.errstate(all="ignore"):
            fun = Evaluator().wrap(self._fun, spec.args, f"The value of {self._name}")
            w = w if spec.is_box else w[0]
            indexed = IndexedFunction(fun, vectorized, self._x, w, map, span=span)
        if indexed.grid is not None:
            raise NeedsGrid
        return indexed


class Sampler:
    """The excess over each limit at one w."""

    def __init__(self, spec: Spec, x: Array) -> None:
        if spec.vectorized == "grid":
            raise NeedsGrid
        self.boxes = Boxes(spec.pieces)
        probes = self.boxes.spread(PROBES)
        self.where = spec.where and Caller(spec, spec.where, f"where of {spec.name}", x, probes)
        if self.where:
            inside = [*islice(filter(self.is_inside, self.boxes.spread(REGION_TRIES)), PROBES)]
            probes = np.resize(inside, probes.shape) if inside else probes
        self.fun = Caller(spec, spec.fun, spec.name, x, probes)
        self.sides = Sides(spec.lb, spec.ub, self.fun.outputs, spec.name)

    def is_inside(self, point: Array) -> bool:
        return self.where is None or bool((self.where.values(point) >= 0).all())

    def excesses(self, point: Array) -> Array:
        """Return the excess over each limit, which is NaN outside the region."""
        if not self.is_inside(point):
            return np.full(self.sides.limit.size, np.nan)
        return self.excesses_of(self.fun.values(point))

    def excesses_of(self, values: Array) -> Array:
        sides = self.sides
        with np.errstate(over="ignore"):
            return sides.sign * (sides.limit - values[..., sides.output])

    def violation(self, point: Array) -> float:
        return float(worst(self.excesses(point)))


def worst(excesses: Array) -> Any:
    """Return the largest along the last axis; those that are NaN do not count."""
    return np.fmax.reduce(excesses, axis=-1, initial=-np.inf)
