"""Factors of symmetric matrices, with the signs of their pivots."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import qdldl
from scipy.linalg.lapack import dgesv
from scipy.sparse import csc_matrix, csr_array

from .arrays import Array, Indices, Mask
from .assembly import Assembly, Placed
from .kernels import independent_rows, is_finite
from .matrices import (
    Sparse,
    as_sparse,
    crowded_rows,
    diagonal_matrix,
    plus_diagonal,
    scaled,
)

# Of a Gram matrix with a unit diagonal: the least that rounding leaves of a pivot, and the least
# pivot that is told from it.
_GRAM_FLOOR, _GRAM_RESOLUTION = 1e-15, 1e-11

Solve = Callable[[Array], Array]


class SymmetricFactors:
    """It factors K = [[P, G'], [G, 0]] plus a diagonal as LDL', by QDLDL.

    There is no pivoting, so the signs of D are those of the eigenvalues, and the ordering and the
    pattern of L serve for as long as the pattern of K stays the same.
    """

    pivots: Array  # in the order of elimination
    operations: float  # the multiplications that a factorisation takes

    def __init__(self) -> None:
        self._assembly, self._indices = Assembly(), None
        self._solver: Any = None
        self._identity: Sparse | None = None

    def load(self, P: Sparse, G: Sparse | None = None, scales: Array | None = None) -> None:
        """Take new matrices, with the rows and columns of K multiplied by `scales`."""
        n = P.shape[0]
        size = n + (0 if G is None else G.shape[0])
        if self._identity is None or self._identity.shape[0] != size:
            self._identity = diagonal_matrix(np.zeros(size))

        def lower_triangle(part: int, i: Indices, j: Indices) -> Iterator[Placed]:
            yield Placed(i + n, j) if part == 2 else Placed(i, np.where(j <= i, j, -1))

        parts = [self._identity, P] + ([] if G is None else [G])
        values = self._assembly.values(parts, (size, size), lower_triangle)
        if self._indices is not self._assembly.indices:
            self._take_pattern(size)
        if scales is not None:
            values *= scales[self._rows] * scales[self._indices]
        self._lower.data = self._upper.data = values
        self._diagonal = values[self._on_diagonal]

    def dot(self, w: Array) -> Array:
        return self._lower @ w + self._upper @ w - self._diagonal * w

    def factorize(self, extra: Array | float = 0.0, part: Mask | None = None) -> bool:
        """Factor K plus an `extra` diagonal, and say whether no pivot has vanished.

        Outside a `part`, minus the identity takes the place of K.
        """
        values, diagonal = self._lower.data.copy(), self._diagonal + extra
        if part is not None:
            values *= part[self._rows] & part[self._indices]
            diagonal = np.where(part, diagonal, -1.0)
        values[self._on_diagonal] = diagonal
        self._shifted.data = values
        if not is_finite(values):
            return False
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._shifted, upper=True)
            else:
                self._solver.update(self._shifted, upper=True)
        except RuntimeError:
            return False
        L, self.pivots, self._order = self._solver.factors()
        if not self.operations:
            self.operations = 0.5 * float(np.square(np.diff(L.indptr), dtype=float).sum())
        return is_finite(self.pivots) and bool(self.pivots.all())

    def solve(self, right: Array) -> Array:
        if right.ndim == 1:
            return self._solver.solve(right)
        return np.transpose([self._solver.solve(column) for column in right.T.copy()])

    def pivots_by_row(self) -> Array:
        return self.pivots[np.argsort(self._order)]

    def _take_pattern(self, size: int) -> None:
        self._indices, indptr = self._assembly.indices, self._assembly.indptr
        pattern = np.zeros(indptr[-1]), self._indices, indptr
        self._lower = csr_array(pattern, (size, size))
        self._upper, self._shifted = (csc_matrix(pattern, (size, size)) for _ in range(2))
        self._rows, self._on_diagonal = np.arange(size).repeat(np.diff(indptr)), indptr[1:] - 1
        self._solver, self.operations = None, 0.0


def factorize(symmetric: Sparse) -> SymmetricFactors | None:
    """Return the factors of one matrix, unless a pivot vanishes."""
    factors = SymmetricFactors()
    factors.load(as_sparse(symmetric))
    return factors if factors.factorize() else None


def with_update(solve: Solve, U: Array, C: Array) -> Solve | None:
    """Turn a solver for K into one for K + UCU', by Woodbury's identity."""
    solved = solve(U)
    _, _, weights, failed = dgesv(np.eye(len(C)) + C.dot(U.T.dot(solved)), C)

    def updated(right: Array) -> Array:
        w = solve(right)
        return w - solved.dot(weights.dot(w.dot(U)))

    return None if failed else updated


def is_dominant(symmetric: Sparse) -> bool:
    """Say whether the diagonal dominates, which shows the matrix to be semidefinite."""
    diagonal = symmetric.diagonal()
    return bool((abs(symmetric).dot(np.ones(diagonal.size)) <= (2.0 + 1e-14) * diagonal).all())


def is_sparse_definite(symmetric: Sparse) -> bool:
    factors = factorize(symmetric)
    return factors is not None and factors.pivots.min() > 0.0


def independent_sparse_rows(matrix: Sparse, tolerance: float) -> Indices | None:
    """Find independent rows. A pivot of AA' is a row's squared distance from those before it.

    Crowded columns would fill AA', so they are left out, and then asked about the rows in doubt.
    """
    count, n = matrix.shape
    if not count:
        return None
    matrix = scaled(matrix, (matrix * matrix).dot(np.ones(n)) ** -0.5)
    crowded = crowded_rows(as_sparse(matrix.T))
    thin = matrix[:, (~crowded).nonzero()[0]] if crowded.any() else matrix
    gram = plus_diagonal(as_sparse(thin @ thin.T), _GRAM_FLOOR)
    least = max(tolerance**2, _GRAM_RESOLUTION)
    if (factors := factorize(gram)) is None or (apart := factors.pivots_by_row() > least).all():
        return None
    kept, doubtful = apart.nonzero()[0], (~apart).nonzero()[0]
    if crowded.any():
        columns = matrix[:, crowded.nonzero()[0]].toarray()
        left = columns[doubtful]
        if kept.size and (factors := factorize(gram[kept][:, kept])):
            left = left - gram[doubtful][:, kept] @ factors.solve(columns[kept])
        if (longest := np.linalg.norm(left, axis=1).max()) > least**0.5:
            chosen = independent_rows(left, least**0.5 / longest)
            kept = np.union1d(kept, doubtful if chosen is None else doubtful[chosen])
    return None if kept.size == count else kept
