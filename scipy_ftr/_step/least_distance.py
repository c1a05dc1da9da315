"""The shortest point of a polyhedron, or the proof that it is empty.

The dual is a non-negative least squares problem (Lawson and Hanson). That form copes with rows
that are many and nearly dependent, which trouble the QP backends.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib import NumpyVersion
from scipy.linalg import qr_delete, qr_insert, solve_triangular
from scipy.optimize import nnls

from .._base.arrays import EPS, Array, Mask
from .._base.kernels import euclidean, is_finite, largest, row_lengths
from .._base.tolerances import HUGE, LONG_SUM_ROUNDING

# The dual's residual is 1 over the distance of the point, and errors grow with that squared.
_FAR = EPS**0.25  # below this, half the digits are lost, so the problem is rescaled
_EMPTY = _FAR**3  # below this it is only rounding
_SMALL = 10_000  # entries, below which one solve costs less than choosing its rows
_PIVOTS = 10  # for each column; SciPy allows 3, which degenerate problems exceed
_OPTIMAL = 1e-6  # of the residual: a pull this slight changes the point by as little
# These releases solve the normal equations, which lose half of the digits.
_IS_NNLS_POOR = "1.12.0" <= NumpyVersion(scipy.__version__) < "1.15.0"


class Projection(NamedTuple):
    point: Array | None
    multipliers: Array  # if there is no point, they blend the rows into 0 <= a negative number


def least_distance(G: Array, h: Array, likely: Mask | None = None) -> Projection:
    """Minimise |v| subject to Gv <= h.

    If some rows are `likely` to bind, the others are left out until they are violated.
    """
    multipliers = np.zeros(h.size)
    used = np.ones(h.size, bool) if likely is None or G.size < _SMALL else likely | (h < 0.0)
    while True:
        point, multipliers[used] = _projection(G[used], h[used])
        if point is None or not (violated := ~used & (G.dot(point) > h)).any():
            return Projection(point, multipliers)
        used = used | violated


def _projection(G: Array, h: Array) -> Projection:
    sizes = abs(G).max(axis=1, initial=0.0)  # so that no square overflows
    sizes[sizes == 0.0] = 1.0
    G, h = G / sizes[:, None], h / sizes
    if not (is_finite(G) and largest(-h) < np.inf):
        return Projection(None, np.zeros(h.size))
    lengths = row_lengths(G)
    unit = largest(-h[lengths > 0.0] / lengths[lengths > 0.0]) or 1.0
    weights, residual = _dual(G, h / unit)
    if _EMPTY < residual < _FAR:
        unit /= residual
        weights, residual = _dual(G, h / unit)
    if not residual > _FAR:
        return Projection(None, weights / sizes)
    multipliers = weights * (unit / residual**2)
    return Projection(-multipliers.dot(G), multipliers / sizes)


def _dual(G: Array, h: Array) -> tuple[Array, float]:
    columns = np.vstack([G.T, np.minimum(h, HUGE)])
    target, norms = np.append(np.zeros(G.shape[1]), -1.0), row_lengths(columns.T)
    norms[norms == 0.0] = 1.0
    weights, residual = nonnegative_fit(columns / norms, target)
    return weights / norms, residual


def nonnegative_fit(columns: Array, target: Array) -> tuple[Array, float]:
    """Return the weights >= 0 that fit the target best, and the norm of the residual.

    No column, nor the target, is longer than 1. Some releases of SciPy misreport the residual or
    stop early, so its answer is checked, and found again by our own code if it is wrong.
    """
    if not (columns.size and is_finite(columns)):
        return np.zeros(columns.shape[1]), 0.0
    if not _IS_NNLS_POOR:
        with suppress(RuntimeError, np.linalg.LinAlgError):  # it has cycled
            weights, reported = nnls(columns, target, maxiter=_PIVOTS * columns.shape[1])
            left = target - columns.dot(weights)
            residual, rounding = euclidean(left), LONG_SUM_ROUNDING * (1.0 + weights.sum())
            error = max(abs(residual - reported), largest(left.dot(columns)))
            if error <= _OPTIMAL * residual + rounding:
                return weights, reported
    return lawson_hanson(columns, target)


def lawson_hanson(columns: Array, target: Array) -> tuple[Array, float]:
    """Solve the same problem by the active-set method, updating a QR factorisation."""
    size, count = columns.shape
    Q, R, weights = np.eye(size), np.zeros((size, 0)), np.zeros(count)
    used: list[int] = []
    for _ in range(_PIVOTS * count):
        rest = Q[:, len(used) :]
        residual = target.dot(rest)
        pulls = rest.dot(residual).dot(columns)
        pulls[used] = 0.0
        length = float(np.linalg.norm(residual))
        if not (length > EPS and pulls[new := int(pulls.argmax())] > LONG_SUM_ROUNDING * length):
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
    return np.zeros(count), 0.0  # it has cycled, so there is neither a point nor a proof
