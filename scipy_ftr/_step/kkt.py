"""The optimality conditions of a QP as a linear system, and the parts of it that are active."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dpotrs

from .._base.arrays import Array, Mask
from .._base.factors import Solve, SymmetricFactors, with_update
from .._base.kernels import largest, norm, row_lengths, singular_triplets
from .._base.matrices import (
    LowRank,
    Matrix,
    diagonal_matrix,
    is_sparse,
    plus_diagonal,
    row_of_entries,
    scaled,
)

# On the diagonal of the scaled system. It lets rows be dependent, and any order of pivots serve.
_REGULARIZATION = 1e-11
_LEAST_DIAGONAL = 1e-3  # of the largest entry beside it
_REFINEMENTS = 12
_ROUNDING = 1e-15


class _System(Protocol):
    def dot(self, w: Array) -> Array: ...
    def factors(self, part: Mask, shift: Array) -> Solve | None: ...


class KKT:
    """K (x, z) = (Px + G'z, Gx). A mask over (x, z) picks the free variables and active rows.

    A sparse P may have `low_rank` added to it, and takes over the ordering of `earlier` factors.
    Only the latest factors of a sparse system can be used.
    """

    def __init__(
        self,
        P: Matrix,
        G: Matrix,
        low_rank: LowRank | None = None,
        earlier: SymmetricFactors | None = None,
    ) -> None:
        P = P if low_rank is None else plus_diagonal(P, low_rank.root**2)
        curvatures = abs(P.diagonal())
        # A diagonal that holds only a floor says nothing of the scale, which the other entries set.
        least = max(typical_curvature(curvatures, 1.0), _LEAST_DIAGONAL * _largest_coupling(P))
        columns = np.maximum(curvatures, least) ** -0.5
        lengths = np.sqrt((G * G).dot(columns**2))
        rows = 1.0 / np.where(lengths > 0.0, lengths, 1.0)
        self._n, self._scales = columns.size, np.concatenate([columns, rows])
        self._system: _System = (
            _SparseSystem(P, G, self._scales, earlier or SymmetricFactors())
            if is_sparse(P)
            else _DenseSystem(P, G, columns, rows)
        )
        if low_rank is not None and len(low_rank.M):
            U = np.zeros((self._scales.size, len(low_rank.M)), order="F")
            U[: self._n] = low_rank.Q * (low_rank.root * columns)[:, None]
            self._system = _Updated(self._system, U, low_rank.M - np.eye(len(low_rank.M)))
        self._known: dict[bytes, Solve | None] = {}

    def factors(self, part: Mask, shift: Array | None = None) -> Solve | None:
        """Factor that part, with `shift` added to the diagonal.

        None unless P is definite on the null space of its rows; if P is dense, then everywhere.
        """
        if shift is None and (key := part.tobytes()) in self._known:
            return self._known[key]
        self._known = {known: None for known, found in self._known.items() if found is None}
        if shift is not None:
            return self._system.factors(part, shift * self._scales**2)
        return self._known.setdefault(key, self._system.factors(part, np.zeros(part.size)))

    def solve(self, factors: Solve, part: Mask, right: Array, w: Array) -> tuple[Array, Array]:
        """Change that part of w until it meets Kw = right there. Returns w and right - Kw.

        Refinement undoes the regularization. Of several solutions it finds the nearest.
        """
        scales, at = self._scales, part.nonzero()[0]
        w, right, last = w / scales, right * scales, np.inf
        for count in range(_REFINEMENTS + 1):
            residual = right - self._system.dot(w)
            error = norm(wanted := residual[at])
            done = count > 1 and not _ROUNDING * norm(w[: self._n]) < error < 0.7 * last
            if done or count == _REFINEMENTS or not at.size:
                break
            w[at] += factors(wanted)
            last = error
        return w * scales, residual / scales

    def solve_once(self, factors: Solve, part: Mask, right: Array) -> Array:
        """Solve for a w that is 0 outside that part, by the factors alone, with any shift."""
        w = np.zeros(part.size)
        w[part] = factors((right * self._scales)[part])
        return w * self._scales


class _SparseSystem:
    def __init__(self, P: Matrix, G: Matrix, scales: Array, factors: SymmetricFactors) -> None:
        self._n, self._factors, self.dot = P.shape[0], factors, factors.dot
        factors.load(P, G, scales)
        is_variable = np.arange(scales.size) < self._n
        self._floor = np.where(is_variable, 1e-3 * _REGULARIZATION, -_REGULARIZATION)

    def factors(self, part: Mask, shift: Array) -> Solve | None:
        factors = self._factors
        if not factors.factorize(shift + self._floor, part):
            return None

        def solve(right: Array) -> Array:
            whole = np.zeros((part.size, *right.shape[1:]))
            whole[part] = right
            return factors.solve(whole)[part]

        return solve if (factors.pivots > 0.0).sum() == part[: self._n].sum() else None


class _DenseSystem:
    def __init__(self, P: Array, G: Array, columns: Array, rows: Array) -> None:
        self._P, self._G = scaled(P, columns, columns), scaled(G, rows, columns)

    def dot(self, w: Array) -> Array:
        x, z = np.split(w, [len(self._P)])
        return np.concatenate([self._P.dot(x) + z.dot(self._G), self._G.dot(x)])

    def factors(self, part: Mask, shift: Array) -> Solve | None:
        """Factor P and the Schur complement, by Cholesky's method."""
        free, active = (each.nonzero()[0] for each in np.split(part, [len(self._P)]))
        if not free.size:
            return np.zeros_like
        P = self._P.take(free, 0).take(free, 1)
        P.ravel()[:: free.size + 1] += shift[free]
        L, failed = dpotrf(P.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            return None
        if not active.size:
            return lambda right: dpotrs(L, right, lower=True)[0]
        A = self._G.take(active, 0).take(free, 1)
        W = solve_triangular(L, A.T, lower=True, check_finite=False, overwrite_b=True)
        complement = W.T.dot(W)
        floor = _REGULARIZATION + 10 * _ROUNDING * complement.diagonal()
        S, failed = dpotrf(plus_diagonal(complement, floor).T, lower=True, clean=False)

        def solve(right: Array) -> Array:
            y = solve_triangular(L, right[: free.size], lower=True, check_finite=False)
            z = dpotrs(S, y.dot(W) - right[free.size :], lower=True)[0]
            x = solve_triangular(L, y - W.dot(z), lower=True, trans=1, check_finite=False)
            return np.concatenate([x, z])

        return None if failed else solve


class _Updated:
    """K + U C U', for a few columns U, by Woodbury's identity. The update is taken to be convex."""

    def __init__(self, system: _System, U: Array, C: Array) -> None:
        self._system, self._U, self._C = system, U, C

    def dot(self, w: Array) -> Array:
        return self._system.dot(w) + self._U.dot(self._C.dot(w.dot(self._U)))

    def factors(self, part: Mask, shift: Array) -> Solve | None:
        if (plain := self._system.factors(part, shift)) is None or not part.any():
            return plain
        return with_update(plain, self._U[part], self._C)


def _largest_coupling(P: Matrix) -> float:
    """Return the largest entry of a sparse P that the diagonal does not account for."""
    if not is_sparse(P):
        return 0.0
    roots, sizes = np.sqrt(abs(P.diagonal())), abs(P.data)
    return largest(sizes[sizes > 2.0 * roots[row_of_entries(P)] * roots[P.indices]])


def typical_curvature(curvatures: Array, default: float) -> float:
    """Return the median of those that matter beside the upper tenth, unless all are 0."""
    if not (positive := np.sort(curvatures[curvatures > 0.0])).size:
        return default
    telling = positive[positive >= 1e-6 * positive[9 * positive.size // 10]]
    return float(telling[telling.size // 2])


def null_space_projector(
    rows: Matrix, free: Mask, dependence: float = 1e-6
) -> Callable[[Array], Array]:
    """Return the projector onto vectors that are orthogonal to the `rows`, and 0 outside `free`.

    The rows may be dependent, or none. Dense ones count as dependent to within `dependence`, and
    sparse ones to about 1e-6.
    """
    count, n = rows.shape
    if not (count and free.any()):
        return lambda v: v * free
    rows = scaled(rows, np.ones(count), free.astype(float))
    if not is_sparse(rows):
        _, values, basis = singular_triplets(rows / (row_lengths(rows)[:, None] + 1e-300))
        basis = basis[values > dependence * largest(values)]
        return lambda v: free * (v - basis.dot(v).dot(basis))
    system, part = KKT(diagonal_matrix(np.ones(n)), rows), np.append(free, np.ones(count, bool))
    if (factors := system.factors(part)) is None:  # the rows are not finite
        return np.zeros_like
    none = np.zeros(count)
    return lambda v: system.solve(factors, part, np.append(v, none), np.zeros(part.size))[0][:n]
