"""A few points of a scan's mesh, spread over the whole domain, that the QP may always draw on."""

from functools import cached_property

import numpy as np

from ..._base.arrays import Array, read_only
from .mesh import Mesh

_MOST_INTERPOLATED = 3000  # nodes, past which the weights cost more than they save


class Skeleton:
    def __init__(self, mesh: Mesh, size: int | None) -> None:
        """Without a `size` it is the whole mesh."""
        self.in_mesh = read_only(np.arange(mesh.size) if size is None else mesh.skeleton(size))
        self.t = read_only(mesh.t(self.in_mesh))  # (p, count)
        self.places = {point: i for i, point in enumerate(zip(*self.t.tolist(), strict=True))}
        self.interpolates = len(self.t) == 1 and self.t.size <= _MOST_INTERPOLATED

    def shares(self, t: Array) -> Array:
        """Row i turns values at these points into their polynomial's value at t[i].

        SciPy's BarycentricInterpolator would do, but it shuffles the nodes at random.
        """
        gaps = t[:, None] - self.t
        gaps += 1e-200  # so that at a node its own weight swamps the others
        shares = self._weights / gaps
        shares /= np.add.reduce(shares, 1, keepdims=True)
        return shares

    @cached_property
    def _weights(self) -> Array:
        logs = np.log(abs(self.t.T - self.t) + np.eye(self.t.size)).sum(axis=1)
        weights = np.exp(logs.min() - logs)
        weights[1::2] *= -1.0
        return read_only(weights)
