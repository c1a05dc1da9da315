"""The peaks of the error, and the level that stands at the highest of them."""

from dataclasses import replace
from operator import attrgetter

import numpy as np
from scipy.spatial import KDTree

from .._base.arrays import Array, Mask
from .._base.tolerances import CLEAR
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._semi.rows import Active, Rows, rows_at
from .._semi.search.valleys import Valley

_RIPPLE, _NEAR = 1e-5, 1e-3  # of the error and of the interval: peaks within both are one
_TROUGH = 2.5  # times the median slack; the two signs of an absolute error stay within twice it
_RESOLVED = 500.0  # roundings in the error's unit, so that a fiftieth of it is still 10


def closely_scanned(problem: Problem, point: Point, active: list[Active]) -> Point:
    """Find the peaks by the final search, as those of a good fit crowd between a scan's nodes."""
    found, (scan, *others) = problem.searchers[0].search(point.full, active), point.scans
    if found.undefined is None:
        found = replace(scan, valleys=_separate(problem, point, found.valleys), lowest=found.lowest)
    return problem.scanned(point, [found, *others])


def at_maximum(problem: Problem, point: Point) -> Point:
    """Move the point's level to the maximum, which takes no call."""
    top, (scan, *others) = point.standing()[0], point.scans
    rise = top - point.f
    scan = replace(
        scan,
        valleys=[replace(valley, value=valley.value + rise) for valley in scan.valleys],
        lowest=[lowest + rise for lowest in scan.lowest],
        skeleton_values=scan.skeleton_values + rise,
    )
    x, full = np.append(point.x[:-1], top), np.append(point.full[:-1], top)
    return problem.scanned(replace(point, x=x, full=full, f=top), [scan, *others])


def error_size(point: Point, rounding: float, noise: float) -> float:
    """Return the size of the maximum, or of the other values if it happens to be near 0."""
    values = point.f - point.scans[0].skeleton_values
    values = abs(values[np.isfinite(values)])
    usual = float(np.median(values)) if values.size else 0.0
    return max(max(abs(point.f), usual) or 1.0, _RESOLVED * rounding, CLEAR * noise)


def in_troughs(point: Point, rows: Rows, slacks: Array) -> Mask:
    """Point out the rows of the error that lie far lower than most, and than their neighbours.

    Their slopes say little of when they will reach the top, and at a cusp, as of a gain in
    decibels, they would bar every step. A row that does reach the top is found as a peak.
    """
    t, everywhere = point.scans[0].skeleton.t, point.scans[0].skeleton_values
    present = everywhere[np.isfinite(everywhere)]
    usual = float(np.median(present)) if present.size else 0.0
    is_deep = slacks > (_TROUGH * usual if usual > 0.0 else np.inf)
    if is_deep.any():
        count = min(2 * len(t) + 1, t.shape[1])
        around = KDTree(t.T).query(rows.t.T, list(range(1, count + 1)))[1]
        is_deep &= slacks > np.median(everywhere[rows.side[:, None], around], axis=1) + usual
    return is_deep


def without_troughs(model: Model | None) -> Model | None:
    """Take the slopes from those rows, so that they bar no step."""
    if model is None:
        return None
    A = model.A.copy()
    model.split(A)[0][in_troughs(model.point, model.rows[0], model.split(model.c)[0])] = 0.0
    return replace(model, A=A)


def _separate(problem: Problem, point: Point, valleys: list[Valley]) -> list[Valley]:
    """Keep one valley for each peak. Rounding splits a flat one into many, which defeat the QP."""
    valleys = sorted(valleys, key=attrgetter("side", "t"))
    if len(valleys) < 2 or len(valleys[0].t) > 1:
        return valleys
    side, t = rows_at(valleys, 1)
    depths = np.array([valley.value for valley in valleys])
    between = problem.semis[0].values(point.full, side[1:], 0.5 * (t[:, 1:] + t[:, :-1]))
    dips = abs(between - np.maximum(depths[1:], depths[:-1]))
    is_same = (dips <= _RIPPLE * abs(point.f - depths).max()) & (np.diff(t[0]) < _NEAR)
    peaks = np.split(np.arange(side.size), 1 + (~is_same | (side[1:] != side[:-1])).nonzero()[0])
    return [valleys[each[depths[each].argmin()]] for each in peaks]
