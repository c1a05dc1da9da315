"""Newton's system [[H + diag(top), A'], [A, -diag(bottom)]], and the shift that makes it convex.

It is scaled so that a unit move of any variable or multiplier is about as significant.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..._base.arrays import Array
from ..._base.factors import Solve, SymmetricFactors, with_update
from ..._base.kernels import dot, euclidean, is_finite
from ..._base.matrices import Matrix, Quadratic, as_dense, as_sparse, is_sparse, scaled

_LEAST_SHIFT = 1e-12  # which is always there, so that a flat direction gives a finite step
# Regularisations let the pivots come in any order, and refinement undoes them. They start low, as
# the rows of a fine mesh are nearly dependent, and are raised for as long as refinement fails. A
# dense system adds the squares of its rows to H, and so needs a larger one.
_OF_VARIABLES, _OF_SPARSE_ROWS, _OF_DENSE_ROWS = 1e-10, 1e-11, 1e-8
_BOOST, _MOST_BOOST = 30.0, 100.0
_REFINEMENTS = 5
_ACCURATE, _USABLE = 1e-8, 1e-4  # relative residuals
_DENSE_SPEED = 10.0  # of LAPACK's multiplications, over those of a sparse factorisation
# The search for a shift is that of Wächter and Biegler (2006), section 3.1.
_FIRST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e20
_FALL, _RISE, _FIRST_RISE = 3.0, 8.0, 100.0


class NewtonSystem:
    """Sparse factors keep their pattern from point to point. LAPACK takes over if they fill up."""

    def __init__(self) -> None:
        self.shift = 0.0  # of H, in the latest factors
        self.least_shift = 0.0
        self._sparse, self._is_full = SymmetricFactors(), False
        self._last_shift, self._stays_shifted, self._boost = 0.0, False, 1.0

    def load(self, hessian: Array | Quadratic, A: Matrix, columns: Array, rows: Array) -> None:
        """Take the matrices of a new point, and the scales of the variables and the multipliers."""
        hessian = Quadratic(hessian) if isinstance(hessian, np.ndarray) else hessian
        self._n, self._scales = columns.size, np.concatenate([columns, rows])
        self._own_diagonal: Array | float = 0.0
        self._update: tuple[Array, Array] | None = None
        if hessian.low_rank is not None:
            root, Q, M = hessian.low_rank
            self._own_diagonal = (root * columns) ** 2
            U = np.pad(Q * (root * columns)[:, None], ((0, rows.size), (0, 0)))
            self._update = (U, M - np.eye(len(M))) if len(M) else None
        self._is_dense = self._is_full or not is_sparse(A)
        if self._is_dense:
            self._H = as_dense(scaled(hessian.matrix, columns, columns))
            self._A = scaled(A, rows, columns)
            self._transposed = self._A.T
        else:
            self._sparse.load(as_sparse(hessian.matrix), A, self._scales)

    def factorize(self, top: Array, bottom: Array) -> bool:
        """Find a shift, starting from the last one, that leaves H definite along the rows."""
        self._unshifted = np.concatenate([top, -bottom]) * self._scales**2
        self._unshifted[: self._n] += self._own_diagonal + _LEAST_SHIFT
        self._condensed: Array | None = None
        self._boost = max(self._boost / _FALL, 1.0)
        if not self._stays_shifted and self._factorize(self.least_shift):
            self._last_shift /= _FALL
            return True
        shift = self._last_shift / _FALL or _FIRST_SHIFT
        shift = first = max(shift, _LEAST_SHIFT, self.least_shift)
        while not self._factorize(shift):
            shift *= _RISE if self._last_shift else _FIRST_RISE
            if shift > _LARGEST_SHIFT:
                return False
        # After a smaller shift has failed, none at all would most likely fail too.
        self._last_shift, self._stays_shifted = shift, shift > first
        return True

    def forget_shift(self) -> None:
        self._last_shift, self._stays_shifted = 0.0, False

    def stiffen(self) -> bool:
        """Go back to a larger shift, as this one leaves the system nearly singular."""
        self._last_shift = _FALL * self.shift
        return self._factorize(self._last_shift)

    def solve(self, right: Array, is_rough: bool = False) -> Array:
        """Solve for the variables and then the rows, with refinement unless it may be rough."""
        right = right * self._scales
        w = self._solve(right)
        while not is_rough:
            w, is_usable = self._refined(w, right)
            if is_usable or self._boost >= _MOST_BOOST:
                break
            self._boost *= _BOOST
            if not (
                self._factorize(self.shift) or self._factorize(_RISE * self.shift + _FIRST_SHIFT)
            ):
                return np.nan * w
            w = self._solve(right)
        return w * self._scales

    def _refined(self, w: Array, right: Array) -> tuple[Array, bool]:
        """Add the best blend of successive corrections, as the method GCR does."""
        size, residual = euclidean(right), right - self._dot(w)
        found: list[tuple[Array, Array]] = []
        while (error := euclidean(residual)) > _ACCURATE * size and len(found) < _REFINEMENTS:
            image = self._dot(move := self._solve(residual))
            for earlier, its_image in found:
                share = dot(image, its_image)
                move, image = move - share * earlier, image - share * its_image
            if not (length := euclidean(image)) > _USABLE * error:  # the system is singular
                break
            found.append((move := move / length, image := image / length))
            share = dot(residual, image)
            w, residual = w + share * move, residual - share * image
        return w, error <= _USABLE * size

    def _dot(self, w: Array) -> Array:
        if self._is_dense:
            x, y = w[: self._n], w[self._n :]
            product = np.concatenate([self._H @ x + self._transposed @ y, self._A @ x])
        else:
            product = self._sparse.dot(w)
        if self._update is not None:
            U, C = self._update
            product += U.dot(C.dot(w.dot(U)))
        return product + self._diagonal * w

    def _factorize(self, shift: float) -> bool:
        self.shift, self._diagonal = shift, self._unshifted.copy()
        self._diagonal[: self._n] += shift
        solve = self._dense_solver() if self._is_dense else self._sparse_solver()
        if solve is not None and self._update is not None:
            solve = with_update(solve, *self._update)
        if solve is not None:
            self._solve = solve
        return solve is not None

    def _sparse_solver(self) -> Solve | None:
        n, factors, diagonal = self._n, self._sparse, self._diagonal.copy()
        diagonal[:n] += self._boost * _OF_VARIABLES
        diagonal[n:] -= self._boost * _OF_SPARSE_ROWS
        if not factors.factorize(diagonal):
            return None
        self._is_full = _DENSE_SPEED * factors.operations > n**3 / 6
        return factors.solve if np.count_nonzero(factors.pivots > 0.0) == n else None

    def _dense_solver(self) -> Solve | None:
        """Eliminate the multipliers, and factor what is left by Cholesky's method."""
        n, A, transposed = self._n, self._A, self._transposed
        weights = 1.0 / (_OF_DENSE_ROWS - self._diagonal[n:])
        if self._condensed is None:
            weighted = scaled(A, np.sqrt(weights))
            self._condensed = self._H + as_dense(weighted.T @ weighted)
        matrix = self._condensed.copy()
        matrix.ravel()[:: n + 1] += self._diagonal[:n] + self._boost * _OF_VARIABLES
        if not is_finite(matrix):
            return None
        L, failed = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)

        def solve(right: Array) -> Array:
            pulls = (weights * right[n:].T).T
            x = dpotrs(L, right[:n] + transposed @ pulls, lower=True)[0]
            return np.concatenate([x, (weights * (A @ x).T).T - pulls])

        return None if failed else solve
