"""The working set: which rows of a semi-infinite constraint to differentiate, and what for."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import dist, inf
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.kernels import norm
from .rows import Active, Rows, Scan, joined, rows_at
from .search.valleys import Valley

_NEAR = 4.0  # cells within which a smooth valley takes over from an active row
_SAME = 0.05  # in a box, a row further off may be a contact that the coarse mesh hides
_REACH = 2.0  # a point is at risk if this multiple of the last change could violate it
_zooms = attrgetter("zooms")


class Lead(NamedTuple):
    """A valley that may be an earlier active row, carried along by x."""

    row: int  # these two are places in the plan
    valley: int
    multiplier: float
    gradient: Array  # that the row had


@dataclass(slots=True)
class Plan:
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
    t = scan.skeleton.t
    rows = joined(rows_at(scan.valleys, len(t)), Rows(side, t.take(at, 1)))
    return Plan(rows, kinks=_kinks(scan.valleys, 0))


def pull_plan(active: list[Active], p: int) -> Plan:
    """Only the weighted sum of the active rows' gradients."""
    return Plan(rows_at(active, p), len(active), np.array([[row.multiplier for row in active]]))


def next_plan(
    scan: Scan,
    before: Scan,
    active: list[Active],
    gradients: Array,
    cuts: Sequence[Valley],
    may_travel: bool,
) -> Plan:
    """The valleys, last active rows, `cuts`, and skeleton points that a like step could violate.

    If t(x) minimises c(x, t), the Hessian of c(x, t(x)) is c_xx - c_xt inv(c_tt) c_tx. For a
    smooth active valley, differences of gradients along its flexes give a factor of the second
    term. That replaces the active rows near the valley, which would count its movement twice.
    Sharp valleys become `Lead`s, and so do the others if they `may_travel`.
    """
    valleys = scan.valleys
    heirs: dict[int, float] = {}
    absorbed, kept, nearest = [], [], {}
    for row in active:
        i, cells = _nearest(valleys, row)
        nearest[row.row] = i
        if cells < _NEAR and valleys[i].flexes:
            heirs[i] = heirs.get(i, 0.0) + row.multiplier
            if len(row.t) == 1 or cells < _SAME or row.t in scan.skeleton.places:
                absorbed.append(row)
                continue
        kept.append(row)
    beside, bends = [], []
    for i, multiplier in heirs.items():
        for flex in valleys[i].flexes:
            beside.append(Active(valleys[i].side, flex.t, 0.0))
            bends.append((i, multiplier**0.5 * flex.gain))
    leading = absorbed + beside + kept

    mix = np.zeros((1 + len(beside), len(leading) + len(valleys)))
    for place, row in enumerate(leading):
        mix[0, place] = row.multiplier
    for line, (i, weight) in enumerate(bends):
        mix[1 + line, len(absorbed) + line], mix[1 + line, len(leading) + i] = weight, -weight

    named = rows_at([*leading, *valleys, *cuts], len(scan.skeleton.t))
    rows, extras = joined(named, _at_risk(scan, before, absorbed)), len(absorbed) + len(beside)
    if not (may_travel or any(map(_zooms, valleys))):
        return Plan(rows, extras, mix)
    leads = [
        Lead(place, len(leading) + i, row.multiplier, gradients[row.row])
        for place, row in enumerate(leading)
        if (i := nearest.get(row.row, -1)) >= 0 and (may_travel or valleys[i].zooms)
    ]
    return Plan(rows, extras, mix, _kinks(valleys, len(leading)), leads)


def _at_risk(scan: Scan, before: Scan, absorbed: list[Active]) -> Rows:
    values, skeleton = scan.skeleton_values, scan.skeleton
    change = values - before.skeleton_values
    swing = norm(change[0]) if len(change) == 1 else abs(change).max(axis=1, keepdims=True)
    at_risk = values <= _REACH * swing
    for row in absorbed:
        if row.t in skeleton.places:
            at_risk[row.side, skeleton.places[row.t]] = False
    side, at = at_risk.nonzero()
    return Rows(side, skeleton.t.take(at, 1))


def _nearest(valleys: list[Valley], row: Active) -> tuple[int, float]:
    """The nearest valley on the row's side, or -1, and its distance in cells."""
    nearest, least = -1, inf
    for i, valley in enumerate(valleys):
        if valley.side == row.side and (distance := dist(valley.t, row.t)) < least:
            nearest, least = i, distance
    return nearest, least / valleys[nearest].cell if nearest >= 0 else inf


def _kinks(valleys: list[Valley], start: int) -> list[int]:
    return [start + i for i, valley in enumerate(valleys) if valley.zooms > 3 and not valley.flexes]
