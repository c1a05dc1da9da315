"""Local minima in w of a constraint's rows, which are where it binds or is violated.

There are usually only a few, so they are plain Python objects: arrays that short are slower.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array, Indices

KINK_ZOOMS = 4  # a valley that needs so many closer looks, and has no curvature, is a kink
_MOST_THREATS = 20_000
_FINAL, _SLACK, _VIOLATED = 1e-8, 0.1, 1e-2  # relative errors allowed in the depth of a valley

Coordinates = tuple[float, ...]

# The value of row side[i] at the point t[:, i], for each i.
RowValues = Callable[[Indices, Array], Array]


@dataclass(slots=True)
class Offset:
    """A point just beside a valley, along a principal axis of its curvature."""

    t: Coordinates
    gain: float  # 1 / (distance * sqrt(curvature))


@dataclass(slots=True)
class Valley:
    side: int
    t: Coordinates
    value: float
    cell: float  # the spacing of the mesh that found it
    # None along a direction in which it is flat, kinked or held by the boundary.
    offsets: Sequence[Offset] = ()
    zooms: int = 0  # how often it had to be looked at more closely than the mesh allows


@dataclass(slots=True)
class Accuracy:
    """How closely the depth of a valley is wanted."""

    absolute: list[float]  # for each side
    sizes: list[float]  # of each side's values, up to 1
    # A scan needs only the place of a valley, and that roughly while it is far from zero.
    is_final: bool
    locates_exactly: bool  # the mesh has missed something, or rough places have proved too rough

    def tolerance(self, side: int, depth: float) -> float:
        relative = _FINAL if self.is_final else _SLACK if depth > 0.0 else _VIOLATED
        return max(self.absolute[side], relative * abs(depth))

    def tolerances(self, side: Indices, depth: Array) -> Array:
        """Return the `tolerance` of many valleys."""
        relative = _FINAL if self.is_final else np.where(depth > 0.0, _SLACK, _VIOLATED)
        return np.maximum(np.array(self.absolute)[side], relative * abs(depth))

    def noise(self, side: int | Indices) -> Any:
        """Return the variation below which jagged values are noise."""
        return 1e-5 * np.array(self.sizes)[side]


def offset_distance(stencil_radius: float) -> float:
    """Stay well inside the stencil that found the curvature, yet far enough to difference."""
    return min(max(0.1 * stencil_radius, 1e-9), 1e-4)


def distinct(valleys: list[Any], resolution: float) -> list[Any]:
    """Return the lowest valley of each side in each cube of side 1 / resolution."""
    lowest: dict[tuple[int, ...], Any] = {}
    for valley in valleys:
        place = (valley.side, *[round(t * resolution) for t in valley.t])
        if valley.value < lowest.setdefault(place, valley).value:
            lowest[place] = valley
    return list(lowest.values())


def most_promising(
    side: Indices, depth: Array, rise: Array, count: int, accuracy: Accuracy | None
) -> Indices:
    """Choose the `count` dips that could polish lowest, and any that could be the worst.

    `rise` is how much higher a dip's neighbours are, which suggests how much lower it can get.
    """
    promise, order = depth - rise, np.lexsort((depth, side))
    bottoms = order[np.diff(side[order], prepend=-1) > 0]  # every side has one
    if accuracy is not None:
        promise -= (np.minimum(depth[bottoms], 0.0) - accuracy.absolute)[side]
        count = max(count, min(int(np.count_nonzero(promise < 0.0)), _MOST_THREATS))
    promise[bottoms] = -np.inf
    return np.sort(promise.argpartition(count - 1)[:count])
