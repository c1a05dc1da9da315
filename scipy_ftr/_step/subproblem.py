"""The family of trust-region subproblems, every one of which is feasible.

    min  gamma0 z + d.Hd/2   s.t.   g.d <= gamma0 z,   c + A d >= -gamma_w z - r,   d in the region

The paper's member is in `printed`. The default has gamma_w = 0, so that z drops out. Its
`exact_step` has r = 0. Where there is none, its `relaxed_step` takes for r the violations left by
a least-violation step.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.factors import independent_sparse_rows
from .._base.kernels import (
    ONE,
    TWO,
    independent_rows,
    largest,
    norm,
    outer,
    smallest,
)
from .._base.matrices import LowRank, Matrix, Quadratic, entries, is_sparse, plus_diagonal, scaled
from .kkt import typical_curvature
from .qp import QP, Chain, Solution
from .region import LEAST_CURVATURE, Linearization, Region, Step
from .restoration import Restoration, restoring_step, weighted_violation
from .strategy import is_worth_a_guess, solve_any_qp, solve_definite_qp

_FEW_ROWS = 100  # past this, it pays to leave out the rows that cannot bind
_EXACT_DEPENDENCE = 1e-8  # rows that are dependent to within this count as exactly so


def relaxed_step(
    rows: Linearization,
    H: Array | Quadratic,
    region: Region,
    restoration: Restoration,
    chain: Chain,
    dependence: float,
) -> Step:
    least = restoring_step(rows, region, restoration, chain)
    left = rows.c + rows.A.dot(least.d)
    left[rows.equalities :] = np.minimum(left[rows.equalities :], 0.0)
    before = weighted_violation(rows.c, rows.equalities, restoration.weights)
    after = norm(left / restoration.weights)
    relaxed = after > 1e-6 * before > 0.0
    if relaxed and after > (1.0 - restoration.least_share) * before:
        return least
    left[rows.equalities :] -= 1e-12 * abs(rows.A[rows.equalities :]).dot(region.width)
    step = exact_step(rows._replace(c=rows.c - left), H, region, None, chain, dependence)
    if step is None:
        return least
    return replace(least, d=step.d) if relaxed else step


def exact_step(
    rows: Linearization,
    H: Array | Quadratic,
    region: Region,
    weights: Array | None,
    chain: Chain,
    dependence: float,
    guess: Step | None = None,
) -> Step | None:
    """Return the step that meets all the rows, if there is one. Without `weights`, one is expected.

    Equalities count as dependent where they are so to within `dependence`. The multipliers are
    expected to be like those of `guess`.
    """
    if isinstance(H, np.ndarray) and not is_worth_a_guess(rows.g.size, rows.c.size):
        guess = None
    if isinstance(rows.A, np.ndarray):
        return _qp_step(rows, H, region, weights, chain, dependence, guess, independent_rows)
    solve = partial(_qp_step, rows, H, region, weights, chain, dependence, guess)
    if dependence > _EXACT_DEPENDENCE:
        return solve(independent_sparse_rows)
    # A sparse QP takes dependent equalities as they come, unless they contradict each other.
    step = solve(lambda *_: None)
    if step is None and rows.equalities > 1:
        E = scaled(rows.A[: rows.equalities], np.ones(rows.equalities), region.width)
        if independent_sparse_rows(E[abs(E).dot(region.width) > 0.0], dependence) is not None:
            return solve(independent_sparse_rows)
    return step


def _qp_step(
    rows: Linearization,
    H: Array | Quadratic,
    region: Region,
    weights: Array | None,
    chain: Chain,
    dependence: float,
    guess: Step | None,
    independent_of: Callable[[Matrix, float], Indices | None],
) -> Step | None:
    g, c, A, e = rows
    width = region.width
    reach = abs(A).dot(width)
    kept: Indices | None = None
    if c.size > _FEW_ROWS or not smallest(reach):
        kept = ((c < reach) | (np.arange(c.size) < e)).nonzero()[0]
        kept = kept[reach[kept] > 0.0]
        c, A, reach, e = c[kept], A[kept], reach[kept], int(np.count_nonzero(kept < e))
    per_reach = ONE / reach
    h, G = np.minimum(c * per_reach, TWO), scaled(A, -per_reach, width)
    if e > 1 and (independent := independent_of(G[:e], dependence)) is not None:
        chosen = np.concatenate([independent, np.arange(e, h.size)])
        kept = chosen if kept is None else kept[chosen]
        h, G, per_reach, e = h[chosen], G[chosen], per_reach[chosen], independent.size
    if smallest(h) < -1.0:
        return None

    P, q, low_rank, unit = _scaled_objective(g, H, width)
    qp, start = QP(P, q, G, h, region.lb, region.ub, e), None
    if guess is not None:
        z = guess.multipliers if kept is None else guess.multipliers[kept]
        start = Solution(0.0 * q, z / (unit * per_reach), guess.bound_multipliers * (-width / unit))
    if isinstance(H, np.ndarray):
        solution = solve_definite_qp(qp, chain, weights is None, start)
    else:
        solution = solve_any_qp(qp, low_rank, chain, weights is None, start)
    if solution is None:
        return None
    d, at_bounds = region.unscale(solution.x, solution.z_box, unit)
    step = Step(d, unit * (solution.z * per_reach), at_bounds, False, h.size)
    if kept is None:
        return step

    multipliers = np.zeros(rows.c.size)
    multipliers[kept] = step.multipliers
    # Flat rows and dependent equalities stayed out of the QP, but may contradict its answer.
    if weights is not None and (
        e < rows.equalities or np.count_nonzero(h < 0.0) < np.count_nonzero(rows.c < 0.0)
    ):
        before = weighted_violation(rows.c, rows.equalities, weights)
        after = weighted_violation(rows.c + rows.A.dot(d), rows.equalities, weights)
        doubt = 10 * dependence * largest(abs(rows.A).dot(abs(d)) / weights) + 1e-14
        if after > 0.5 * before + doubt:
            return None
    return replace(step, multipliers=multipliers)


def _scaled_objective(
    g: Array, H: Array | Quadratic, width: Array
) -> tuple[Matrix, Array, LowRank | None, float]:
    """Return P, q and the low-rank part of P for d / width, and the unit that they are in."""
    low_rank = None
    if isinstance(H, np.ndarray):
        P = H * outer(width, width)
        stiffness = norm(P.diagonal())
    else:
        P, low_rank = scaled(H.matrix, width, width), H.low_rank
        stiffness = norm(entries(P).ravel())
        if is_sparse(P):  # among so many variables, a few stiff ones must not set the unit
            extra = 0.0 if low_rank is None else (low_rank.root * width) ** 2
            stiffness = typical_curvature(abs(P.diagonal()) + extra, 0.0)
    slope = norm(q := g * width)
    unit = max(slope, 1e-4 * stiffness, 1e-300)
    P = plus_diagonal(P, LEAST_CURVATURE * max(slope, 1e-5 * stiffness, 1e-300))
    if low_rank is not None:
        low_rank = low_rank._replace(root=low_rank.root * width / unit**0.5)
    return P * (1.0 / unit), q * (1.0 / unit), low_rank, unit


def step_without(
    pinned: Mask,
    rows: Linearization,
    H: Array | Quadratic,
    region: Region,
    weights: Array | None,
    chain: Chain,
    dependence: float,
) -> Step | None:
    """Return the exact step from a smaller QP, provided that the `pinned` variables stay put.

    That keeps a row that has become nearly parallel to a bound, as at a cusp, distinct from it.
    """
    g, c, A, e = rows
    if is_sparse(A):  # its active-set method does the same
        return None
    pinned = pinned & ((region.lb == 0.0) | (region.ub == 0.0))
    for _ in range(2):
        free = (~pinned).nonzero()[0]
        if not free.size:
            return None
        part = Linearization(g[free], c, A[:, free], e)
        at = np.ix_(free, free)
        curvature = H[at] if isinstance(H, np.ndarray) else Quadratic(H.matrix[at])
        step = exact_step(part, curvature, region.only(free), weights, chain, dependence)
        if step is None:
            return None
        d = np.zeros(g.size)
        d[free] = step.d
        at_bounds = g + H.dot(d) - step.multipliers.dot(A)
        at_bounds[free] = step.bound_multipliers
        pulled = pinned & np.where(region.lb == 0.0, at_bounds < 0.0, at_bounds > 0.0)
        if not pulled.any():
            return replace(step, d=d, bound_multipliers=at_bounds)
        pinned = pinned & ~pulled
    return None
