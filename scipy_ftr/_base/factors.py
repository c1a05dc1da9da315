"""Factors of sparse symmetric matrices, with the signs of their pivots."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from .arrays import Array, Indices
from .kernels import independent_rows, is_finite
from .matrices import Sparse, as_sparse, crowded_rows, plus_diagonal, scaled

# Of a Gram matrix with a unit diagonal: the least that rounding leaves of a pivot, and the least
# pivot that is told from it.
_GRAM_FLOOR, _GRAM_RESOLUTION = 1e-15, 1e-11


class SymmetricFactors:
    """LDL' with the pivots on the diagonal, whose signs are then those of the eigenvalues.

    Crowded rows are eliminated last, as SuperLU's ordering takes quadratic time over them.
    """

    def __init__(self, matrix: Sparse) -> None:
        """Raises RuntimeError if a pivot vanishes."""
        crowded = crowded_rows(matrix)
        self._border = crowded.nonzero()[0] if not crowded.all() else np.zeros(0, np.intp)
        if not self._border.size:
            self._inner, self.pivots = _diagonal_lu(matrix)
            return
        self._rest = (~crowded).nonzero()[0]
        self.pivots = np.empty(crowded.size)
        self._inner, self.pivots[self._rest] = _diagonal_lu(matrix[self._rest][:, self._rest])
        edge = matrix[self._border]
        self._edge = edge[:, self._rest]
        self._solved_edge = self._inner.solve(self._edge.toarray().T)
        complement = edge[:, self._border].toarray() - self._edge @ self._solved_edge
        self._outer, self.pivots[self._border] = _diagonal_lu(as_sparse(complement))

    def solve(self, right: Array) -> Array:
        if not self._border.size:
            return self._inner.solve(right)
        inner = self._inner.solve(right[self._rest])
        solution = np.empty(right.shape)
        solution[self._border] = outer = self._outer.solve(right[self._border] - self._edge @ inner)
        solution[self._rest] = inner - self._solved_edge.dot(outer)
        return solution


def factorize(symmetric: Sparse) -> SymmetricFactors | None:
    """None if a pivot vanishes."""
    try:
        return SymmetricFactors(symmetric)
    except RuntimeError:
        return None


def is_dominant(symmetric: Sparse) -> bool:
    """Whether the diagonal outweighs the rest of each row, which shows it to be semidefinite."""
    diagonal = symmetric.diagonal()
    return bool((abs(symmetric).dot(np.ones(diagonal.size)) <= (2.0 + 1e-14) * diagonal).all())


def is_sparse_definite(symmetric: Sparse) -> bool:
    factors = factorize(symmetric)
    return factors is not None and factors.pivots.min() > 0.0


def independent_sparse_rows(matrix: Sparse, tolerance: float) -> Indices | None:
    """As `independent_rows`. A pivot of AA' is a row's squared distance from those before it.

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
    if (factors := factorize(gram)) is None or (apart := factors.pivots > least).all():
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


def _diagonal_lu(symmetric: Sparse) -> tuple[Any, Array]:
    """SuperLU's factors, and the pivot of each row. Narrow panels halve its time on these."""
    symmetric.sum_duplicates()
    columns, starts = (np.asarray(each, np.intc) for each in (symmetric.indices, symmetric.indptr))
    if not is_finite(symmetric.data):
        raise RuntimeError("An entry is not finite.")
    lu = splu(
        csc_array((symmetric.data, columns, starts), symmetric.shape),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    if not np.array_equal(lu.perm_r, lu.perm_c):
        raise RuntimeError("A pivot is off the diagonal.")
    return lu, lu.U.diagonal()[lu.perm_c]
