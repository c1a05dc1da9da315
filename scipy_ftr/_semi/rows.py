"""Rows of a semi-infinite constraint, each named by a side and a point t."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Indices
from .constraint import SemiInfinite
from .search.skeleton import Skeleton
from .search.valleys import Coordinates, Valley


class Undefined(Exception):
    """A constraint has no value at the point t of a piece of its index set."""

    def __init__(self, piece: int, t: Array) -> None:
        self.piece, self.t = piece, t


@dataclass(slots=True)
class Scan:
    """A constraint at one x."""

    valleys: list[Valley]
    lowest: list[float]  # for each side; 0 if its set is empty, NaN if any sample is undefined
    undefined: Undefined | None  # such a sample
    skeleton: Skeleton
    skeleton_values: Array  # (sides, count), or empty after the final search; inf for no row
    cuts: "Rows | None" = None  # earlier valleys that are low here
    moving: tuple[SemiInfinite, Array] | None = None  # the constraint and x, if its set may move
    # Of the final search: what the user should know, and whether it rules out a success.
    caveat: str = ""
    is_trusted: bool = True


@dataclass(slots=True)
class Active:
    side: int
    t: Coordinates
    multiplier: float
    row: int = -1  # its place among the constraint's rows in the model


class Rows(NamedTuple):
    side: Indices
    t: Array  # (p, count)

    def active(self, multipliers: Array) -> list[Active]:
        at = (multipliers > 0.0).nonzero()[0]
        t = zip(*self.t.take(at, 1).tolist(), strict=True)
        return list(map(Active, self.side[at].tolist(), t, multipliers[at].tolist(), at.tolist()))


def rows_at(points: Sequence[Valley | Active], p: int) -> Rows:
    sides: list[int] = []
    coordinates: list[float] = []
    for point in points:
        sides.append(point.side)
        coordinates += point.t
    return Rows(np.array(sides, np.intp), np.array(coordinates).reshape(-1, p).T)


def joined(first: Rows, second: Rows) -> Rows:
    if not second.side.size:
        return first
    return Rows(np.concatenate([first.side, second.side]), np.concatenate([first.t, second.t], 1))
