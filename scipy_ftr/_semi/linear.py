"""Reusing the Jacobian of a constraint that is linear in x, and so depends on w alone."""

import numpy as np

from .._base.arrays import Array, Indices
from .search.skeleton import Skeleton


class JacobianTable:
    """The Jacobian on a skeleton, which crowds like Chebyshev's nodes, and its interpolant."""

    def __init__(self, skeleton: Skeleton, jacobian: Array) -> None:
        """`jacobian` has shape (sides, nodes, n)."""
        self._skeleton, self._jacobian = skeleton, jacobian

    def rows(self, side: Indices, t: Array) -> Array:
        shares = self._skeleton.shares(t[0])
        if len(self._jacobian) == 1:
            return shares.dot(self._jacobian[0])
        rows = np.empty((side.size, self._jacobian.shape[2]))
        for each, jacobian in enumerate(self._jacobian):
            rows[side == each] = shares[side == each].dot(jacobian)
        return rows
