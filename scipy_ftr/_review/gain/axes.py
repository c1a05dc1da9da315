"""Axes of measurement, each just so long that the Lagrangian bends by a given amount along it.

Then no unit of a variable matters, and all entries of the Hessian are equally accurate.
"""

from math import isfinite, log
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.kernels import dot, norm
from ..._base.tolerances import CLEAR, FIRM, TINY, VISIBLE
from .lagrangian import Lagrangian

_SHARE = 1e-4  # of the tolerance: so slight a bend that even a wrong one could hide no gain
_ABOVE_NOISE = 1e4  # which leaves the entries about four digits
_TRIES = 8
_MOST_FACTOR = 1e4  # by which one try changes a length
FIRST_LENGTH = 1e-2  # in sizes: the most for an axis whose curvature has not been seen
FURTHEST = 1e2  # in sizes: a slope in a very large unit shows there, and exp(x) does not overflow


class Levels(NamedTuple):
    """Three changes in the Lagrangian, from the least to the greatest."""

    noise: float
    bend: float  # the second difference that each axis should have
    decisive: float  # a first difference that settles the verdict, whatever the curvature

    @classmethod
    def of(cls, tolerance: float, noise: float, variation: float) -> "Levels":
        """In much noise the bend is less far above it, or third derivatives would feign a gain."""
        balanced = min(max(FIRM * tolerance, FIRM * CLEAR * noise), noise**0.5 * variation**0.5)
        bend = max(_SHARE * tolerance, min(_ABOVE_NOISE * noise, balanced), CLEAR * noise, TINY)
        return cls(noise, bend, CLEAR * max(tolerance, bend))

    @property
    def hides_a_misfit(self) -> bool:
        """The noise is so near the bend that a poor fit cannot be told from it."""
        return self.bend <= FIRM * CLEAR * VISIBLE * self.noise

    def accepts(self, bend: float) -> bool:
        return max(self.bend / CLEAR, FIRM * self.noise) <= abs(bend) <= FIRM * CLEAR * self.bend


class Axis(NamedTuple):
    move: Array  # twice which is within the bounds
    slope: float  # the first difference over it, which is from values even if there is a gradient
    bend: float  # the second


class Calibrator:
    """It takes second differences from two values, or else from one value and a gradient."""

    def __init__(self, lagrangian: Lagrangian, levels: Levels, uses_gradients: bool) -> None:
        self.lagrangian, self.levels, self.uses_gradients = lagrangian, levels, uses_gradients

    def axis(self, move: Array) -> Axis | None:
        """Find the right multiple of a move, unless the bounds leave no room for one."""
        levels, tangents = self.levels, self.lagrangian.tangents
        ahead, behind = tangents.room(move), tangents.room(-move)
        if ahead < min(behind, 2.0):
            move, ahead = -move, behind
        if not (most := 0.5 * ahead) > 0.0:
            return None
        size, length = 1.0 / norm(move), min(1.0, most)
        furthest = max(size * FURTHEST, self.lagrangian.guessed_multiple(move) * FIRST_LENGTH)
        short: tuple[float, Axis] | None = None
        long: tuple[float, Axis] | None = None
        for _ in range(_TRIES):
            axis = self.differenced(length * move)
            if levels.accepts(axis.bend):
                return axis
            if not abs(axis.bend) <= levels.bend:
                long = length, axis
            else:
                if abs(axis.slope) > levels.decisive or length > 0.5 * min(most, furthest):
                    return axis
                short = length, axis
            following = self._next_length(short, long)
            length = min(following, most, furthest if length > 0.5 * size else size)
        if short is None:
            return axis
        # It has met a kink, a jump or the edge of a domain, which may be all that stops a descent.
        if long is None:
            return short[1]
        is_level = isfinite(long[1].bend) or abs(short[1].slope) <= levels.bend
        return short[1] if is_level and short[0] > 0.5 * size * FIRST_LENGTH else long[1]

    def mixed(self, one: Axis, other: Axis) -> float:
        """Return the Hessian's entry for two axes."""
        lagrangian = self.lagrangian
        if not self.uses_gradients:
            excess = lagrangian.excess
            return excess(one.move + other.move) - excess(one.move) - excess(other.move)
        if norm(one.move) > norm(other.move):  # third derivatives spoil the longer one's product
            one, other = other, one
        return dot(lagrangian.product(one.move), other.move)

    def differenced(self, move: Array) -> Axis:
        lagrangian = self.lagrangian
        rise = lagrangian.rise(move := lagrangian.representable(move))
        if not isfinite(rise):
            return Axis(move, np.nan, np.nan)
        if self.uses_gradients:
            bend = dot(lagrangian.product(move), move)
        elif lagrangian.tangents.room(-move) >= 1.0:
            bend = lagrangian.bend(move)
        else:
            bend = lagrangian.rise(2.0 * move) - 2.0 * rise
        return Axis(move, rise - 0.5 * bend, bend)

    def _next_length(
        self, short: tuple[float, Axis] | None, long: tuple[float, Axis] | None
    ) -> float:
        """Take the bend for a power of the length: the square, unless two tries show another."""
        wanted = self.levels.bend
        if short is None or long is None:
            length, axis = short or long  # type: ignore[misc]
            if not isfinite(axis.bend):
                return length / CLEAR
            factor = (wanted / (abs(axis.bend) + TINY)) ** 0.5
            return length * min(max(factor, 1.0 / _MOST_FACTOR), _MOST_FACTOR)
        low, high = max(abs(short[1].bend), self.levels.noise, TINY), abs(long[1].bend)
        share = log(wanted / low) / (log(high) - log(low)) if isfinite(high) else 0.5
        return float(short[0] * (long[0] / short[0]) ** min(max(share, 0.1), 0.9))
