"""A convex QP in place of one whose P is indefinite.

Curvature is first added across the rows and bounds that are expected to be active, as a penalty
that vanishes on them. While they stay active that changes neither the solution nor its
multipliers, so Newton's method keeps its pace. Only what is still missing is added along them.
"""

import numpy as np

from .._base.arrays import Array
from .._base.factors import is_sparse_definite
from .._base.kernels import eigenpairs, is_definite, largest, norm
from .._base.matrices import as_sparse, is_sparse, plus_diagonal, scaled
from .qp import QP, Solution

_ROUNDING = 1e-11  # of P, relative to its diagonal: it may be that far from definite
_MIRRORED = 1.0  # the share of its size that a negative eigenvalue keeps
_LONGEST_ROW = 40  # entries; the penalty on a longer one would fill P
_PENALTY = 30.0  # relative to the most that P can lack
_LEAST_SHIFT = -8  # a power of ten


def is_convex(qp: QP) -> bool:
    P = plus_diagonal(qp.P, _ROUNDING * abs(qp.P.diagonal()))
    return is_sparse_definite(P) if is_sparse(P) else is_definite(P)


def convexified(qp: QP, guess: Solution) -> QP:
    """The rows and bounds at which `guess` has multipliers are expected to be active."""
    return (_sparse if is_sparse(qp.P) else _dense)(qp, guess)


def _dense(qp: QP, guess: Solution) -> QP:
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


def _sparse(qp: QP, guess: Solution) -> QP:
    """Add the penalty, and about the least share of what would make P diagonally dominant."""
    P, q, G, h, lb, ub, e = qp
    ones, diagonal = np.ones(q.size), P.diagonal()
    sums = abs(P).dot(ones)
    lacking = (sums - abs(diagonal) - diagonal).clip(0.0)
    weight = _PENALTY * largest(lacking)

    active = (guess.z > 0.0) | (np.arange(h.size) < e)
    rows = (active & (np.diff(G.indptr) <= _LONGEST_ROW)).nonzero()[0]
    normals = G[rows]
    weighted = scaled(normals, weight / (normals * normals).dot(ones))
    on_bounds = np.where(guess.z_box != 0.0, weight, 0.0)
    P = as_sparse(P + normals.T @ weighted)
    P = plus_diagonal(P, on_bounds + _ROUNDING * P.diagonal().clip(0.0) + _ROUNDING * sums)
    q = q - h[rows] @ weighted - on_bounds * np.where(guess.z_box < 0.0, lb, ub)
    if not is_sparse_definite(P):
        P = plus_diagonal(P, _shift(P, lacking))
    return qp._replace(P=P, q=q)


def _shift(P: Array, lacking: Array) -> Array:
    """Twice a share of `lacking` that suffices, found by bisection of its exponent."""
    too_little, enough = float(_LEAST_SHIFT), 0.0
    for _ in range(4):
        middle = 0.5 * (too_little + enough)
        if is_sparse_definite(plus_diagonal(P, 10.0**middle * lacking)):
            enough = middle
        else:
            too_little = middle
    return 2.0 * 10.0**enough * lacking
