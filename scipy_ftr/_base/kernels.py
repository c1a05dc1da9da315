"""The array operations of the inner loop.

On a small problem an operation costs what its call costs, and a direct call of BLAS costs a third
of NumPy's. BLAS refuses empty arrays, hence the guards.
"""

from collections.abc import Callable
from math import inf, nan
from typing import Any

import numpy as np
from scipy.linalg.blas import dasum, ddot, dger, dnrm2, idamax
from scipy.linalg.lapack import dgeqp3, dgesdd, dposv, dpotrf, dsyevd, dtrtri

from .arrays import Array, Indices, read_only

# NumPy converts a Python float anew in each call, which costs more than the arithmetic.
HALF, ONE, MINUS_ONE, TWO = (read_only(np.array(value)) for value in (0.5, 1.0, -1.0, 2.0))

# These two are so frequent that they go unguarded.
dot: Callable[[Array, Array], float] = ddot
euclidean: Callable[[Array], float] = dnrm2


def smallest(values: Array) -> float:
    """Return the least entry, or inf if there is none; NaN if any entry is."""
    return values.item(values.argmin()) if values.size else inf


def largest(values: Array) -> float:
    """Return the largest entry, or 0 if that is larger; NaN if any entry is."""
    top = values.item(values.argmax()) if values.size else 0.0
    return 0.0 if top < 0.0 else top


def norm(vector: Array) -> float:
    """Return the infinity norm; NaN if any entry is."""
    if not vector.size:
        return 0.0
    return abs(vector.item(idamax(vector))) if dasum(vector) <= inf else nan


def is_nonzero(vector: Array) -> bool:
    return vector.size > 0 and dasum(vector) != 0.0


def is_finite(values: Array) -> bool:
    # The sum of finite values can overflow.
    return not values.size or dasum(values.ravel("K")) < inf or bool(np.isfinite(values).all())


def outer(column: Array, row: Array, factor: float = 1.0) -> Array:
    if not column.size:
        return np.zeros((0, row.size))
    return dger(factor, row, column).T


def with_diagonal(matrix: Array, diagonal: Array) -> Array:
    """Copy a square matrix, with another diagonal."""
    copy = matrix.copy()
    copy.ravel()[:: len(copy) + 1] = diagonal
    return copy


def is_definite(symmetric: Array) -> bool:
    """Say whether Cholesky's factorisation succeeds. Some builds of LAPACK let NaN through."""
    factor, failed = dpotrf(symmetric.T)
    return not failed and is_finite(factor.diagonal())


def inverse_factor(symmetric: Array) -> Array:
    """Invert the lower Cholesky factor of the largest leading block that has one."""
    factor, failed = dpotrf(symmetric, lower=True)
    if size := failed - 1 if failed else len(factor):
        inverse, failed = dtrtri(factor[:size, :size], lower=True)
        if not failed and is_finite(inverse):
            return inverse
    return factor[:0, :0]


def solve_definite(symmetric: Array, vector: Array) -> Array | None:
    """Solve a linear system, or return None if its matrix is not positive definite."""
    _, solution, failed = dposv(symmetric.T, vector)
    return None if failed or not is_finite(solution) else solution


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Return the rising eigenvalues of the symmetric part, and their vectors as columns.

    Both are NaN if they cannot be found. LAPACK gets no NaN, on which it can print or hang.
    """
    if is_finite(symmetric := 0.5 * matrix + 0.5 * matrix.T):
        values, vectors, failed = dsyevd(symmetric)
        if not failed:
            return values, vectors
    return np.full(len(matrix), nan), np.full(matrix.shape, nan)


def singular_triplets(matrix: Array, is_full: bool = False) -> tuple[Array, Array, Array]:
    """Return U, s and V' of a matrix that is not empty, or NaN as `eigenpairs` does."""
    if is_finite(matrix):
        left, values, right, failed = dgesdd(matrix, full_matrices=is_full)
        if not failed:
            return left, values, right
    (m, n), rank = matrix.shape, min(matrix.shape)
    return np.full((m, rank), nan), np.full(rank, nan), np.full((rank, n), nan)


def dual_basis(columns: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis of their span, and the D in it for which D'columns = I."""
    lengths = row_lengths(columns.T)
    Q, values, rows = singular_triplets(columns / lengths)
    return Q, (Q / values) @ rows / lengths


def row_lengths(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))


def independent_rows(matrix: Array, tolerance: float) -> Indices | None:
    """Choose a largest set of rows that are independent to a relative `tolerance`.

    None means that no row can be left out, as they are all independent or not all finite.
    """
    if not is_finite(matrix):
        return None
    R, order, *_, failed = dgeqp3(matrix.T)
    pivots = abs(R.diagonal())  # which decrease
    rank = np.count_nonzero(pivots > tolerance * pivots.item(0))
    return None if failed or rank == len(matrix) else order[:rank] - 1


def rows_of(matrix: Array) -> list[Array]:
    """List the rows. Iterating over an array is slower, as it ends with an exception."""
    return list(map(matrix.__getitem__, range(len(matrix))))


def stacked(parts: list[Any]) -> Any:
    """Concatenate, but without a copy where a lone part follows an empty one or none."""
    if len(parts) == 1 or (len(parts) == 2 and not len(parts[0])):
        return parts[-1]
    return np.concatenate(parts)


def in_axes(axes: Array, moves: Array) -> Array:
    """Solve a system whose rows may be in very different units, which would mislead the pivots."""
    units = np.ldexp(1.0, np.frexp(abs(axes).max(axis=1, keepdims=True))[1])
    return np.asarray(np.linalg.solve(axes / units, moves / units), float)


def inverse(axes: Array) -> Array:
    return in_axes(axes, np.eye(len(axes)))
