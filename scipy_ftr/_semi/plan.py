"""The working set: which rows of a semi-infinite constraint to differentiate, and what for."""

from collections.abc import Sequence
from math import dist, inf
from typing import NamedTuple

import numpy as np

from .._arrays import Array, norm
from .rows import Active, Rows, Scan, joined, rows_at
from .valleys import Valley

_NEAR = 4.0  # cells within which a smooth valley takes over from an active row
_REACH = 2.0  # a point is at risk if this multiple of the last change could violate it


class Lead(NamedTuple):
    """A sharp valley that may be an earlier active row, carried along by x."""

    row: int  # these two are places in the plan
    valley: int
    multiplier: float
    gradient: Array  # that the row had


class Plan(NamedTuple):
    """The QP gets all but the first `extras` of the rows."""

    rows: Rows
    extras: int = 0
    # Combines the gradients of the leading rows: first into the pull of the last active rows,
    # and then into the rows of `Model.bending`.
    mix: Array | None = None
    kinks: Sequence[int] = ()
    leads: Sequence[Lead] = ()


def first_plan(scan: Scan) -> Plan:
    """With nothing known of how the values move, the whole skeleton may bind."""
    side, at = np.isfinite(scan.skeleton_values).nonzero()
    valleys = rows_at(scan.valleys, len(scan.skeleton))
    return Plan(joined(valleys, Rows(side, scan.skeleton[:, at])), kinks=_kinks(scan.valleys, 0))


def pull_plan(active: list[Active], p: int) -> Plan:
    """Only the weighted sum of the active rows' gradients."""
    return Plan(rows_at(active, p), len(active), np.array([[row.multiplier for row in active]]))


def next_plan(scan: Scan, before: Scan, active: list[Active], gradients: Array) -> Plan:
    """The valleys, the last active rows, and skeleton points that a like step could violate.

    If t(x) minimises c(x, t), the Hessian of c(x, t(x)) is c_xx - c_xt inv(c_tt) c_tx. For a
    smooth active valley, differences of gradients along its flexes give a factor of the second
    term. That replaces the active rows near the valley, which would count its movement twice.
    """
    valleys, values = scan.valleys, scan.skeleton_values
    heirs: dict[int, float] = {}
    absorbed, kept, nearest = [], [], {}
    for row in active:
        i, cells = _nearest(valleys, row)
        nearest[row.row] = i
        if cells < _NEAR and valleys[i].flexes:
            heirs[i] = heirs.get(i, 0.0) + row.multiplier
            absorbed.append(row)
        else:
            kept.append(row)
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
    leads = [
        Lead(place, len(leading) + i, row.multiplier, gradients[row.row])
        for place, row in enumerate(leading)
        if (i := nearest.get(row.row, -1)) >= 0 and valleys[i].zooms
    ]

    swings = [[_REACH * norm(change)] for change in values - before.skeleton_values]
    at_risk = values <= np.array(swings).reshape(-1, 1)
    for row in absorbed:
        if row.t in scan.skeleton_places:
            at_risk[row.side, scan.skeleton_places[row.t]] = False
    side, at = at_risk.nonzero()
    named = rows_at([*leading, *valleys], len(scan.skeleton))
    rows = joined(named, Rows(side, scan.skeleton.take(at, 1)))
    return Plan(rows, len(absorbed) + len(beside), mix, _kinks(valleys, len(leading)), leads)


def _nearest(valleys: list[Valley], row: Active) -> tuple[int, float]:
    """The nearest valley on the row's side, or -1, and its distance in cells."""
    nearest, least = -1, inf
    for i, valley in enumerate(valleys):
        if valley.side == row.side and (distance := dist(valley.t, row.t)) < least:
            nearest, least = i, distance
    return nearest, least / valleys[nearest].cell if nearest >= 0 else inf


def _kinks(valleys: list[Valley], start: int) -> list[int]:
    return [start + i for i, valley in enumerate(valleys) if valley.zooms > 3 and not valley.flexes]
