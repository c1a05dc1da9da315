"""Reusing the Jacobian of a constraint that is linear in x, and so depends on w alone."""

import numpy as np

from .._arrays import EPS, Array, Indices

_LARGEST = 3000  # nodes, past which the weights cost more than they save


class JacobianTable:
    """The Jacobian at nodes that crowd like Chebyshev's, and the polynomial through them.

    SciPy's BarycentricInterpolator would do, but it shuffles the nodes at random.
    """

    def __init__(self, nodes: Array, jacobian: Array) -> None:
        """`jacobian` has shape (sides, nodes, n)."""
        self._nodes, self._jacobian = nodes, jacobian
        logs = np.log(abs(nodes[:, None] - nodes) + np.eye(nodes.size)).sum(axis=1)
        self._weights = np.exp(logs.min() - logs)
        self._weights[1::2] *= -1.0

    @staticmethod
    def suits(skeleton: Array) -> bool:
        return len(skeleton) == 1 and skeleton.size <= _LARGEST

    def rows(self, side: Indices, t: Array) -> Array:
        gaps = t[0, :, None] - self._nodes
        gaps[gaps == 0.0] = 1e-200  # so that a node's own weight swamps the others
        shares = self._weights / gaps
        shares /= shares.sum(axis=1, keepdims=True)
        if len(self._jacobian) == 1:
            return shares.dot(self._jacobian[0])
        rows = np.empty((side.size, self._jacobian.shape[2]))
        for each, jacobian in enumerate(self._jacobian):
            rows[side == each] = shares[side == each].dot(jacobian)
        return rows


def misfits(
    jacobian: Array, values: Array, x: Array, move: Array, moved: Array, tolerance: float
) -> Indices:
    """The rows that fail to predict how `values` at x become `moved` at x + move."""
    slopes = abs(jacobian)
    size = slopes.dot(abs(move))
    allowed = tolerance * (size + 1e-3 * size.max()) + 100 * EPS * (
        slopes.dot(abs(x)) + abs(values)
    )
    return (~(abs(moved - values - jacobian.dot(move)) <= allowed)).nonzero()[0]
