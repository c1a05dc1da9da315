"""The map from the unit cube, where all searching is done, to the user's w."""

from copy import copy
from math import asinh, isfinite, log

import numpy as np

from ..._base.arrays import EPS, Array

FAR = 1e12  # stands for an infinite end, relative to the finite one if that exceeds 1
_WIDE = 1e3  # the ratio of the ends past which a side is sampled by decades
_NEAR_ZERO = 1e-4  # where decades give way to even spacing, on a wide side that includes 0


class Axis:
    """One side of the box: evenly spaced, or by asinh if it spans many decades."""

    def __init__(self, a: float, b: float, even: bool = False) -> None:
        reach = FAR * max([1.0, *(abs(end) for end in (a, b) if isfinite(end))])
        self.open = (not isfinite(a), not isfinite(b))
        self.skipped = (0.0, 0.0)  # the stretch of t beside each end for which that end stands
        self._even = even and not any(self.open)
        self.set_ends(max(a, -reach), min(b, reach))

    def set_ends(self, a: float, b: float) -> None:
        self.a, self.b = a, b
        big = max(abs(self.a), abs(self.b))
        small = 0.0 if self.a <= 0.0 <= self.b else min(abs(self.a), abs(self.b))
        self.wide = not self._even and big >= _WIDE * (small or 1.0)
        # An end like 1e-300 only keeps w off 0, and says nothing of where the features are.
        self._unit = max(small, _NEAR_ZERO / FAR * min(big, 1.0)) if small else _NEAR_ZERO
        self._from, self._to = asinh(self.a / self._unit), asinh(self.b / self._unit)
        self.decades = (self._to - self._from) / log(10) if self.wide else 0.0

    def moved(self, a: float, b: float) -> "Axis":
        """Change the finite ends but not the kind of spacing, so that w is smooth in them."""
        axis = copy(self)
        axis.a, axis.b = self.a if self.open[0] else a, self.b if self.open[1] else b
        axis._from, axis._to = asinh(axis.a / self._unit), asinh(axis.b / self._unit)
        return axis

    def to_w(self, t: Array) -> Array:
        """Map t to w, exactly at both ends and never outside them."""
        if self.skipped != (0.0, 0.0):
            t = np.where(t < self.skipped[0], 0.0, np.where(t > 1.0 - self.skipped[1], 1.0, t))
        if self.wide:
            w = self._unit * np.sinh(self._from + (self._to - self._from) * t)
            w[t == 0.0], w[t == 1.0] = self.a, self.b
        elif self.a == 0.0:
            return self.b * t
        else:
            w = (self.b - self.a) * t
            w += self.a
            if self.a + (self.b - self.a) == self.b:  # rounding is monotonic, so none is outside
                return w
            w[t == 1.0] = self.b
        return np.minimum(np.maximum(w, self.a, out=w), self.b, out=w)

    def to_unit(self, w: Array) -> Array:
        if self.wide:
            t = (np.arcsinh(w / self._unit) - self._from) / (self._to - self._from)
        else:
            t = (w - self.a) / (self.b - self.a)
        return np.nan_to_num(t).clip(0.0, 1.0)


class Domain:
    """Points t have a row for each side of the box that has some width."""

    def __init__(self, box: Array, is_box: bool, even: bool, varying: list[int]) -> None:
        self.box, self.is_box = box, is_box
        # A box that is a single point keeps one side, along which nothing changes.
        self.varying = varying or [0]
        self.axes = [Axis(box.item(i, 0), box.item(i, 1), even) for i in self.varying]

    def moved(self, box: Array) -> "Domain":
        domain = copy(self)
        domain.box = box
        domain.axes = [
            axis.moved(*ends) for axis, ends in zip(self.axes, box.tolist(), strict=True)
        ]
        return domain

    def decades(self) -> float:
        return sum([axis.decades for axis in self.axes])

    def is_point(self) -> bool:
        return all(axis.a == axis.b for axis in self.axes)

    def grain(self) -> float:
        """Return the least change in t that is sure to change w."""
        narrow = [axis for axis in self.axes if axis.a < axis.b and not axis.wide]
        return EPS * max([1.0, *(max(-axis.a, axis.b) / (axis.b - axis.a) for axis in narrow)])

    def to_w(self, t: Array) -> Array:
        """Return a new array, shaped as the user's function takes it."""
        if not self.is_box:
            return self.axes[0].to_w(t[0])
        w = np.empty((len(self.box), t.shape[1]))
        if len(self.axes) < len(self.box):
            w[:] = self.box[:, :1]
        for i, axis, row in zip(self.varying, self.axes, t, strict=True):
            w[i] = axis.to_w(row)
        return w

    def to_unit(self, w: Array | float) -> Array:
        """Map one w to a column t."""
        sides = np.reshape(w, (-1, 1))[self.varying]
        return np.array([axis.to_unit(side) for axis, side in zip(self.axes, sides, strict=True)])
