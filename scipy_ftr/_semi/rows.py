"""The working set: which (side, w) of a semi-infinite constraint become rows of the QP."""

from math import dist
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, norm
from .valleys import Coordinates, Valley

_NEAR = 4.0  # cells within which a valley takes over from an active row
_REACH = 4.0  # a point is at risk if this multiple of the last change could violate it


class Scan(NamedTuple):
    """A constraint at one x."""

    valleys: list[Valley]
    lowest: list[float]  # for each side; NaN if any sample is undefined
    undefined: Array | None  # such a sample's t
    skeleton: Array  # (p, count): points spread over the whole domain
    skeleton_values: Array  # (sides, count)


class Active(NamedTuple):
    side: int
    t: Coordinates
    multiplier: float


class Rows(NamedTuple):
    side: Indices
    t: Array  # (p, count)

    def active(self, multipliers: Array) -> list[Active]:
        return [
            Active(self.side.item(i), tuple(self.t[:, i].tolist()), multipliers.item(i))
            for i in (multipliers > 0.0).nonzero()[0].tolist()
        ]


class Plan(NamedTuple):
    """The rows to differentiate. The QP gets all but the first `extras`."""

    rows: Rows
    extras: int = 0
    # Combines the gradients of the leading rows: first into the pull of the last active rows,
    # and then into the rows of `Model.bending`.
    mix: Array | None = None


def rows_at(points: list[Valley] | list[Active], p: int) -> Rows:
    side = np.array([point.side for point in points], np.intp)
    return Rows(side, np.array([point.t for point in points]).reshape(-1, p).T)


def joined(first: Rows, second: Rows) -> Rows:
    return Rows(np.concatenate([first.side, second.side]), np.concatenate([first.t, second.t], 1))


def first_plan(scan: Scan) -> Plan:
    """With nothing known of how the values move, the whole skeleton may bind."""
    side, at = np.isfinite(scan.skeleton_values).nonzero()
    valleys = rows_at(scan.valleys, len(scan.skeleton))
    return Plan(joined(valleys, Rows(side, scan.skeleton[:, at])))


def pull_plan(active: list[Active], p: int) -> Plan:
    """Only the weighted sum of the active rows' gradients."""
    return Plan(rows_at(active, p), len(active), np.array([[row.multiplier for row in active]]))


def next_plan(scan: Scan, before: Scan, active: list[Active]) -> Plan:
    """The valleys, the last active rows, and skeleton points that a like step could violate.

    If t(x) minimises c(x, t), the Hessian of c(x, t(x)) is c_xx - c_xt inv(c_tt) c_tx. For a
    smooth active valley, differences of gradients along its flexes give a factor of the second
    term. That replaces the active rows near the valley, which would count its movement twice.
    """
    valleys, values = scan.valleys, scan.skeleton_values
    changes = values - before.skeleton_values
    at_risk = values <= np.array([[_REACH * norm(change)] for change in changes])
    heirs, absorbed, kept = _hand_over(active, valleys)
    beside = [Active(valleys[i].side, flex.t, 0.0) for i in heirs for flex in valleys[i].flexes]
    leading = absorbed + beside + kept

    mix = np.zeros((1 + len(beside), len(leading) + len(valleys)))
    mix[0, : len(leading)] = [row.multiplier for row in leading]
    line = 0
    for i, multiplier in heirs.items():
        for flex in valleys[i].flexes:
            mix[1 + line, len(absorbed) + line] = weight = multiplier**0.5 * flex.gain
            mix[1 + line, len(leading) + i] = -weight
            line += 1

    side, at = at_risk.nonzero()
    spread = Rows(side, scan.skeleton.take(at, 1))
    named = rows_at([*leading, *valleys], len(scan.skeleton))  # type: ignore[arg-type]
    return Plan(joined(named, spread), len(absorbed) + len(beside), mix)


def _hand_over(
    active: list[Active], valleys: list[Valley]
) -> tuple[dict[int, float], list[Active], list[Active]]:
    """The multiplier that each smooth valley inherits, the rows it came from, and the rest."""
    heirs: dict[int, float] = {}
    absorbed, kept = [], []
    for row in active:
        nearest, least = None, _NEAR
        for i, valley in enumerate(valleys):
            if valley.side == row.side and (cells := dist(valley.t, row.t) / valley.cell) < least:
                nearest, least = i, cells
        if nearest is not None and valleys[nearest].flexes:
            heirs[nearest] = heirs.get(nearest, 0.0) + row.multiplier
            absorbed.append(row)
        else:
            kept.append(row)
    return heirs, absorbed, kept
