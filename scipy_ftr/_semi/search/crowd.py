"""Locating hundreds of valleys on an interval at once, as a long spline or filter has.

A valley is settled by a quartic, as on a `Line`, or at a kink by the lines along its two flanks.
The last axis of every array here runs over the valleys.
"""

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from .quartic import lowest_point, quartic
from .valleys import KINK_ZOOMS, Accuracy, Offset, RowValues, Valley, offset_distance

_ROUNDS = 30
_WINDOW = np.arange(-4, 5)[:, None] / 4  # from a bracket's centre to its ends
_FIVE = np.arange(5)[:, None]


def locate_crowd(
    nodes: Array, values: Array, dips: Indices, values_at: RowValues, accuracy: Accuracy
) -> list[Valley]:
    """Locate many valleys at once.

    `dips` are flat positions in `values`, which has a row for each side.
    """
    side, index = np.divmod(dips, nodes.size)
    five = (index - 2).clip(0, nodes.size - 5) + _FIVE
    ts, samples, best = nodes[five], values[side, five], index - five[0]
    below, t, above = _bracket(ts, best)
    depth, cell = values[side, index], np.maximum(t - below, above - t)
    zooms, curvature, radius = np.zeros(side.size, int), np.zeros(side.size), cell.copy()
    floor, noise = np.array(accuracy.absolute)[side], accuracy.noise(side)

    # Samples of a fast ripple can alias, so the mesh settles nothing but rounding.
    going = (np.ptp(samples, axis=0) >= 1e-3 * floor).nonzero()[0]
    centre = _kink(ts, samples, best)[0][going]
    below, above = below[going], above[going]
    for _ in range(_ROUNDS):
        if not going.size:
            break
        centre = np.where((below < centre) & (centre < above), centre, 0.5 * (below + above))
        window = centre + _WINDOW * np.where(_WINDOW < 0.0, centre - below, above - centre)
        window[0], window[-1] = below, above
        sides = side[going].repeat(len(window))
        sampled = values_at(sides, window.T.reshape(1, -1)).reshape(-1, len(window)).T
        lowest, each = sampled.argmin(axis=0), np.arange(going.size)
        five = (lowest - 2).clip(0, len(window) - 5) + _FIVE
        ts, samples, best = window[five, each], sampled[five, each], lowest - five[0]
        below, t[going], above = _bracket(ts, best)
        depth[going], radius[going] = sampled[lowest, each], 0.5 * (above - below)
        zooms[going] += 1

        tolerance = accuracy.tolerances(side[going], depth[going])
        smooth, vertex, bottom, bend = _smooth(ts, samples, best, floor[going], tolerance, accuracy)
        settled = going[smooth]
        t[settled] = vertex[smooth]
        depth[settled] = bottom[smooth]
        curvature[settled] = bend[smooth]
        centre, least = _kink(ts, samples, best)
        spread = np.ptp(sampled, axis=0)
        is_flat = (spread <= floor[going]) | ((spread <= noise[going]) & _is_jagged(sampled))
        is_kink = ~(smooth | is_flat) & (depth[going] - least <= floor[going])
        at_end = (t[going] == 0.0) | (t[going] == 1.0)
        zooms[going[is_kink & ~at_end]] = KINK_ZOOMS
        left = ~(smooth | is_flat | is_kink) & (above - below > 1e-15)
        going, centre, below, above = going[left], centre[left], below[left], above[left]

    # A flat stretch has a dip at every other sample, and the lowest of them says it all.
    order = np.lexsort((depth, side))
    kept = zooms > 0
    kept[order[np.diff(side[order], prepend=-1) > 0]] = True
    side, t, depth, cell = side[kept], t[kept], depth[kept], cell[kept]
    zooms, curvature, radius = zooms[kept], curvature[kept], radius[kept]
    valleys = list(map(Valley, side.tolist(), zip(t.tolist()), depth.tolist(), cell.tolist()))
    for i, count in enumerate(zooms.tolist()):
        valleys[i].zooms = count
    for i in ((curvature > 0.0) & (t > 0.0) & (t < 1.0)).nonzero()[0].tolist():
        hop, at = offset_distance(radius.item(i)), t.item(i)
        beside = at + hop if at < 0.5 else at - hop
        valleys[i].offsets = [Offset((beside,), 1.0 / (hop * curvature.item(i) ** 0.5))]
    return valleys


def _bracket(ts: Array, best: Indices) -> tuple[Array, Array, Array]:
    """Return the best of five samples, between its neighbours."""
    each = np.arange(best.size)
    return ts[np.maximum(best - 1, 0), each], ts[best, each], ts[np.minimum(best + 1, 4), each]


def _smooth(
    ts: Array, samples: Array, best: Indices, floor: Array, tolerance: Array, accuracy: Accuracy
) -> tuple[Mask, Array, Array, Array]:
    """Say whether a quartic is accurate enough, and give its place, depth and curvature."""
    below, t, above = _bracket(ts, best)
    lowest, cell = samples.min(axis=0), np.maximum(t - below, above - t)
    k1, k2, k3, k4 = quartic(ts, samples, t, cell)
    if accuracy.locates_exactly:
        tolerance = np.where(lowest < 1e3 * abs(k2), floor, tolerance)
    u, bend = lowest_point(k1, k2, k3, k4)
    vertex = (t + u * cell).clip(below, above)
    u = (vertex - t) / cell
    doubt = 2.0 * abs(k4 * u)
    smooth = (k2 > 4.0 * (abs(k3) + 2.0 * abs(k4)) + 1e-3 * floor) & (abs(k1) <= 2.0 * k2)
    smooth &= doubt <= tolerance if accuracy.is_final else k4 * k4 <= tolerance * k2
    bottom = np.minimum(lowest, lowest + u * (k1 + u * (k2 + u * (k3 + u * k4))) + doubt)
    return smooth, vertex, bottom, bend / cell**2


def _kink(ts: Array, samples: Array, best: Indices) -> tuple[Array, Array]:
    """Return where the lines along the two flanks meet, and a convex valley's least value.

    The lines pass through the samples on either side of a cell, which bound the values within it.
    """
    slopes, each = np.diff(samples, axis=0) / np.diff(ts, axis=0), np.arange(best.size)
    place, least = ts[best, each], samples[best, each]
    for cell in (best - 1, best):
        at = cell.clip(0, 3)
        a = ts[at, each]
        b = ts[at + 1, each]
        from_a = samples[at, each]
        from_b = samples[at + 1, each]
        falling, rising = slopes[np.maximum(at - 1, 0), each], slopes[np.minimum(at + 1, 3), each]
        meet = (a + (from_b - from_a - rising * (b - a)) / (falling - rising)).clip(a, b)
        meet = np.where(at == 0, a, np.where(at == 3, b, np.where(falling < rising, meet, a)))
        left, right = from_a + falling * (meet - a), from_b + rising * (meet - b)
        bound = np.where(at == 0, right, np.where(at == 3, left, np.minimum(left, right)))
        lower = (at == cell) & (bound < least)
        place, least = np.where(lower, meet, place), np.where(lower, bound, least)
    return place, least


def _is_jagged(sampled: Array) -> Mask:
    rises = np.diff(sampled, axis=0) > 0.0
    return (rises[1:] != rises[:-1]).sum(axis=0) > len(sampled) // 3
