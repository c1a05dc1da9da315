"""Rows of a semi-infinite constraint, each named by a side and a point t."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices
from .valleys import Coordinates, Valley


class Scan(NamedTuple):
    """A constraint at one x."""

    valleys: list[Valley]
    lowest: list[float]  # for each side; NaN if any sample is undefined
    undefined: Array | None  # such a sample's t
    skeleton: Array  # (p, count): points spread over the whole domain
    skeleton_values: Array  # (sides, count)
    skeleton_places: Mapping[Coordinates, int] = MappingProxyType({})


class Active(NamedTuple):
    side: int
    t: Coordinates
    multiplier: float
    row: int = -1  # its place among the constraint's rows in the model


class Rows(NamedTuple):
    side: Indices
    t: Array  # (p, count)

    def active(self, multipliers: Array) -> list[Active]:
        return [
            Active(self.side.item(i), tuple(self.t[:, i].tolist()), multipliers.item(i), i)
            for i in (multipliers > 0.0).nonzero()[0].tolist()
        ]


def rows_at(points: Sequence[Valley | Active], p: int) -> Rows:
    side = np.array([point.side for point in points], np.intp)
    return Rows(side, np.array([point.t for point in points]).reshape(-1, p).T)


def joined(first: Rows, second: Rows) -> Rows:
    return Rows(np.concatenate([first.side, second.side]), np.concatenate([first.t, second.t], 1))
