"""Matrices that are dense arrays on the dense path, and CSR arrays on the sparse one.

`A.dot(x)`, `y @ A`, `abs(A)`, `A[rows]` and `A[:, columns]` serve for both. These do the rest.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array, hstack, issparse, vstack

from .arrays import Array, Indices, Mask, real_array
from .kernels import outer, stacked, with_diagonal

Sparse: TypeAlias = Any  # a `csr_array`
Matrix: TypeAlias = Any  # an `Array` or a `csr_array`


class LowRank(NamedTuple):
    """R (I - QQ' + Q M Q') R, for a diagonal R, a few orthonormal columns Q and a definite M."""

    root: Array
    Q: Array
    M: Array

    def dot(self, d: Array) -> Array:
        t = (u := self.root * d).dot(self.Q)
        return self.root * (u + self.Q.dot(self.M.dot(t) - t))


@dataclass(slots=True)
class Quadratic:
    """A Hessian that is sparse or may be indefinite. Any other is a plain array."""

    matrix: Matrix
    low_rank: LowRank | None = None  # to be added

    def dot(self, d: Array) -> Array:
        product = self.matrix.dot(d)
        return product if self.low_rank is None else product + self.low_rank.dot(d)

    def __add__(self, other: Matrix) -> "Quadratic":
        return replace(self, matrix=self.matrix + like(self.matrix, other))


def is_sparse(matrix: Matrix) -> bool:
    return not isinstance(matrix, np.ndarray)


def real_matrix(value: Any, what: str) -> Matrix:
    """Convert as `real_array` does, but leave a sparse matrix sparse."""
    if not issparse(value) or value.ndim != 2:
        return real_array(value, what)
    if value.dtype.kind == "c" and value.imag.count_nonzero():
        raise ValueError(f"{what} is complex; take its real part or its absolute value.")
    if type(value) is csr_array and value.dtype == np.float64:
        matrix = with_entries(value, value.data.copy())
    else:
        matrix = csr_array(value.real, dtype=float, copy=True)
    matrix.sum_duplicates()
    return matrix


def as_sparse(matrix: Matrix) -> Sparse:
    return matrix if isinstance(matrix, csr_array) else csr_array(matrix)


def as_dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def like(model: Matrix, matrix: Matrix) -> Matrix:
    """Return `matrix`, stored as `model` is."""
    return as_sparse(matrix) if is_sparse(model) else as_dense(matrix)


def entries(matrix: Matrix) -> Array:
    """Return the entries that are stored."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def with_entries(matrix: Sparse, values: Array) -> Sparse:
    """Return the same pattern with other values, without the constructor's costly checks."""
    other = copy(matrix)
    other.data, other.indices, other.indptr = values, matrix.indices.copy(), matrix.indptr.copy()
    return other


def row_of_entries(matrix: Sparse) -> Indices:
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))


def diagonal_matrix(diagonal: Array) -> Sparse:
    places = np.arange(diagonal.size + 1, dtype=np.int32)
    return csr_array((diagonal.copy(), places[:-1].copy(), places), (diagonal.size,) * 2)


def scaled(matrix: Matrix, rows: Array, columns: Array | None = None) -> Matrix:
    """Return diag(rows) @ matrix @ diag(columns)."""
    if isinstance(matrix, np.ndarray):
        return matrix * (rows[:, None] if columns is None else outer(rows, columns))
    matrix = as_sparse(matrix)
    values = matrix.data * rows.repeat(np.diff(matrix.indptr))
    return with_entries(matrix, values if columns is None else values * columns[matrix.indices])


def plus_diagonal(matrix: Matrix, extra: Array | float) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return with_diagonal(matrix, matrix.diagonal() + extra)
    return matrix + diagonal_matrix(extra + np.zeros(matrix.shape[0]))


def stacked_rows(parts: list[Matrix]) -> Matrix:
    """Stack matrices by rows. The result is sparse if any part is."""
    if not any(map(is_sparse, parts)):
        return stacked(parts)
    parts = [as_sparse(part) for part in parts if part.shape[0]] or [as_sparse(parts[0])]
    return parts[0] if len(parts) == 1 else as_sparse(vstack(parts, "csr"))


def with_column(matrix: Matrix, value: float) -> Matrix:
    column = np.full((matrix.shape[0], 1), value)
    if is_sparse(matrix):
        return as_sparse(hstack([matrix, as_sparse(column)], "csr"))
    return np.append(matrix, column, axis=1)


def crowded_rows(matrix: Sparse) -> Mask:
    """Find the rows that a sparse factorisation must set apart, by the rule of AMD."""
    return np.diff(matrix.indptr) > 10 * matrix.shape[1] ** 0.5
