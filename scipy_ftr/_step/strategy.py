"""How a QP is solved, by its size, its shape and what is known of its active set."""

import numpy as np
from scipy.sparse import bmat

from .._base.factors import is_dominant
from .._base.kernels import dot, is_finite, norm
from .._base.matrices import (
    LowRank,
    as_sparse,
    diagonal_matrix,
    entries,
    is_sparse,
    plus_diagonal,
    stacked_rows,
)
from .active_set import Patience, from_active_set
from .convexify import (
    convex_everywhere,
    convex_on_equalities,
    convexified,
    held_rows,
    is_convex,
    row_order,
)
from .kkt import KKT
from .qp import QP, Backend, Solution, solve_qp, solve_sparse_qp, sparse_backend

# Entries of a dense P and G from which a few factorisations are cheaper than a backend.
_WORTH_A_GUESS = 25_000


def is_worth_a_guess(variables: int, rows: int) -> bool:
    return variables >= 50 and variables * (variables + rows) >= _WORTH_A_GUESS


def solve_definite_qp(
    qp: QP, chain: list[Backend], feasible: bool, guess: Solution | None
) -> Solution | None:
    """Of dense matrices. `feasible` is as for `solve_qp`."""
    n, count = qp.q.size, qp.h.size
    if is_worth_a_guess(n, count) and (guess is not None or count == qp.equalities):
        start, patience = guess or _nothing_active(qp), Patience(2.0 * n, 0.7, 3)
        if solution := from_active_set(qp, KKT(qp.P, qp.G), start, patience):
            return solution
    return solve_qp(qp, chain, feasible)


def solve_any_qp(
    qp: QP, low_rank: LowRank | None, chain: list[Backend], feasible: bool, guess: Solution | None
) -> Solution | None:
    """P may be sparse and indefinite, and have `low_rank` added to it."""
    if not is_finite(entries(qp.P)):
        return None
    if is_sparse(qp.P):
        rank, n = 0 if low_rank is None else len(low_rank.M), qp.q.size
        if guess is not None:
            none = np.zeros(rank)
            guess = Solution(guess.x, np.append(none, guess.z), np.append(guess.z_box, none))
        found = _solve_sparse(_lifted(qp, low_rank), chain, guess)
        return found and Solution(found.x[:n], found.z[rank:], found.z_box[:n])
    if is_convex(qp):
        return solve_definite_qp(qp, chain, feasible, guess)
    guess, solution = guess or _nothing_active(qp), None
    for _ in range(3):  # until the active set is the one that P was made convex for
        convex = _normalized(convexified(qp, guess))
        found = solve_definite_qp(convex[0], chain, feasible, guess)
        if found is None:
            break
        solution = Solution(found.x, found.z * convex[1], found.z_box * convex[1])
        active = _without_trust_region(qp, solution)
        if _same_active_set(active, guess):
            break
        guess = active
    return solution


def _solve_sparse(qp: QP, chain: list[Backend], guess: Solution | None) -> Solution | None:
    """From the guess if that works. Otherwise the backend finds the active set of a convex QP."""
    system, n = KKT(qp.P, qp.G), qp.q.size
    patience = Patience(0.03 * n + 10, 0.3, 0)

    def from_guess(start: Solution) -> Solution | None:
        solution = from_active_set(qp, system, start, patience)
        return solution if solution and _is_descent(qp, solution) else None

    is_hopeful, guess = (
        guess is not None or qp.equalities == qp.h.size,
        guess or _nothing_active(qp),
    )
    if is_hopeful and (solution := from_guess(guess)):
        return solution

    convex, order = qp, np.arange(qp.h.size)
    if sparse_backend(chain)[0] != "piqp":
        convex = convex_everywhere(qp)
    elif not (is_dominant(qp.P) or system.factors(np.arange(n + qp.h.size) < n + qp.equalities)):
        convex, order = convex_on_equalities(qp, system, guess), row_order(qp, held_rows(qp, guess))
    if (interior := solve_sparse_qp(convex, chain)) is None:
        return None
    interior = Solution(interior.x[:n], interior.z[order.argsort()], interior.z_box[:n])
    active = _clearly_active(qp, interior)
    return from_guess(active) or active


def _lifted(qp: QP, low_rank: LowRank | None) -> QP:
    """With variables t = Q'Rx, the low-rank term is the sparse and convex |Rx - Qt|^2 + t'Mt."""
    if low_rank is None:
        return qp
    root, Q, M = low_rank
    P, q, G, h, lb, ub, e = qp
    P, rank = plus_diagonal(P, root**2), len(M)
    if not rank:
        return qp._replace(P=P)
    normals = Q.T * root
    reach = abs(normals).sum(axis=1)  # of t, which is scaled by it
    cross, corner = (
        as_sparse(-normals * reach[:, None]),
        (np.eye(rank) + M) * np.outer(reach, reach),
    )
    P = as_sparse(bmat([[P, cross.T], [cross, as_sparse(corner)]], "csr"))
    links = as_sparse(np.concatenate([normals / reach[:, None], -np.eye(rank)], axis=1))
    G = stacked_rows([links, G @ diagonal_matrix(np.ones(q.size + rank))[: q.size]])
    none, loose = np.zeros(rank), np.full(rank, 2.0)
    q, h, lb, ub = (
        np.append(q, none),
        np.append(none, h),
        np.append(lb, -loose),
        np.append(ub, loose),
    )
    return QP(P, q, G, h, lb, ub, e + rank)


def _is_descent(qp: QP, solution: Solution) -> bool:
    """Whether it beats x = 0, with the violations there priced. A local minimum need not."""
    P, q, _, h, _, _, e = qp
    x, z, _ = solution
    price = abs(z[:e]).dot(abs(h[:e])) - z[e:].dot(np.minimum(h[e:], 0.0))
    return bool(dot(x, q + 0.5 * P.dot(x)) <= price + 1e-12 * abs(q).dot(abs(x)))


def _normalized(qp: QP) -> tuple[QP, float]:
    """Scaled down again, as the backends need, if a penalty has made the objective large."""
    unit = max(1.0, norm(qp.q), 1e-4 * norm(qp.P.diagonal()))
    return qp._replace(P=qp.P / unit, q=qp.q / unit), unit


def _nothing_active(qp: QP) -> Solution:
    return Solution(np.zeros(qp.q.size), np.zeros(qp.h.size), np.zeros(qp.q.size))


def _clearly_active(qp: QP, interior: Solution) -> Solution:
    """An interior-point method leaves a multiplier on everything. Keep those above their slacks."""
    x, z, z_box = interior
    z = np.where((z > qp.h - qp.G.dot(x)) | (np.arange(z.size) < qp.equalities), z, 0.0)
    gaps = np.minimum(x - qp.lb, qp.ub - x) * np.maximum(qp.P.diagonal(), 1.0)
    return Solution(x, z, np.where(abs(z_box) > gaps, z_box, 0.0))


def _without_trust_region(qp: QP, solution: Solution) -> Solution:
    return solution._replace(z_box=np.where(abs(solution.x) < 1.0, solution.z_box, 0.0))


def _same_active_set(one: Solution, other: Solution) -> bool:
    return np.array_equal(one.z != 0.0, other.z != 0.0) and np.array_equal(
        np.sign(one.z_box), np.sign(other.z_box)
    )
