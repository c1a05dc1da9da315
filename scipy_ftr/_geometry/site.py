"""A point, and how the functions respond to moves from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._base.arrays import EPS, Array, Indices

ROUNDING = 30 * EPS  # of a second difference, relative to the terms that a function adds up


class Response(NamedTuple):
    """First and second differences: a row for each value, and a column for each move."""

    first: Array
    second: Array


@dataclass(frozen=True)
class Site:
    """Value 0 is the objective's, alone in group 0. The values of a group share their units."""

    function: Callable[[Array], Array]
    x: Array
    values: Array
    noise: Array  # of each value, as far as it is known
    group: Indices
    lb: Array
    ub: Array
    _changes: dict[int, Array] = field(default_factory=dict)  # most moves recur from round to round

    def change(self, move: Array) -> Array:
        if (key := hash(move.tobytes())) not in self._changes:
            self._changes[key] = (
                self.function(np.clip(self.x + move, self.lb, self.ub)) - self.values
            )
        return self._changes[key]

    def response(self, moves: Array) -> Response:
        """To each column, from one side so that it serves at a bound. Twice the move must fit."""
        once, twice = (np.array([self.change(k * move) for move in moves.T]).T for k in (1.0, 2.0))
        return Response(2.0 * once - 0.5 * twice, twice - 2.0 * once)

    def room(self, moves: Array) -> Array:
        """The multiple of each column that reaches a bound."""
        gaps = np.where(moves > 0.0, (self.ub - self.x)[:, None], (self.x - self.lb)[:, None])
        return np.where(moves != 0.0, gaps / abs(moves), np.inf).min(axis=0)

    def fitted(self, moves: Array) -> Array:
        """Factors that reverse, or else shorten, each column until twice it fits the bounds."""
        ahead, behind = (np.minimum(1.0, 0.5 * self.room(each)) for each in (moves, -moves))
        return np.where(ahead >= behind, ahead, -behind)

    def by_group(self, sizes: Array) -> Array:
        """The largest over the rows of each group."""
        largest = np.zeros((self.group.max() + 1, *sizes.shape[1:]))
        np.maximum.at(largest, self.group, sizes)
        return largest
