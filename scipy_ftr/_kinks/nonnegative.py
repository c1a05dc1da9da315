"""Non-negative least squares, for columns that are nearly dependent."""

import numpy as np
import scipy
from numpy.lib import NumpyVersion
from scipy.linalg import qr_delete, qr_insert, solve_triangular
from scipy.optimize import nnls

from .._base.arrays import EPS, Array

# These releases solve the normal equations, which lose half of the digits.
_IS_NNLS_POOR = "1.12.0" <= NumpyVersion(scipy.__version__) < "1.15.0"
_PIVOTS = 10  # for each column
_DEPENDENT = 100 * EPS  # the part of a column that lies outside the span of those in use


def nonnegative_fit(columns: Array, target: Array) -> tuple[Array, float]:
    """Weights and the norm of the residual. The columns and the target have norms of at most 1."""
    fit = lawson_hanson if _IS_NNLS_POOR else nnls
    weights, residual = fit(columns, target, maxiter=_PIVOTS * columns.shape[1])
    return weights, residual


def lawson_hanson(columns: Array, target: Array, maxiter: int) -> tuple[Array, float]:
    """Their active-set method, on a QR factorisation that is updated."""
    size, count = columns.shape
    Q, R, weights = np.eye(size), np.zeros((size, 0)), np.zeros(count)
    used: list[int] = []
    for _ in range(maxiter):
        rest = Q[:, len(used) :]
        residual = target.dot(rest)
        pulls = rest.dot(residual).dot(columns)
        pulls[used] = 0.0
        length = float(np.linalg.norm(residual))
        if not (length > EPS and pulls[new := int(pulls.argmax())] > _DEPENDENT * length):
            return weights, length
        Q, R = qr_insert(Q, R, columns[:, new], len(used), "col", check_finite=False)
        used.append(new)
        while True:  # move towards the fit by those in use, and drop the first to reach 0
            k, now = len(used), weights[used]
            fit = solve_triangular(R[:k], target.dot(Q[:, :k]), check_finite=False)
            if (fit >= 0.0).all():
                weights[used] = fit
                break
            shares = np.where(fit < 0.0, now / (now - fit), np.inf)
            first = int(shares.argmin())
            weights[used] = np.maximum(now + shares[first] * (fit - now), 0.0)
            weights[used.pop(first)] = 0.0
            Q, R = qr_delete(Q, R, first, 1, "col", check_finite=False)
    raise RuntimeError("Maximum number of iterations reached.")
