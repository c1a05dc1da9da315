"""The shortest point of a polyhedron, or the proof that it is empty."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.kernels import largest
from .nonnegative import nonnegative_fit

_EMPTY, _FAR = 1e-12, 1e-4  # residuals: one that is only rounding, and one that costs digits


class Projection(NamedTuple):
    point: Array | None
    multipliers: Array  # if there is no point, they blend the rows into 0 <= a negative number


def project(G: Array, h: Array) -> Projection:
    """min |v| s.t. Gv <= h, through its dual, which is a non-negative least squares problem.

    Cuts are many and nearly dependent. That troubles the QP backends, but not this form.
    """
    lengths = np.linalg.norm(G, axis=1)
    unit = largest(-h[lengths > 0.0] / lengths[lengths > 0.0]) or 1.0
    weights, residual = _dual(G, h / unit)
    if _EMPTY < residual < _FAR:  # it is 1 over the point's distance, which makes a better unit
        unit /= residual
        weights, residual = _dual(G, h / unit)
    if not residual > _FAR:
        return Projection(None, weights)
    multipliers = weights * (unit / residual**2)
    return Projection(-multipliers.dot(G), multipliers)


def _dual(G: Array, h: Array) -> tuple[Array, float]:
    columns, target = np.vstack([G.T, h]), np.append(np.zeros(G.shape[1]), -1.0)
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0.0] = 1.0
    try:
        weights, residual = nonnegative_fit(columns / norms, target)
    except (RuntimeError, ValueError):  # it has cycled, or the rows have overflowed
        return np.zeros(h.size), 0.0
    return weights / norms, residual
