"""The Hessian of a weighted sum of values, from as few calls as their own Hessians allow.

Each value of a fit depends on x through a few combinations: one bends a modulus, and two a
quotient. So its Hessian has a low rank, and follows from that many products, by Nystrom's formula.
"""

import numpy as np

from .._base.arrays import Array, Mask, generic_vector
from .probe import Probe

_RANK = 2
_WORTH_SKETCHING = 20  # variables, from which that takes half the calls of all pairs
_NEGLIGIBLE = 1e-2  # an eigenvalue, beside the largest, that the differences cannot vouch for
_MISFIT = 0.1  # of a sketched Hessian along a new direction, relative to the terms of the sum


def weighted_hessian(
    probe: Probe, weights: Array, moves: Array, one_sided: Mask, flat: float
) -> Array:
    """Measure it in units of the `moves`, of which the `one_sided` may not be reversed.

    A second difference below `flat` counts as none.
    """
    n = len(moves)
    shares = generic_shares(one_sided, _RANK)
    bend = probe.response(moves.dot(shares)[:, None]).second[:, 0]
    size = abs(weights).dot(abs(bend))
    if not size > flat:
        return np.zeros((n, n))
    if (
        n >= _WORTH_SKETCHING
        and (sketch := _sketched(probe, weights, moves, one_sided)) is not None
    ):
        hessian, along = sketch, shares.dot(sketch).dot(shares)
        if abs(along - weights.dot(bend)) <= _MISFIT * size + flat:
            return hessian
    return np.nan_to_num(probe.hessian(moves, weights), posinf=0.0, neginf=0.0)


def generic_shares(one_sided: Mask, seed: int) -> Array:
    """Return a unit vector that has no negative share of a one-sided move."""
    shares = generic_vector(one_sided.size, seed)
    return np.where(one_sided, abs(shares), shares) / np.linalg.norm(shares)


def _sketched(probe: Probe, weights: Array, moves: Array, one_sided: Mask) -> Array | None:
    shares = np.array([generic_shares(one_sided, seed) for seed in range(_RANK)])
    ways = [moves] if one_sided.any() else [moves, -moves]  # whose third derivatives cancel
    sketches = [[probe.mixed(way, way.dot(each)) for each in shares] for way in ways]
    products = np.mean(sketches, axis=0).swapaxes(0, 1)  # (values, rank, moves)
    if not np.isfinite(products).all():
        return None
    cores = products @ shares.T
    curvatures, vectors = np.linalg.eigh(0.5 * (cores + cores.swapaxes(1, 2)))
    is_kept = abs(curvatures) > _NEGLIGIBLE * abs(curvatures).max(axis=1, keepdims=True)
    factors = (vectors.swapaxes(1, 2) @ products)[is_kept]
    return (factors.T * (weights[:, None] / curvatures)[is_kept]) @ factors
