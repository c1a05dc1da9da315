"""The working set: which rows of a semi-infinite constraint to differentiate, and what for."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import dist, inf
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._base.arrays import Array, Indices
from .._base.kernels import is_finite, largest, norm
from .._base.matrices import Matrix
from .rows import Active, Rows, Scan, joined, rows_at
from .search.skeleton import Skeleton
from .search.valleys import KINK_ZOOMS, Valley

_NEAR = 4.0  # cells within which a smooth valley takes over from an active row
_SAME = 0.05  # in a box, a row further off may be a contact that the coarse mesh hides
_REACH = 2.0  # a point is at risk if this multiple of the last change could violate it
_MOST_PAIRS = 2000  # of valleys and active rows, past which a tree is quicker than two loops
_UNDAMPED = 1e-5  # the violation, relative to the height of the ripples, at which damping ends
_zooms = attrgetter("zooms")


class Continuations(NamedTuple):
    """Valleys that may be earlier active rows, carried along by x."""

    rows: Indices  # these two are places in the working set
    valleys: Indices
    gradients: Matrix  # that the rows had


class Bends(NamedTuple):
    """A row of `Model.reduction` is the gradient at an offset, less its valley's, weighted."""

    offsets: slice  # these two are places in the working set
    valleys: Indices
    weights: Array


@dataclass(slots=True)
class WorkingSet:
    """The QP gets all but the first `extras` of the rows."""

    rows: Rows
    extras: int = 0
    # For `Model.weighted_gradient`: of the leading rows, up to the last valley.
    multipliers: Array | None = None
    bends: Bends | None = None
    kinks: Sequence[tuple[int, float]] = ()  # each one's place, and the cell of its mesh
    continuations: Continuations | None = None
    damping: tuple[Skeleton, Array] | None = None  # where to sample each side, and its weight


def first_working_set(scan: Scan) -> WorkingSet:
    """With nothing known of how the values move, the whole skeleton may bind."""
    side, at = np.isfinite(scan.skeleton_values).nonzero()
    t = scan.skeleton.t
    rows = joined(_with_cuts(rows_at(scan.valleys, len(t)), scan), Rows(side, t.take(at, 1)))
    return WorkingSet(rows, kinks=_kinks(scan.valleys, 0))


def warm_working_set(scan: Scan, active: list[Active], n: int) -> WorkingSet:
    """Start from an earlier run's active rows, which bring the curvature of their valleys."""
    working_set = next_working_set(scan, scan, active, np.zeros((len(active), n)), (), False)
    side, at = np.isfinite(scan.skeleton_values).nonzero()
    working_set.rows = joined(working_set.rows, Rows(side, scan.skeleton.t.take(at, 1)))
    working_set.continuations = None  # their gradients were of the other problem
    return working_set


def active_working_set(active: list[Active], p: int) -> WorkingSet:
    """Ask only for the weighted sum of the active rows' gradients."""
    return WorkingSet(rows_at(active, p), len(active), np.array([row.multiplier for row in active]))


def next_working_set(
    scan: Scan,
    before: Scan,
    active: list[Active],
    gradients: Matrix,
    cuts: Sequence[Valley],
    may_move: bool,
) -> WorkingSet:
    """Take the valleys, active rows, `cuts`, and skeleton points that a like step could violate.

    If t(x) minimises c(x, t), the Hessian of c(x, t(x)) is c_xx - c_xt inv(c_tt) c_tx. For a
    smooth active valley, differences of gradients along its offsets give a factor of the second
    term. That replaces the active rows near the valley, which would count its movement twice.
    Sharp valleys become `Continuations`, and so do the others if they `may_move`.
    """
    valleys, nearest = scan.valleys, _nearest_valleys(scan.valleys, active)
    inherited: dict[int, float] = {}
    absorbed, kept = [], []
    for row in active:
        i = nearest[row.row]
        if i >= 0 and valleys[i].offsets:
            cells = dist(valleys[i].t, row.t) / valleys[i].cell
            if cells < _NEAR:
                inherited[i] = inherited.get(i, 0.0) + row.multiplier
                is_same = len(row.t) == 1 or cells < _SAME or row.t in scan.skeleton.places
                if is_same and scan.cuts is None:  # cuts stay, so that no step gives up a bound
                    absorbed.append(row)
                    continue
        kept.append(row)
    beside, owners, weights = [], [], []
    for i, multiplier in inherited.items():
        for offset in valleys[i].offsets:
            beside.append(Active(valleys[i].side, offset.t, 0.0))
            owners.append(i)
            weights.append(multiplier**0.5 * offset.gain)
    leading = absorbed + beside + kept
    first_valley, extras = len(leading), len(absorbed) + len(beside)

    named = _with_cuts(rows_at([*leading, *valleys, *cuts], len(scan.skeleton.t)), scan)
    multipliers = np.array([row.multiplier for row in leading] + [0.0] * len(valleys))
    working_set = WorkingSet(joined(named, _at_risk(scan, before, active)), extras, multipliers)
    if scan.cuts is not None and (damping := _damping(scan, active)) is not None:
        working_set.damping = scan.skeleton, damping
    if beside:
        owners = [first_valley + i for i in owners]
        working_set.bends = Bends(slice(len(absorbed), extras), np.array(owners), np.array(weights))
    if may_move or any(map(_zooms, valleys)):
        working_set.kinks = _kinks(valleys, first_valley)
        carried = [
            (place, first_valley + i, row.row)
            for place, row in enumerate(leading)
            if (i := nearest.get(row.row, -1)) >= 0 and (may_move or valleys[i].zooms)
        ]
        if carried:
            rows, places, earlier = np.array(carried).T
            working_set.continuations = Continuations(rows, places, gradients[earlier])
    return working_set


def _with_cuts(rows: Rows, scan: Scan) -> Rows:
    return rows if scan.cuts is None else joined(rows, scan.cuts)


def _damping(scan: Scan, active: list[Active]) -> Array | None:
    """Return the curvature to assume in each side's values, for valleys that no row shows yet.

    A ripple of height s adds about multiplier / s. The share of that falls with the violation, so
    that the last steps are Newton's. Without it, a step that the rows leave free runs to the edge
    of the trust region, and raises new ripples as fast as it lowers the old.
    """
    heights = np.median(abs(scan.skeleton_values), axis=1) + 1e-300
    violations = -np.array(scan.lowest)
    share = min(largest(violations / heights), 1.0)
    if not (share > _UNDAMPED and active):
        return None
    sides, multipliers = zip(*[(row.side, row.multiplier) for row in active], strict=True)
    weights = np.bincount(sides, multipliers, heights.size) / np.maximum(heights, violations)
    return share * weights if weights.any() else None


def _at_risk(scan: Scan, before: Scan, active: list[Active]) -> Rows:
    """Return the skeleton's rows that a like step could violate, but for the `active` ones."""
    values, skeleton = scan.skeleton_values, scan.skeleton
    change = values - before.skeleton_values
    if not is_finite(change):  # some points have no row
        change[~np.isfinite(change)] = 0.0
    swing = norm(change[0]) if len(change) == 1 else abs(change).max(axis=1, keepdims=True)
    at_risk = values <= _REACH * swing
    for row in active:
        if row.t in skeleton.places:
            at_risk[row.side, skeleton.places[row.t]] = False
    side, at = at_risk.nonzero()
    return Rows(side, skeleton.t.take(at, 1))


def _nearest_valleys(valleys: list[Valley], active: list[Active]) -> dict[int, int]:
    """Map the place of each active row to the nearest valley on its side, or -1."""
    if len(valleys) * len(active) > _MOST_PAIRS:
        p = len(active[0].t)
        here, there = rows_at(active, p), rows_at(valleys, p)
        # Sides are set further apart than any two points of the cube.
        tree = KDTree(np.column_stack([there.t.T, p * 2.0 * there.side]))
        found = tree.query(np.column_stack([here.t.T, p * 2.0 * here.side]))[1]
        found[there.side[found] != here.side] = -1
        return dict(zip([row.row for row in active], found.tolist(), strict=True))
    nearest = {}
    for row in active:
        nearest[row.row], least = -1, inf
        for i, valley in enumerate(valleys):
            if valley.side == row.side and (distance := dist(valley.t, row.t)) < least:
                nearest[row.row], least = i, distance
    return nearest


def _kinks(valleys: list[Valley], start: int) -> list[tuple[int, float]]:
    return [
        (start + i, valley.cell)
        for i, valley in enumerate(valleys)
        if valley.zooms >= KINK_ZOOMS and not valley.offsets
    ]
