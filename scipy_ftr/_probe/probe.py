"""A probe samples functions at moves from one point, and never crosses a bound."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Indices
from .._base.kernels import is_finite

_AGAIN = 1.0 - 1e-7  # of a move: another point, at which a difference is the same to seven digits


class Response(NamedTuple):
    """First and second differences, with a row for each value and a column for each move."""

    first: Array
    second: Array


class Probe:
    """It samples a vector `function` around x, where that has these `values`.

    The values of one `group` share their units. `noise` is the error of each, as far as it is
    known. Moves are the columns of a matrix.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        x: Array,
        values: Array,
        bounds: tuple[Array, Array],
        noise: Array | float = 0.0,
        group: Indices | None = None,
    ) -> None:
        self._function, self.x, self.values, (self.lb, self.ub) = function, x, values, bounds
        self.noise = noise + np.zeros(values.size)
        self.group = np.zeros(values.size, np.intp) if group is None else group
        # Most moves recur from round to round.
        self._changes = {hash(np.zeros(x.size).tobytes()): np.zeros(values.size)}

    def change(self, move: Array) -> Array:
        """Return the change in each value over one move."""
        if (key := hash(move.tobytes())) not in self._changes:
            there = np.minimum(np.maximum(self.x + move, self.lb), self.ub)
            values = self._function(there) if is_finite(there) else np.nan * self.values
            if not is_finite(values) and is_finite(there):  # a simulator may fail at this one point
                values = self._function(self.x + _AGAIN * (there - self.x))
            self._changes[key] = values - self.values
        return self._changes[key]

    def changes(self, moves: Array) -> Array:
        return np.array([self.change(move) for move in moves.T]).T

    def response(self, moves: Array) -> Response:
        """Difference from one side, which serves at a bound too. Twice each move must fit."""
        once, twice = self.changes(moves), self.changes(2.0 * moves)
        return Response(2.0 * once - 0.5 * twice, twice - 2.0 * once)

    def mixed(self, moves: Array, aside: Array) -> Array:
        """Return each value's second difference along each move and `aside`."""
        return (
            self.changes(moves + aside[:, None]) - self.changes(moves) - self.change(aside)[:, None]
        )

    def hessian(self, moves: Array, weights: Array) -> Array:
        """Return the second differences of a weighted sum of the values, in units of the moves."""
        hessian = np.empty((count := moves.shape[1], count))
        for i in range(count):
            hessian[i, i:] = hessian[i:, i] = weights.dot(self.mixed(moves[:, i:], moves[:, i]))
        return hessian

    def room(self, moves: Array) -> Array:
        """Return the multiple of each move that reaches a bound."""
        return room_within(moves, self.x, self.lb, self.ub)

    def fitted(self, moves: Array) -> Array:
        """Return factors that reverse, or else shorten, each move until twice it fits."""
        ahead, behind = (np.minimum(1.0, 0.5 * self.room(each)) for each in (moves, -moves))
        return np.where(ahead >= behind, ahead, -behind)

    def by_group(self, sizes: Array) -> Array:
        """Return the largest of the `sizes` over the rows of each group."""
        largest = np.zeros((self.group.max() + 1, *sizes.shape[1:]))
        np.maximum.at(largest, self.group, sizes)
        return largest


def room_within(moves: Array, x: Array, lb: Array, ub: Array) -> Array:
    gaps = np.where(moves > 0.0, (ub - x)[:, None], (x - lb)[:, None])
    return np.where(moves != 0.0, gaps / abs(moves), np.inf).min(axis=0)
