"""A direction along which a known Hessian curves downward."""

import numpy as np

from .._base.arrays import Array, Mask, generic_vector
from .._base.factors import is_dominant
from .._base.kernels import dot, euclidean
from .._base.matrices import Matrix, as_sparse
from .convexify import dominating_shift, least_share
from .kkt import KKT

_ITERATIONS = 8  # each amplifies the lowest eigenvector, as the shift is just past its eigenvalue
_ROUNDING = 1e-9  # of the shift that makes the diagonal dominate


def negative_curvature(H: Matrix, normals: Matrix, free: Mask) -> Array | None:
    """Find a unit direction by inverse iteration, along the rows and within `free`."""
    H, n = as_sparse(H), free.size
    if is_dominant(H):
        return None
    system, part = KKT(H, as_sparse(normals)), np.append(free, np.ones(normals.shape[0], bool))
    shift = np.where(np.arange(part.size) < n, dominating_shift(H), 0.0)
    share = least_share(lambda t: system.factors(part, (t + _ROUNDING) * shift) is not None)
    if not share or (factors := system.factors(part, share * shift)) is None:
        return None
    direction = generic_vector(n, 9) * free
    for _ in range(_ITERATIONS):
        right = np.append(direction, np.zeros(part.size - n))
        direction = system.solve_once(factors, part, right)[:n]
        if not (length := euclidean(direction)) > 0.0:
            return None
        direction /= length
    return direction if dot(direction, H.dot(direction)) < 0.0 else None
