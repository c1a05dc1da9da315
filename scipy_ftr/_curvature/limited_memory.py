"""BFGS from the last few steps alone, for a large Hessian that is not sparse."""

from collections import deque
from math import isfinite

import numpy as np

from .._base.arrays import Array
from .._base.kernels import dot, euclidean, outer
from .._base.matrices import LowRank

_MEMORY = 8  # steps; each adds two dense rows to the QP
_LEAST_COSINE = 1e-6  # between s and y, below which the pair would make H nearly singular


class LimitedMemory:
    """A multiple of a diagonal, which the last step sets, updated with the pairs that are kept."""

    def __init__(self, diagonal: Array) -> None:
        self._root, self._multiple = np.sqrt(diagonal), 1.0
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self._rebuild()

    def dot(self, d: Array) -> Array:
        return self.low_rank.dot(d)

    def update(self, s: Array, y: Array) -> None:
        s, y = s * self._root, y / self._root
        along, lengths = dot(s, y), euclidean(s) * euclidean(y)
        if not (isfinite(lengths) and (squared := dot(s, s)) > 1e-290):
            return
        least = 1e-4 * self._multiple  # y may be mere noise, as on a linear problem
        if along > max(_LEAST_COSINE * lengths, least * squared):
            self._pairs.append((s, y))
            # The usual y'y / s'y damps steps too much, and s'y / s's has too many rejected.
            self._multiple = (dot(y, y) / along) ** 0.75 * (along / squared) ** 0.25
        else:  # there is no curvature to keep, so shed some
            self._pairs.clear()
            self._multiple = max(least, min(0.5 * self._multiple, lengths / squared), 1e-100)
        self._rebuild()

    def scale(self, factor: float) -> None:
        self._multiple *= factor
        self._rebuild()

    def _rebuild(self) -> None:
        """The updates all lie in the span of the pairs, where they are those of a small matrix."""
        root = self._root * self._multiple**0.5
        vectors = [v / euclidean(v) for pair in self._pairs for v in pair]
        Q = np.linalg.qr(np.transpose(vectors))[0] if vectors else np.zeros((root.size, 0))
        M = np.eye(Q.shape[1])
        for s, y in self._pairs:
            s, y = s.dot(Q), y.dot(Q) / self._multiple
            Ms = M.dot(s)
            M = M + outer(y, y, 1.0 / dot(s, y)) - outer(Ms, Ms, 1.0 / dot(s, Ms))
        self.low_rank = LowRank(root, Q, M)
