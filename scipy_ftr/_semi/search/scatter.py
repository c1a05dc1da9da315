"""Samples of a region, inside it and on its boundary, and the dips of values sampled on them."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..._base.arrays import Array, Indices
from .region import Region

_ROOMY = 0.25  # the share of a mesh that must be inside, or else more samples are made
_TIGHTER = 0.5  # in volume, for a box around the region to be worth a mesh of its own
_LEAST_EXTENT = 1e-6
_SAME = 1e-7  # of the extent: many projections end at the same corner
_CANDIDATES = {1: 20_000, 2: 4_000, 3: 3_000}  # only the lowest samples are compared
_LEAST_CANDIDATES = 1_000


class Scatter:
    """Points t of one piece of a region, in no order."""

    def __init__(self, region: Region, piece: int, mesh: Array, projected: int) -> None:
        """Of the `mesh`, what is inside is kept, and about `projected` others are moved there."""
        self._region, self._piece = region, piece
        self._random = np.random.default_rng(mesh.shape[1])
        p, size = mesh.shape
        self.t, self.extent = self._from(mesh, projected), np.ones(p)
        if not self.t.size:
            return
        low, high = self.t[:p].min(axis=1), self.t[:p].max(axis=1)
        self.extent = np.maximum(high - low, _LEAST_EXTENT)
        if self.extent.prod() < _TIGHTER:
            low = np.maximum(low - 0.1 * self.extent, 0)
            high = np.minimum(high + 0.1 * self.extent, 1)
            closer = self._from(low[:, None] + (high - low)[:, None] * mesh, projected)
            self.t = np.concatenate([closer, self.t], axis=1)
        if p > 1 and self.t.shape[1] < _ROOMY * size + 2 * projected:
            self.t = np.concatenate([self.t, self._on_chords(size // 2)], axis=1)
        first = np.unique((self.t[:p].T / (_SAME * self.extent)).round(), True, axis=0)[1]
        self.t = self.t[:, self._random.permutation(first)]

    @cached_property
    def spacing(self) -> float:
        """This is roughly the distance between neighbours."""
        p, size = self.extent.size, self.t.shape[1]
        return float(np.linalg.norm(self.extent) * min(0.5, size ** (-1 / p)))

    def dips(self, t: Array, values: Array) -> tuple[Indices, Array]:
        """Return the points t that no near neighbour undercuts, and how much higher those get."""
        p = self.extent.size
        low = values.argsort(kind="stable")[: _CANDIDATES.get(p, _LEAST_CANDIDATES)]
        tree, dips = KDTree(points := t[:p, low].T / self.extent), np.arange(low.size)
        reach = 2.0 * self.spacing / np.linalg.norm(self.extent) * p**0.5
        # Along a boundary the samples form steps, past which only a wider look finds lower ones.
        for count in (2 * p + 3, 8 * p + 5):
            distance, rank = tree.query(points[dips], list(range(1, min(count, low.size) + 1)))
            is_dip = ~((rank < dips[:, None]) & (distance < reach)).any(axis=1)
            dips, rank = dips[is_dip], rank[is_dip]
        return low[dips], values[low[rank[:, : 2 * p + 3]]].max(axis=1) - values[low[dips]]

    def _from(self, mesh: Array, projected: int) -> Array:
        faces = self._region.faces(np.full(mesh.shape[1], self._piece), mesh)
        t, least = np.concatenate([mesh, np.zeros(faces.shape)]), faces.min(axis=0)
        outside = (least < 0.0).nonzero()[0]
        if not (outside.size and projected):
            return t[:, least >= 0.0]
        if outside.size > projected:  # near ones lead to every face, and far ones to the corners
            outside = outside[least[outside].argsort(kind="stable")]
            far = self._random.choice(outside[: -projected // 2], projected // 2, replace=False)
            outside = np.append(outside[-projected // 2 :], far)
        placed = self._region.place(np.full(outside.size, self._piece), t[:, outside])
        return np.concatenate([t[:, least >= 0.0], placed[:, ~np.isnan(placed[0])]], axis=1)

    def _on_chords(self, count: int) -> Array:
        """Sample between the known points, where far more fall inside than on a mesh."""
        p, known = self.extent.size, self.t.shape[1]
        u = self.t[:p, self._random.integers(known, size=count)]
        u += self._random.random(count) * (self.t[:p, self._random.integers(known, size=count)] - u)
        u[:, ::4] += self._random.random(u[:, ::4].shape[1]) * (u.mean(axis=1)[:, None] - u[:, ::4])
        return self._from(u.clip(0.0, 1.0), 0)
