"""The maximum of a function of w, also on infinite intervals and boxes of many sides."""

import itertools

import numpy as np
from scipy.ndimage import maximum_filter

_POINTS_PER_SIDE = {2: 601, 3: 61, 4: 21, 5: 11}
_POINTS_PER_CALL = 20_000
_PEAKS_ON_A_LINE, _PEAKS_IN_A_BOX = 700, 175  # that are refined


def highest(fun, interval, kinks=(), m=60_001):
    """Over w, and over the entries of `fun`. NaN counts as infinite."""

    def height(w):
        batches = np.array_split(w, 1 + w.shape[-1] // _POINTS_PER_CALL, axis=-1)
        with np.errstate(all="ignore"):
            values = np.concatenate([np.atleast_2d(fun(batch)).max(axis=0) for batch in batches])
        return np.where(np.isnan(values), np.inf, values)

    if np.ndim(interval) == 1:
        return _on_a_line(height, interval, kinks, m)
    return _in_a_box(height, np.array(interval, float))


def _nodes(interval, m, kinks=()):
    """Even ones, and more that crowd towards the ends and the kinks."""
    a, b = interval
    if b == np.inf or 0 < 1e3 * a < b:
        return np.unique(np.r_[a, np.geomspace(a or 1e-9, min(b, 1e12), m)])
    near = (b - a) * np.geomspace(1e-16, 1, m // 20)
    parts = [np.linspace(a, b, m), a + (b - a) * np.sin(np.linspace(0, np.pi / 2, m // 4)) ** 2]
    parts += [np.r_[centre - near, centre, centre + near] for centre in (a, b, *kinks)]
    return np.unique(np.clip(np.concatenate(parts), a, b))


def _on_a_line(height, interval, kinks, m):
    """A scan, then ever finer ones round each peak."""
    w = _nodes(interval, m, kinks)
    values = height(w)
    peaks = _peaks(values)
    # Rounding makes many peaks where nodes crowd, so only the highest in each small cell counts.
    cells = np.searchsorted(_nodes(interval, 4001)[::3], w[peaks])
    peaks = peaks[np.sort(np.unique(cells, return_index=True)[1])][:_PEAKS_ON_A_LINE]
    low, high = w[np.maximum(peaks - 1, 0)], w[np.minimum(peaks + 1, w.size - 1)]
    top, each = values.max(), np.arange(peaks.size)
    for _ in range(10):
        trials = np.linspace(low, high, 9).T
        values = height(trials.ravel()).reshape(trials.shape)
        top, best = max(top, values.max()), values.argmax(axis=1)
        low, high = trials[each, np.maximum(best - 1, 0)], trials[each, np.minimum(best + 1, 8)]
    return float(top)


def _in_a_box(height, box):
    """A scan, then a pattern search from each peak."""
    sides, size = len(box), _POINTS_PER_SIDE[len(box)]
    low, high = box.T[:, :, None]

    def at(t):
        return height(np.clip(low + (high - low) * t.reshape(sides, -1), low, high))

    t = np.indices((size,) * sides).reshape(sides, -1) / (size - 1)
    values = at(t)
    peaks = _peaks(values.reshape((size,) * sides))[:_PEAKS_IN_A_BOX]
    t, top, reach = t[:, peaks], values[peaks], np.full(peaks.size, 0.5 / size)
    pattern = np.array(list(itertools.product([0, -1, 1], repeat=sides))).T
    for _ in range(60):
        if not (live := np.flatnonzero(reach > 1e-8)).size:
            break
        trials = np.clip(t[:, live, None] + reach[live, None] * pattern[:, None], 0, 1)
        values = at(trials).reshape(live.size, -1)
        reach[live[values.max(axis=1) <= top[live]]] /= 3
        t[:, live] = trials[:, np.arange(live.size), values.argmax(axis=1)]
        top[live] = np.maximum(top[live], values.max(axis=1))
    return float(top.max())


def _peaks(values):
    """The flat indices of the samples that no neighbour exceeds, highest first."""
    peaks = np.flatnonzero(values >= maximum_filter(values, 3, mode="nearest"))
    return peaks[np.argsort(-values.ravel()[peaks], kind="stable")]
