"""Nodes on an interval, and the valleys of values sampled on them.

A quartic through five samples locates a smooth valley. Where none fits, as at a kink or a narrow
peak, the bracket is sampled eight times as finely, all valleys in one call, until one does.
"""

from itertools import pairwise

import numpy as np

from ..._base.arrays import Array, Indices
from .crowd import locate_crowd
from .domain import Domain
from .quartic import lowest_point, quartic
from .valleys import Accuracy, Offset, RowValues, Valley, most_promising, offset_distance

_ROUNDS = 20
_FEW = 16  # valleys
_CROWD = 64  # valleys, past which arrays are quicker than a loop
_HALF = [k / 8 for k in range(1, 9)]
_WINDOW = 2 * len(_HALF) + 1

_Bracket = tuple[Valley, float, float]  # and its neighbouring samples


class Line:
    def __init__(self, nodes: Array) -> None:
        self._nodes, self.size = nodes, nodes.size

    def w(self, domain: Domain) -> Array:
        return domain.to_w(self._nodes[None])

    def t(self, index: Indices) -> Array:
        return self._nodes[None, index]

    def skeleton(self, count: int) -> Indices:
        """Return about `count` of the nodes, with both ends."""
        kept = max(2, min(count, self.size))
        return (np.arange(kept) * ((self.size - 1) / (kept - 1)) + 0.5).astype(np.intp)

    def valleys(
        self, values: Array, most: int, values_at: RowValues, accuracy: Accuracy | None
    ) -> list[Valley]:
        """Return the `most` lowest or more, left at their nodes if no `accuracy` is asked for."""
        nodes, size = self._nodes, self.size
        valleys, brackets, dips = [], [], _dips(values, most, accuracy)
        if accuracy and len(dips) > _CROWD and size >= 5:
            return locate_crowd(nodes, values, np.array(dips), values_at, accuracy)
        # Samples of a fast ripple can alias into a smooth curve that is not there.
        trusted = len(dips) <= _FEW and not (accuracy and accuracy.locates_exactly)
        for flat in dips:
            side, index = divmod(flat, size)
            five = slice(first := _first_of_five(index, size), first + 5)
            ts, samples, best = nodes[five].tolist(), values[side, five].tolist(), index - first
            t, (below, above) = ts[best], _neighbours(ts, best)
            valleys.append(valley := Valley(side, (t,), samples[best], max(t - below, above - t)))
            if accuracy and not (
                size >= 5 and _settle(valley, ts, samples, best, accuracy, trusted)
            ):
                brackets.append((valley, below, above))
        for _ in range(_ROUNDS):
            if not (brackets and accuracy):
                break
            brackets = _zoom(brackets, values_at, accuracy)
        return valleys


def _dips(values: Array, most: int, accuracy: Accuracy | None) -> list[int]:
    """Return the flat positions of the samples that neither neighbour undercuts."""
    samples, size = values.ravel(), values.shape[1]
    falls = np.empty(samples.size + 1, bool)
    falls[0], falls[-1] = True, False
    np.less(samples[1:], samples[:-1], falls[1:-1])  # strict, so that a plateau counts once
    is_dip = falls[:-1] > falls[1:]
    if len(values) > 1:  # the last sample of one side is no neighbour of the next side's first
        is_dip[::size], is_dip[size - 1 :: size] = ~falls[1::size], falls[size - 1 :: size]
    flat = is_dip.nonzero()[0]
    if flat.size > most:
        side, index = np.divmod(flat, size)
        higher = np.maximum(samples[flat - (index > 0)], samples[flat + (index < size - 1)])
        flat = flat[most_promising(side, samples[flat], higher - samples[flat], most, accuracy)]
    return flat.tolist()


def _first_of_five(i: int, size: int) -> int:
    """Return the first of the five samples around sample i."""
    return 0 if i < 2 or size < 5 else i - 2 if i < size - 2 else size - 5


def _neighbours(ts: list[float], i: int) -> tuple[float, float]:
    return ts[i - 1 if i else 0], ts[i + 1 if i + 1 < len(ts) else i]


def _zoom(brackets: list[_Bracket], values_at: RowValues, accuracy: Accuracy) -> list[_Bracket]:
    """Sample each bracket, and return the narrower ones that are still unsettled."""
    windows = []
    for valley, below, above in brackets:
        t = valley.t[0]
        t = t if below < t < above else 0.5 * (below + above)
        inner = [t + (below - t) * k for k in _HALF[-2::-1]] + [t]
        windows.append([below, *inner, *(t + (above - t) * k for k in _HALF[:-1]), above])
    sides = np.array([valley.side for valley, _, _ in brackets]).repeat(_WINDOW)
    sampled = values_at(sides, np.array(windows).reshape(1, -1)).reshape(-1, _WINDOW).tolist()

    narrower = []
    for (valley, _, _), ts, samples in zip(brackets, windows, sampled, strict=True):
        valley.value = min(samples)
        best = samples.index(valley.value)
        valley.t, valley.zooms = (ts[best],), valley.zooms + 1
        five = slice(first := _first_of_five(best, _WINDOW), first + 5)
        if not (
            _settle(valley, ts[five], samples[five], best - first, accuracy)
            or _is_noise(samples, accuracy.noise(valley.side))
        ):
            narrower.append((valley, *_neighbours(ts, best)))
    return narrower


def _is_noise(samples: list[float], level: float) -> bool:
    if max(samples) - min(samples) > level:
        return False
    rises = [a < b for a, b in pairwise(samples)]
    return sum(a != b for a, b in pairwise(rises)) > _WINDOW // 3


def _settle(
    valley: Valley,
    ts: list[float],
    samples: list[float],
    best: int,
    accuracy: Accuracy,
    trusted: bool = True,
) -> bool:
    """Move the valley to the lowest point of the quartic, if that is accurate enough."""
    t, lowest, floor = ts[best], samples[best], accuracy.absolute[valley.side]
    if max(samples) - lowest < 1e-3 * floor:  # rounding, of which a flat stretch has many dips
        return True
    below, above = _neighbours(ts, best)
    cell = max(t - below, above - t)
    try:
        k1, k2, k3, k4 = quartic(ts, samples, t, cell)
    except ZeroDivisionError:  # floating point has no more numbers between the nodes
        return True
    misfit = abs(k3) + 2.0 * abs(k4)
    if (t == 0.0 and k1 > 2.0 * misfit) or (t == 1.0 and -k1 > 2.0 * misfit):
        return True
    tolerance = accuracy.tolerance(valley.side, lowest)
    if (valley.zooms > 1 or accuracy.locates_exactly) and lowest < 1e3 * abs(k2):
        tolerance = floor  # the gradient of a sharp valley depends on its exact place
    if not (trusted and k2 > 4.0 * misfit + 1e-3 * floor and abs(k1) <= 2.0 * k2):
        return misfit + abs(k1) + abs(k2) <= tolerance

    u, curvature = lowest_point(k1, k2, k3, k4)
    vertex = min(max(t + u * cell, below), above)
    u = (vertex - t) / cell
    doubt = 2.0 * abs(k4 * u)  # the last term's size stands for that of those left out
    if k4 * k4 > tolerance * k2 or (accuracy.is_final and doubt > tolerance):
        return False
    # Erring high, so that the filter never sees a violation that is not there.
    valley.value = min(lowest, lowest + u * (k1 + u * (k2 + u * (k3 + u * k4))) + doubt)
    valley.t = (vertex,)
    if 0.0 < vertex < 1.0:
        hop = offset_distance(cell)
        beside = vertex + hop if vertex < 0.5 else vertex - hop
        valley.offsets = [Offset((beside,), cell / (hop * curvature**0.5))]
    return True
