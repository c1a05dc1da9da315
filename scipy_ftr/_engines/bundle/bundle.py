"""Linearisations from many points, whose maximum models a function with kinks.

Function 0 is the objective, and function 1 + i the violation of group i. Places and slopes are in
the variables over their sizes.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from ..._base.kernels import row_lengths
from ..._base.tolerances import FIRM, SUM_ROUNDING

_PER_VARIABLE, _SPARE = 4, 30  # cuts that are kept
_SLIGHT = 3e-3  # an excess, relative to the slope's part, that is put down to its error
_BLATANT = 3e-2  # and one that only a concave kink explains
_NEAR = 1e-4  # in sizes: a cut from this close is as good as one from the point itself
_SAFETY = 2.0  # on the measured lack of convexity


class Cuts(NamedTuple):
    """A cut of f is one of f - weights.c, so that it has the curvature of the smooth rows too."""

    function: Indices
    place: Array  # (count, n)
    value: Array
    slope: Array  # (count, n)
    error: Array  # of the slope
    weights: Array  # (count, finite rows)
    concavity: Array  # the most by which it has been too high, over the distance squared
    gained: Array  # by the run's steps, since it was taken
    idle: Array  # subproblems since it last had a multiplier

    def take(self, chosen: Indices | Mask) -> "Cuts":
        return Cuts._make(each[chosen] for each in self)


class Reading(NamedTuple):
    """The functions at one place."""

    place: Array
    values: Array
    errors: Array
    c: Array  # the finite rows


class Bundle:
    def __init__(self, cuts: Cuts) -> None:
        self.cuts = cuts
        self.weighting: Array | None = None  # of a move, for the error that it brings

    def add(self, new: Cuts) -> None:
        """Add cuts, for which those that have been idle for longest make room."""
        old, room = self.cuts, _PER_VARIABLE * new.place.shape[1] + _SPARE + new.value.size
        room = max(room, int(np.count_nonzero(old.idle <= 1.0)))
        kept = old.take(np.argsort(old.idle, kind="stable")[:room])
        self.cuts = Cuts._make(map(np.concatenate, zip(new, kept, strict=True)))

    def note_use(self, multipliers: Array) -> None:
        idle = self.cuts.idle
        idle[:] = np.where(multipliers[: idle.size] > 0.0, 0.0, idle + 1.0)

    def note_gain(self, gain: float) -> None:
        self.cuts.gained[:] += gain

    def check_against(self, reading: Reading) -> None:
        """Note the cuts that are too high there, which a cut of a convex function never is."""
        cuts = self.cuts
        heights, distances, spans = self._heights(reading)
        slopes = abs(cuts.slope)
        rounding = 2 * SUM_ROUNDING * (abs(cuts.value) + slopes.dot(abs(reading.place)))
        doubt = FIRM * cuts.error * spans + rounding + reading.errors[cuts.function]
        excess = heights - reading.values[cuts.function]
        is_caught = excess > doubt
        is_slight = excess < _SLIGHT * slopes.max(axis=1) * spans
        np.fmax(cuts.error, _SAFETY * excess / spans, cuts.error, where=is_caught & is_slight)
        np.fmax(cuts.concavity, excess / distances**2, cuts.concavity, where=is_caught & ~is_slight)

    def is_belied(self, reading: Reading, chosen: Mask) -> bool:
        """Say whether one of these cuts is higher there than any bend could make it."""
        cuts = self.cuts
        heights, distances, spans = self._heights(reading)
        excess = heights - (reading.values + reading.errors)[cuts.function]
        allowed = _BLATANT * abs(cuts.slope).max(axis=1) * distances + FIRM * cuts.error * spans
        return bool((excess > allowed)[chosen].any())

    def drop_walls(self, place: Array, tolerance: float) -> Mask:
        """Drop, and point out, the far cuts since which the run has gained over the tolerance.

        Such a cut may be wrong here, and wall off lower points. Steps end at the wall, so their
        samples need never show that it is not there.
        """
        cuts = self.cuts
        walls = (cuts.gained > tolerance) & (abs(place - cuts.place).max(axis=1) > _NEAR)
        self.cuts = cuts.take(~walls)
        return walls

    def lowered_at(self, reading: Reading) -> Array:
        """Return each cut's value there, less its error and what a lack of convexity could add.

        A cut that has not been caught out is suspected of what is usual among those that have, or
        of less if it is less steep than they are.
        """
        cuts = self.cuts
        heights, distances, spans = self._heights(reading)
        concavity, steepness = cuts.concavity.copy(), row_lengths(cuts.slope)
        for function in np.unique(cuts.function[is_caught := concavity > 0.0]):
            own = cuts.function == function
            shares = np.fmin(steepness[own, None] / steepness[own & is_caught], 1.0)
            usual = np.median(shares * concavity[own & is_caught], axis=1)
            concavity[own] = np.maximum(concavity[own], usual)
        lowered = heights - cuts.error * spans - _SAFETY * concavity * distances**2
        return np.fmin(lowered, reading.values[cuts.function])

    def _heights(self, reading: Reading) -> tuple[Array, Array, Array]:
        """Return the cuts' values there, and their distances, plain and as errors see them."""
        cuts = self.cuts
        moves = reading.place - cuts.place
        heights = cuts.value + np.einsum("ij,ij->i", cuts.slope, moves)
        distances = row_lengths(moves)
        spans = distances if self.weighting is None else row_lengths(moves.dot(self.weighting))
        return heights + cuts.weights.dot(reading.c), distances, spans
