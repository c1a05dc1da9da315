"""The shortest point of a polyhedron, or the proof that it is empty."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .._base.arrays import Array
from .._base.kernels import largest

_EMPTY = 1e-7  # a residual below this puts the point too far off for any digit of it to be right
_PIVOTS = 10  # for each row


class Projection(NamedTuple):
    point: Array | None
    multipliers: Array  # if there is no point, they blend the rows into 0 <= a negative number


def project(G: Array, h: Array) -> Projection:
    """min |v| s.t. Gv <= h, through its dual, which is a non-negative least squares problem.

    Cuts are many and nearly dependent. That troubles the QP backends, but not this form.
    """
    lengths = np.linalg.norm(G, axis=1)
    unit = largest(-h[lengths > 0.0] / lengths[lengths > 0.0]) or 1.0
    columns = np.vstack([G.T, h / unit])
    norms = np.hypot(lengths, h / unit)
    norms[norms == 0.0] = 1.0
    target = np.append(np.zeros(G.shape[1]), -1.0)
    try:
        weights, residual = nnls(columns / norms, target, maxiter=_PIVOTS * h.size)
    except (RuntimeError, ValueError):  # it has cycled, or the rows have overflowed
        return Projection(None, np.zeros(h.size))
    weights /= norms
    if not residual > _EMPTY:
        return Projection(None, weights)
    multipliers = weights * (unit / residual**2)
    return Projection(-multipliers.dot(G), multipliers)
