"""Points in a box of two or more dimensions, and the dips of values sampled on them."""

from itertools import product
from math import prod
from operator import getitem

import numpy as np
from scipy.spatial import KDTree

from ..._base.arrays import Array, Indices
from .descent import Dips
from .domain import Domain
from .line import Line
from .valleys import Accuracy, most_promising


class Grid:
    """Every combination of the nodes along each axis."""

    def __init__(self, axes: list[Array]) -> None:
        self._axes = axes
        self._shape = tuple(nodes.size for nodes in axes)
        self.size = prod(self._shape)
        self._cells = list(map(_cell_sizes, axes))

    def w(self, domain: Domain) -> Array:
        w = np.empty((len(domain.box), *self._shape))
        for i, (a, b) in enumerate(domain.box.tolist()):
            if a == b:
                w[i] = a
        for k, (i, axis) in enumerate(zip(domain.varying, domain.axes, strict=True)):
            w[i] = axis.to_w(self._axes[k]).reshape(-1, *[1] * (len(self._axes) - 1 - k))
        return w.reshape(len(w), -1)

    def t(self, index: Indices) -> Array:
        along = np.unravel_index(index, self._shape)
        return np.array([nodes[at] for nodes, at in zip(self._axes, along, strict=True)])

    def skeleton(self, count: int) -> Indices:
        """Return about `count` points spread over the grid, with its corners."""
        per_axis, chosen = round(count ** (1 / len(self._axes))), np.zeros(1, np.intp)
        for nodes in self._axes:
            chosen = (chosen[:, None] * nodes.size + Line(nodes).skeleton(per_axis)).ravel()
        return chosen

    def dips(self, values: Array, most: int, accuracy: Accuracy | None) -> Dips:
        """Return the `most` lowest, or more."""
        cube = values.reshape(-1, *self._shape)
        lowest = np.ones(cube.shape, bool)
        for axis in range(1, cube.ndim):
            before = (*[slice(None)] * axis, slice(None, -1))
            after = (*[slice(None)] * axis, slice(1, None))
            falls = cube[after] < cube[before]  # strict, so that a plateau counts once
            lowest[after] &= falls
            lowest[before] &= ~falls
        samples, flat = values.ravel(), lowest.ravel().nonzero()[0]
        if flat.size > most:
            side, rise = flat // self.size, self._rise(samples, flat)
            flat = flat[most_promising(side, samples[flat], rise, most, accuracy)]
        side, *along = np.unravel_index(flat, cube.shape)
        t, cell = (np.array(list(map(getitem, each, along))) for each in (self._axes, self._cells))
        return Dips(side, t, samples[flat], cell)

    def _rise(self, samples: Array, flat: Indices) -> Array:
        """Return the rise to the higher neighbour, summed over the axes."""
        rise = -len(self._axes) * samples[flat]
        for i, size in enumerate(self._shape):
            stride = prod(self._shape[i + 1 :])
            at = flat // stride % size
            back, forth = flat - stride * (at > 0), flat + stride * (at < size - 1)
            rise += np.maximum(samples[back], samples[forth])
        return rise


def _cell_sizes(nodes: Array) -> Array:
    """Return the distance from each node to the further of its neighbours."""
    gaps = np.zeros(nodes.size + 1)
    gaps[1:-1] = nodes[1:] - nodes[:-1]
    return np.maximum(gaps[1:], gaps[:-1])


class Cloud:
    """Scattered points, for dimensions in which a grid would be too large."""

    _CANDIDATES = 1000  # only the lowest points are compared, and only with one another

    def __init__(self, points: Array) -> None:
        self._points, self.size = points, points.shape[1]

    def w(self, domain: Domain) -> Array:
        return domain.to_w(self._points)

    def t(self, index: Indices) -> Array:
        return self._points[:, index]

    def skeleton(self, count: int) -> Indices:
        return np.arange(min(count, self.size))

    def dips(self, values: Array, most: int, accuracy: Accuracy | None) -> Dips:
        """Return the `most` lowest points that none of their nearest neighbours undercuts."""
        p, size = self._points.shape
        spacing = min(0.5, size ** (-1 / p))
        lowest = np.zeros(values.shape, bool)
        for side, samples in enumerate(values):
            low = samples.argsort(kind="stable")[: self._CANDIDATES]
            points = self._points.T[low]
            distance, rank = KDTree(points).query(points, min(p + 2, low.size))
            undercut = (rank < np.arange(low.size)[:, None]) & (distance < spacing * p**0.5)
            lowest[side, low[~undercut.any(axis=1)]] = True
        sides, index = lowest.nonzero()
        dips = Dips(sides, self.t(index), values[lowest], np.full((p, index.size), spacing))
        if index.size > most:
            dips = dips.take(most_promising(sides, dips.depth, np.zeros(index.size), most, None))
        return dips


Mesh = Line | Grid | Cloud


def quasi_random_points(p: int, count: int, seed: int) -> Array:
    """Return Sobol' points, some of them moved onto the faces, followed by the corners."""
    from scipy.stats import qmc  # slow to import, and needed only past three dimensions

    inner = qmc.Sobol(p, seed=seed).random_base2(max(1, (count - 1).bit_length()))
    # Worst cases often lie on a face, which points of the open cube never reach.
    inner[1::2] = (1.4 * inner[1::2] - 0.2).clip(0.0, 1.0)
    return np.concatenate([inner, list(product((0.0, 1.0), repeat=p))]).T.copy()
