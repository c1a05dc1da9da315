"""The working set: which rows of a semi-infinite constraint to differentiate, and what for."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import dist, inf
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.kernels import is_finite, norm
from .rows import Active, Rows, Scan, joined, rows_at
from .search.valleys import Valley

_NEAR = 4.0  # cells within which a smooth valley takes over from an active row
_SAME = 0.05  # in a box, a row further off may be a contact that the coarse mesh hides
_REACH = 2.0  # a point is at risk if this multiple of the last change could violate it
_zooms = attrgetter("zooms")


class Continuation(NamedTuple):
    """A valley that may be an earlier active row, carried along by x."""

    row: int  # these two are places in the working set
    valley: int
    multiplier: float
    gradient: Array  # that the row had


@dataclass(slots=True)
class WorkingSet:
    """The QP gets all but the first `extras` of the rows."""

    rows: Rows
    extras: int = 0
    # Combines the gradients of the leading rows: first into `Model.weighted_gradient`, and then
    # into the rows of `Model.reduction`.
    weights: Array | None = None
    kinks: Sequence[int] = ()
    continuations: Sequence[Continuation] = ()


def first_working_set(scan: Scan) -> WorkingSet:
    """With nothing known of how the values move, the whole skeleton may bind."""
    side, at = np.isfinite(scan.skeleton_values).nonzero()
    t = scan.skeleton.t
    rows = joined(rows_at(scan.valleys, len(t)), Rows(side, t.take(at, 1)))
    return WorkingSet(rows, kinks=_kinks(scan.valleys, 0))


def active_working_set(active: list[Active], p: int) -> WorkingSet:
    """Only the weighted sum of the active rows' gradients."""
    return WorkingSet(
        rows_at(active, p), len(active), np.array([[row.multiplier for row in active]])
    )


def next_working_set(
    scan: Scan,
    before: Scan,
    active: list[Active],
    gradients: Array,
    cuts: Sequence[Valley],
    may_move: bool,
) -> WorkingSet:
    """The valleys, last active rows, `cuts`, and skeleton points that a like step could violate.

    If t(x) minimises c(x, t), the Hessian of c(x, t(x)) is c_xx - c_xt inv(c_tt) c_tx. For a
    smooth active valley, differences of gradients along its offsets give a factor of the second
    term. That replaces the active rows near the valley, which would count its movement twice.
    Sharp valleys become `Continuation`s, and so do the others if they `may_move`.
    """
    valleys = scan.valleys
    inherited: dict[int, float] = {}
    absorbed, kept, nearest = [], [], {}
    for row in active:
        i, cells = _nearest(valleys, row)
        nearest[row.row] = i
        if cells < _NEAR and valleys[i].offsets:
            inherited[i] = inherited.get(i, 0.0) + row.multiplier
            if len(row.t) == 1 or cells < _SAME or row.t in scan.skeleton.places:
                absorbed.append(row)
                continue
        kept.append(row)
    beside, bends = [], []
    for i, multiplier in inherited.items():
        for offset in valleys[i].offsets:
            beside.append(Active(valleys[i].side, offset.t, 0.0))
            bends.append((i, multiplier**0.5 * offset.gain))
    leading = absorbed + beside + kept

    weights = np.zeros((1 + len(beside), len(leading) + len(valleys)))
    for place, row in enumerate(leading):
        weights[0, place] = row.multiplier
    for line, (i, weight) in enumerate(bends):
        weights[1 + line, len(absorbed) + line], weights[1 + line, len(leading) + i] = (
            weight,
            -weight,
        )

    named = rows_at([*leading, *valleys, *cuts], len(scan.skeleton.t))
    rows, extras = joined(named, _at_risk(scan, before, absorbed)), len(absorbed) + len(beside)
    if not (may_move or any(map(_zooms, valleys))):
        return WorkingSet(rows, extras, weights)
    continuations = [
        Continuation(place, len(leading) + i, row.multiplier, gradients[row.row])
        for place, row in enumerate(leading)
        if (i := nearest.get(row.row, -1)) >= 0 and (may_move or valleys[i].zooms)
    ]
    return WorkingSet(rows, extras, weights, _kinks(valleys, len(leading)), continuations)


def _at_risk(scan: Scan, before: Scan, absorbed: list[Active]) -> Rows:
    values, skeleton = scan.skeleton_values, scan.skeleton
    change = values - before.skeleton_values
    if not is_finite(change):  # some points have no row
        change[~np.isfinite(change)] = 0.0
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
    return [
        start + i for i, valley in enumerate(valleys) if valley.zooms > 3 and not valley.offsets
    ]
