"""The linear system of a QP with equalities alone, dense or sparse."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse import csr_array

from .._base.arrays import Array, Mask
from .._base.factors import factorize
from .._base.kernels import largest, norm
from .._base.matrices import (
    Matrix,
    Sparse,
    diagonal_matrix,
    is_sparse,
    like,
    plus_diagonal,
    row_of_entries,
    scaled,
)

# On the diagonal of the scaled system. It lets rows be dependent, and any order of pivots serve.
_REGULARIZATION = 1e-11
_REFINEMENTS = 12
_ROUNDING = 1e-15

_Solve = Callable[[Array, Array], tuple[Array, Array]]


class KKT:
    """Px + A'z = r and Ax = b.

    `is_convex` says whether P is definite on the null space of A; if dense, then everywhere. Only
    such a system can be solved.
    """

    def __init__(self, P: Matrix, A: Matrix) -> None:
        curvatures = abs(P.diagonal())
        self._columns = np.maximum(curvatures, typical_curvature(curvatures, 1.0)) ** -0.5
        lengths = np.sqrt((A * A).dot(self._columns**2))
        self._rows = 1.0 / np.where(lengths > 0.0, lengths, 1.0)
        self._P = scaled(P, self._columns, self._columns)
        self._A = scaled(A, self._rows, self._columns)
        self._solve = (_sparse_solver if is_sparse(P) else _dense_solver)(self._P, self._A)
        self.is_convex = self._solve is not None

    def solve(self, r: Array, b: Array, near: Array) -> tuple[Array, Array]:
        """x and z. Refinement undoes the regularization, and finds the z nearest to `near`."""
        assert self._solve is not None
        P, A, transposed = self._P, self._A, self._A.T
        r, b = r * self._columns, b * self._rows
        x, z, last = np.zeros(r.size), near / self._rows, np.inf
        for count in range(_REFINEMENTS):
            dual, primal = r - P.dot(x) - transposed.dot(z), b - A.dot(x)
            error = max(norm(dual), norm(primal))
            if count > 1 and not _ROUNDING * norm(x) < error < 0.7 * last:
                break
            dx, dz = self._solve(dual, primal)
            x, z, last = x + dx, z + dz, error
        return x * self._columns, z * self._rows


def typical_curvature(curvatures: Array, default: float) -> float:
    """The median of those that are not negligible beside the upper tenth, unless all are 0."""
    if not (positive := np.sort(curvatures[curvatures > 0.0])).size:
        return default
    telling = positive[positive > 1e-6 * positive[9 * positive.size // 10]]
    return float(telling[telling.size // 2])


def null_space_projector(rows: Matrix, free: Mask) -> Callable[[Array], Array]:
    """v -> the nearest vector that is orthogonal to the `rows`, and 0 outside `free`.

    The rows may be dependent, or none. They count as dependent to about 1e-6.
    """
    at = free.nonzero()[0]
    rows = rows[:, at]
    project = None
    if rows.shape[0] and at.size:
        project = (_sparse_projector if is_sparse(rows) else _dense_projector)(rows)

    def projected(v: Array) -> Array:
        result = np.zeros(v.size)
        result[at] = v[at] if project is None else project(v[at])
        return result

    return projected


def _dense_projector(rows: Array) -> Callable[[Array], Array]:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    _, values, basis = np.linalg.svd(rows / np.where(lengths, lengths, 1.0), full_matrices=False)
    basis = basis[values > 1e-6 * largest(values)]
    return lambda v: v - basis.dot(v).dot(basis)


def _sparse_projector(rows: Sparse) -> Callable[[Array], Array]:
    count, n = rows.shape
    system = KKT(like(rows, diagonal_matrix(np.ones(n))), rows)
    if not system.is_convex:  # the rows are not finite
        return np.zeros_like
    return lambda v: system.solve(v, np.zeros(count), np.zeros(count))[0]


def _sparse_solver(P: Sparse, A: Sparse) -> _Solve | None:
    count, n = A.shape
    i, j, own = n + row_of_entries(A), A.indices, np.arange(n + count)
    diagonal = np.where(own < n, 1e-3 * _REGULARIZATION, -_REGULARIZATION)
    values = np.concatenate([P.data, A.data, A.data, diagonal])
    places = np.concatenate([row_of_entries(P), i, j, own]), np.concatenate([P.indices, j, i, own])
    factors = factorize(csr_array((values, places), (own.size, own.size)))
    if factors is None or np.count_nonzero(factors.pivots > 0.0) != n:
        return None

    def solve(r: Array, b: Array) -> tuple[Array, Array]:
        both = factors.solve(np.concatenate([r, b]))
        return both[:n], both[n:]

    return solve


def _dense_solver(P: Array, A: Array) -> _Solve | None:
    """By the Cholesky factors of P and of the Schur complement."""
    L, failed = dpotrf(P.T, lower=True)
    if failed:
        return None
    if not len(A):
        return lambda r, b: (dpotrs(L, r, lower=True)[0], b)
    W = solve_triangular(L, A.T, lower=True, check_finite=False)
    complement = W.T.dot(W)
    floor = _REGULARIZATION + 10 * _ROUNDING * complement.diagonal()
    S, failed = dpotrf(plus_diagonal(complement, floor).T, lower=True)
    if failed:
        return None

    def solve(r: Array, b: Array) -> tuple[Array, Array]:
        y = solve_triangular(L, r, lower=True, check_finite=False)
        z = dpotrs(S, y.dot(W) - b, lower=True)[0]
        return solve_triangular(L, y - W.dot(z), lower=True, trans=1, check_finite=False), z

    return solve
