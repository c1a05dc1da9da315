"""A convex QP in place of one whose P is indefinite.

Curvature is first added across the rows and bounds that are expected to be active, as a penalty
that vanishes on them. While they stay active that changes neither the solution nor its
multipliers, so Newton's method keeps its pace. Only what is still missing is added along them.
"""

from collections.abc import Callable
from math import log10

import numpy as np

from .._base.factors import is_sparse_definite
from .._base.kernels import eigenpairs, is_definite, largest, norm
from .._base.matrices import Sparse, is_sparse, plus_diagonal
from .kkt import KKT
from .qp import QP, Solution

_ROUNDING = 1e-11  # of P, relative to its diagonal: it may be that far from definite
_MIRRORED = 1.0  # the share of its size that a negative eigenvalue keeps
_PENALTY = 30.0  # relative to the most that P can lack
_LEAST_EXPONENT, _CLOSE = -8.0, 0.25  # of a share, and how closely it is sought
_MARGIN = 1.2  # on the shift. The nearer it is to 1, the quicker a run leaves a saddle


def is_convex(qp: QP) -> bool:
    P = plus_diagonal(qp.P, _ROUNDING * abs(qp.P.diagonal()))
    return is_sparse_definite(P) if is_sparse(P) else is_definite(P)


def convexified(qp: QP, guess: Solution) -> QP:
    """Mirror the negative eigenvalues along the active set, then those of its Schur complement."""
    P, q, G, h, lb, ub, e = qp
    rows, held = (guess.z > 0.0) | (np.arange(h.size) < e), guess.z_box != 0.0
    normals = np.concatenate([G[rows], np.eye(q.size)[held]])
    levels = np.concatenate([h[rows], np.where(guess.z_box < 0.0, lb, ub)[held]])
    left, values, right = np.linalg.svd(normals)
    rank = np.count_nonzero(values > 1e-8 * largest(values))
    Y, Z = right[:rank].T, right[rank:].T
    on_them = Y.dot(levels.dot(left[:, :rank]) / values[:rank])

    size, complement = norm(P.ravel()), Y.T @ P @ Y
    if Z.size:
        values, vectors = eigenpairs(Z.T @ P @ Z)
        Z = Z @ vectors
        coupling = Y.T @ P @ Z
        # A flat direction that is coupled to the others would call for an endless penalty.
        least = np.maximum(1e-6 * (coupling**2).sum(axis=0) / size, _ROUNDING * 1e-2 * size)
        raised = np.maximum(np.maximum(values, -_MIRRORED * values), least)
        P = P + (Z * (raised - values)) @ Z.T
        complement -= (coupling / raised) @ coupling.T
    if rank:
        values, vectors = eigenpairs(complement)
        Y = Y @ vectors
        penalty = (Y * np.maximum(-2.0 * values, 1e-6 * size - values).clip(0.0)) @ Y.T
        P, q = P + penalty, q - penalty.dot(on_them)
    return qp._replace(P=0.5 * (P + P.T), q=q)


def convex_on_equalities(qp: QP, system: KKT, guess: Solution, last: float) -> tuple[QP, float]:
    """Make a sparse QP convex where its equalities hold, which is enough for piqp.

    The share of a dominating shift that it took is returned too, and is sought from the `last`.
    """
    n, lacking = qp.q.size, dominating_shift(qp.P)
    on_bounds = np.where(guess.z_box != 0.0, _PENALTY * lacking, 0.0)
    part = np.arange(n + qp.h.size) < n + qp.equalities

    def suffices(share: float) -> bool:
        added = np.append(on_bounds + share * lacking, np.zeros(qp.h.size))
        return system.factors(part, added) is not None

    share = least_share(suffices, last)
    q = qp.q - on_bounds * np.where(guess.z_box < 0.0, qp.lb, qp.ub)
    return qp._replace(P=plus_diagonal(qp.P, on_bounds + share * lacking), q=q), share


def convex_everywhere(qp: QP) -> QP:
    """Make a QP convex outright, for the sparse backends that refuse any other."""
    lacking = dominating_shift(qp.P)
    share = least_share(lambda t: is_convex(qp._replace(P=plus_diagonal(qp.P, t * lacking))))
    return qp._replace(P=plus_diagonal(qp.P, share * lacking))


def dominating_shift(P: Sparse) -> float:
    """Return the shift that makes the diagonal dominate. A single one keeps the step smooth."""
    diagonal = P.diagonal()
    return largest(abs(P).dot(np.ones(diagonal.size)) - abs(diagonal) - diagonal)


def least_share(suffices: Callable[[float], bool], last: float = 0.0) -> float:
    """Return 0, or a little more than suffices, by bisection of its exponent. 1 is known to.

    The first tries are on either side of the `last` share, which is often about right.
    """
    if suffices(0.0):
        return 0.0
    too_little, enough = _LEAST_EXPONENT, 0.0
    tries = [log10(last / _MARGIN) + side * _CLOSE for side in (-1, 0, 1)] if last else []
    while enough - too_little > 1.01 * _CLOSE:
        tries = [each for each in tries if too_little < each < enough]
        middle = tries[len(tries) // 2] if tries else 0.5 * (too_little + enough)
        too_little, enough = (too_little, middle) if suffices(10.0**middle) else (middle, enough)
    return _MARGIN * 10.0**enough
