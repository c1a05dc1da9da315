"""Following a crease in a box, where neither a quadratic nor a fixed pattern makes headway."""

import numpy as np

from .valleys import Accuracy, RowValues, Valley

_ROUNDS = 150
_SAMPLES_PER_SIDE = 24


def follow_crease(valley: Valley, values_at: RowValues, accuracy: Accuracy) -> None:
    """Lower the valley with clouds of samples that take on the shape of their own best points.

    Measuring those points from the old centre stretches the cloud along the way down.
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
            return
        moves = np.concatenate([(points[best] - centre) / best.size**0.5, 0.4 * shape])
        centre, shape = points[best].mean(axis=0), np.linalg.qr(moves)[1]
