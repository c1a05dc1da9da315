"""The step that lessens the violation when the linearised rows cannot all be met."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_diag

from .._base.arrays import Array
from .._base.kernels import largest
from .._base.matrices import (
    Matrix,
    Quadratic,
    as_sparse,
    diagonal_matrix,
    is_sparse,
    plus_diagonal,
    scaled,
    stacked_rows,
    with_column,
)
from .qp import QP, Chain, solve_qp
from .region import Linearization, Region, Step, violations_of
from .strategy import solve_any_qp

_PROPORTIONAL_GAIN = 1e-3  # the least share of the violation for which that step is taken
_SHORT = 1e-4  # the curvature that picks a short step among those that do equally well
_INNER = 0.9  # the share of the radius open to the least-violation step


@dataclass(slots=True)
class Restoration:
    weights: Array  # divide the rows, to make their violations comparable
    hessian: Array | Quadratic | None = None  # of the largest weighted violation
    # The objective has a say only if the step takes at least this share off the violation.
    least_share: float = 0.0


def weighted_violation(c: Array, equalities: int, weights: Array) -> float:
    return largest(violations_of(c, equalities) / weights)


def restoring_step(
    rows: Linearization, region: Region, restoration: Restoration, chain: Chain
) -> Step:
    """Shrink all violations in proportion, as a damped Newton step would, if that gets anywhere.

    Otherwise lessen just the largest, which only a local minimum of the violation can prevent.
    """
    weights, e = restoration.weights, rows.equalities
    if (h := weighted_violation(rows.c, e, weights)) > 0.0:
        shares = np.maximum(violations_of(rows.c, e) / h, 1e-2 * weights)
        step = _least_violation_step(rows, region, replace(restoration, weights=shares), chain)
        left = weighted_violation(rows.c + rows.A.dot(step.d), e, weights)
        if left < (1.0 - _PROPORTIONAL_GAIN) * h:
            total = abs(step.multipliers).dot(weights) or 1.0
            return replace(step, multipliers=step.multipliers / total)
    return _least_violation_step(rows, region, restoration, chain)


def _least_violation_step(
    rows: Linearization, region: Region, restoration: Restoration, chain: Chain
) -> Step:
    """Find a short step in the inner region that about minimises the weighted violation."""
    e, n, weights, width = rows.equalities, rows.g.size, restoration.weights, region.width
    c, A = rows.c / weights, scaled(rows.A, 1.0 / weights, width)
    c, A = np.concatenate([c, -c[:e]]), stacked_rows([A, -A[:e]])
    reach = abs(A).dot(np.ones(n))
    worst = largest(-c)
    gain = worst - largest(-c - reach)  # no step takes more than this off the violation
    nothing = Step(np.zeros(n), np.zeros(rows.c.size), np.zeros(n), True, 0)
    if not gain > 0.0:
        return nothing

    # The violation is worst + gain * v, with v between -1 and 0.
    kept = (c + worst < reach + gain).nonzero()[0]
    size = reach[kept] + gain
    G = scaled(with_column(A[kept], gain), -1.0 / size)
    B, q = restoration.hessian, np.append(np.zeros(n), 1.0)
    P = _curvature(B, width, gain, is_sparse(A))
    unit = max(1.0, 1e-4 * largest(P.diagonal()))
    lb = np.append(np.maximum(region.lb, -_INNER), -1.0)
    ub = np.append(np.minimum(region.ub, _INNER), 1.0)
    qp = QP(P / unit, q / unit, G, (c[kept] + worst) / size, lb, ub)
    if isinstance(B, Quadratic) or is_sparse(A):
        solution = solve_any_qp(qp, None, chain, True, None)
    else:
        solution = solve_qp(qp, chain)
    if solution is None:
        return nothing

    shares = np.zeros(c.size)
    shares[kept] = solution.z / size
    shares /= shares.sum() or 1.0
    shares[:e] -= shares[rows.c.size :]
    d = region.unscale(solution.x[:n], solution.z_box[:n], 1.0)[0]
    return replace(nothing, d=d, multipliers=shares[: rows.c.size] / weights, qp_rows=kept.size)


def _curvature(B: Array | Quadratic | None, width: Array, gain: float, sparse: bool) -> Matrix:
    """Return the QP's Hessian. Without the violation's, B, it only keeps the step short."""
    n = width.size
    # On the sparse path the weight is shared out, or else it would grow with n past the gain.
    least = np.append(np.full(n, _SHORT / n if sparse else _SHORT), 0.5)
    if B is None:
        return diagonal_matrix(least) if sparse else np.diag(least)
    least[:n] *= 1e-3
    if isinstance(B, Quadratic):  # the diagonal of a limited memory does for so rough a step
        B = B.matrix if B.low_rank is None else plus_diagonal(B.matrix, B.low_rank.root**2)
    B = scaled(B, width / gain, width)
    return plus_diagonal(
        as_sparse(block_diag([B, [[0.0]]])) if sparse else np.pad(B, (0, 1)), least
    )
