"""Linearisations from many points, whose maximum models a function with kinks.

Function 0 is the objective, and function 1 + i the violation of group i. A cut is a linearisation
of one of them, in the variables over their sizes.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import EPS, Array, Indices, Mask

_PER_VARIABLE, _SPARE = 5, 40  # cuts that are kept
_DOUBT = 30.0  # errors of a cut, by which it must be too high to show a lack of convexity
_SAFETY = 1.5  # on the measured lack of convexity


class Cuts(NamedTuple):
    function: Indices
    place: Array  # (count, n)
    value: Array
    slope: Array  # (count, n)
    error: Array  # of the slope

    def take(self, chosen: Indices | Mask) -> "Cuts":
        return Cuts._make(each[chosen] for each in self)

    def at(self, u: Array) -> Array:
        return self.value + np.einsum("ij,ij->i", self.slope, u - self.place)


class Bundle:
    def __init__(self, functions: int, n: int) -> None:
        self.cuts = Cuts(
            np.zeros(0, np.intp), np.zeros((0, n)), np.zeros(0), np.zeros((0, n)), np.zeros(0)
        )
        self._concavity = np.zeros(functions)  # the most by which a cut has been too high
        self._idle = np.zeros(0)  # QPs since each cut last had a multiplier
        self._most = _PER_VARIABLE * n + _SPARE

    def add(self, cuts: Cuts) -> None:
        pairs = zip(self.cuts, cuts, strict=True)
        self.cuts = Cuts._make(np.concatenate(pair) for pair in pairs)
        self._idle = np.append(self._idle, np.zeros(cuts.value.size))
        if self._idle.size > self._most:
            kept = self._idle <= max(1.0, np.partition(self._idle, self._most)[self._most] - 1.0)
            self.cuts, self._idle = self.cuts.take(kept), self._idle[kept]

    def note_use(self, multipliers: Array) -> None:
        self._idle = np.where(multipliers > 0.0, 0.0, self._idle + 1.0)

    def lowered_at(self, u: Array, values: Array, errors: Array) -> Array:
        """Each cut's value at u, where the functions have these `values` to within `errors`.

        A cut of a convex function is never too high. One of any other is lowered by the square of
        its distance, at the worst rate seen, so that only those from nearby count.
        """
        cuts = self.cuts
        squares = np.sum((u - cuts.place) ** 2, axis=1)
        heights = cuts.at(u) - cuts.error * np.sqrt(squares)
        rounding = 8 * EPS * (abs(cuts.value) + abs(cuts.slope).dot(abs(u)))
        doubt = _DOUBT * cuts.error * np.sqrt(squares) + rounding
        excess = heights - (values + errors)[cuts.function] - doubt
        np.fmax.at(self._concavity, cuts.function, np.where(excess > 0.0, excess / squares, 0.0))
        lowered = heights - _SAFETY * self._concavity[cuts.function] * squares
        return np.fmin(lowered, values[cuts.function])
