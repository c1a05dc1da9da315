"""Following a crease in a box, where neither a quadratic nor a fixed pattern makes headway."""

import numpy as np

from ..._base.arrays import Array
from .valleys import Accuracy, RowValues, Valley

_ROUNDS = 150
_SAMPLES_PER_SIDE = 24
_STRIDES = 40
_ACROSS = np.linspace(-1.0, 1.0, 33)
_CLOSER = 14  # times that a line across the crease is sampled more finely


def follow_crease(valley: Valley, values_at: RowValues, accuracy: Accuracy) -> None:
    """Lower the valley onto the crease, and then along it."""
    normal = _settle(valley, values_at, accuracy)
    if normal.size > 1:
        _stride(valley, normal, values_at, accuracy)


def _settle(valley: Valley, values_at: RowValues, accuracy: Accuracy) -> Array:
    """Use clouds of samples that take on the shape of their own best points.

    Measuring those points from the old centre stretches the cloud along the way down. Returns the
    direction in which it ends up thinnest.
    """
    p = len(valley.t)
    count, random = _SAMPLES_PER_SIDE * p, np.random.default_rng(0)
    centre, shape = np.array(valley.t), 0.25 * valley.cell * np.eye(p)
    for _ in range(_ROUNDS):
        points = (centre + random.standard_normal((count, p)) @ shape).clip(0.0, 1.0)
        values = values_at(np.full(count, valley.side), points.T)
        best = values.argsort()[: count // 5]
        if values[best[0]] < valley.value:
            valley.t, valley.value = tuple(points[best[0]].tolist()), float(values[best[0]])
        if np.ptp(values) <= accuracy.tolerance(valley.side, valley.value):
            break
        moves = np.concatenate([(points[best] - centre) / best.size**0.5, 0.4 * shape])
        centre, shape = points[best].mean(axis=0), np.linalg.qr(moves)[1]
    return np.linalg.svd(shape)[2][-1]


def _stride(valley: Valley, normal: Array, values_at: RowValues, accuracy: Accuracy) -> None:
    """Step along each tangent and back onto the crease. A cloud cannot follow one that curves."""
    length = valley.cell
    for _ in range(_STRIDES):
        t, tolerance = np.array(valley.t), accuracy.tolerance(valley.side, valley.value)
        tangents = length * np.linalg.svd(normal[None])[2][1:]
        starts = t + np.concatenate([tangents, -tangents])
        ends, values = _lowest_across(starts, length * normal, valley.side, values_at, tolerance)
        best = int(values.argmin())
        if values[best] < valley.value - tolerance:
            valley.t, valley.value = tuple(ends[best].tolist()), float(values[best])
            move = ends[best] - t
            turned = normal - move * (normal.dot(move) / move.dot(move))
            if (size := np.linalg.norm(turned)) > 0.5:
                normal = turned / size
            length = min(1.5 * length, 0.05)
        elif values.max() <= valley.value + tolerance or length < 1e-6:
            return
        else:
            length /= 4.0


def _lowest_across(
    starts: Array, reach: Array, side: int, values_at: RowValues, tolerance: float
) -> tuple[Array, Array]:
    """Return the lowest point within `reach` of each start, either way, and its value."""
    each, sides = np.arange(len(starts)), np.full(len(starts) * _ACROSS.size, side)
    for _ in range(_CLOSER):
        points = (starts[:, None] + _ACROSS[:, None] * reach).clip(0.0, 1.0)
        values = values_at(sides, points.reshape(sides.size, -1).T).reshape(len(starts), -1)
        best = values.argmin(axis=1)
        starts, reach = points[each, best], reach * (_ACROSS[1] - _ACROSS[0])
        if np.ptp(values, axis=1).max() <= 10 * tolerance:
            break
    return starts, values[each, best]
