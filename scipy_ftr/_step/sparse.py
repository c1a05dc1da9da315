"""A sparse QP, which may be indefinite: from a guess of its active set, or else by a backend."""

import numpy as np
from scipy.sparse import bmat

from .._base.factors import is_dominant
from .._base.kernels import dot
from .._base.matrices import (
    LowRank,
    Quadratic,
    as_sparse,
    diagonal_matrix,
    plus_diagonal,
    stacked_rows,
)
from .active_set import Patience, from_active_set, nothing_active
from .convexify import convex_everywhere, convex_on_equalities
from .kkt import KKT
from .qp import QP, Chain, Solution, solve_sparse_qp, sparse_backend


def solve_sparse(
    qp: QP, low_rank: LowRank | None, chain: Chain, guess: Solution | None
) -> Solution | None:
    """Solve the QP, with `low_rank` added to P.

    The backend's interior point has only to show the active set, from which the exact solution
    follows. It is the answer itself where that fails, as it does if P is not convex there.
    """
    system, n = KKT(qp.P, qp.G, low_rank, chain.factors), qp.q.size
    whole = qp._replace(P=Quadratic(qp.P, low_rank))
    # The backend costs about four rounds, and many more with the dense rows of a low rank.
    patience = Patience(4, 0.02 * n + 10, 0) if low_rank is None else Patience(14, n, 2)

    def exact_from(start: Solution) -> Solution | None:
        solution = from_active_set(whole, system, start, patience)
        return solution if solution and _is_descent(whole, solution) else None

    is_hopeful = guess is not None or qp.equalities == qp.h.size
    x, z, z_box = guess = guess or nothing_active(qp)
    if is_hopeful and (solution := exact_from(guess)):
        return solution
    if low_rank is None:
        active = _by_backend(qp, system, chain, guess)
        return active and (exact_from(active) or active)

    lifted, none = _lifted(qp, low_rank), np.zeros(len(low_rank.M))
    guess = Solution(x, np.append(none, z), np.append(z_box, none))
    if (found := _by_backend(lifted, KKT(lifted.P, lifted.G), chain, guess)) is None:
        return None
    active = Solution(found.x[:n], found.z[none.size :], found.z_box[:n])
    return exact_from(active) or active


def _by_backend(qp: QP, system: KKT, chain: Chain, guess: Solution) -> Solution | None:
    """Solve it by the backend, after making it as convex as that needs."""
    convex, n = qp, qp.q.size
    if sparse_backend(chain)[0] != "piqp":
        convex = convex_everywhere(qp)
    elif not (is_dominant(qp.P) or system.factors(np.arange(n + qp.h.size) < n + qp.equalities)):
        convex, chain.share = convex_on_equalities(qp, system, guess, chain.share)
    found = solve_sparse_qp(convex, chain)
    return found and _clearly_active(qp, found)


def _lifted(qp: QP, low_rank: LowRank) -> QP:
    """With variables t = Q'Rx, the low-rank term is the sparse and convex |Rx - Qt|^2 + t'Mt."""
    root, Q, M = low_rank
    P, q, G, h, lb, ub, e = qp
    P, rank = plus_diagonal(P, root**2), len(M)
    if not rank:
        return qp._replace(P=P)
    normals = Q.T * root
    reach = abs(normals).sum(axis=1)  # of t, which is scaled by it
    cross = as_sparse(-normals * reach[:, None])
    corner = (np.eye(rank) + M) * np.outer(reach, reach)
    P = as_sparse(bmat([[P, cross.T], [cross, as_sparse(corner)]], "csr"))
    links = as_sparse(np.concatenate([normals / reach[:, None], -np.eye(rank)], axis=1))
    G = stacked_rows([links, G @ diagonal_matrix(np.ones(q.size + rank))[: q.size]])
    none, loose = np.zeros(rank), np.full(rank, 2.0)
    q = np.append(q, none)
    h = np.append(none, h)
    lb = np.append(lb, -loose)
    ub = np.append(ub, loose)
    return QP(P, q, G, h, lb, ub, e + rank)


def _is_descent(qp: QP, solution: Solution) -> bool:
    """Say whether it beats x = 0, with the violations there priced. A local minimum need not."""
    P, q, _, h, _, _, e = qp
    x, z, _ = solution
    price = abs(z[:e]).dot(abs(h[:e])) - z[e:].dot(np.minimum(h[e:], 0.0))
    return bool(dot(x, q + 0.5 * P.dot(x)) <= price + 1e-12 * abs(q).dot(abs(x)))


def _clearly_active(qp: QP, interior: Solution) -> Solution:
    """An interior-point method leaves a multiplier on everything. Keep those above their slacks."""
    x, z, z_box = interior
    z = np.where((z > qp.h - qp.G.dot(x)) | (np.arange(z.size) < qp.equalities), z, 0.0)
    gaps = np.minimum(x - qp.lb, qp.ub - x) * np.maximum(qp.P.diagonal(), 1.0)
    return Solution(x, z, np.where(abs(z_box) > gaps, z_box, 0.0))
