"""A QP's solution from a guess of its active set, by the primal-dual active-set method.

Each round solves the QP with the guess as equalities, and then changes every row and bound that
is wrong. That need not converge, but from a good guess it is exact after a factorisation or two.
"""

import numpy as np

from .._base.kernels import is_finite
from .._base.matrices import is_sparse
from .kkt import KKT
from .qp import ACCURATE, QP, Solution, kkt_residual

_VIOLATED = 1e-12  # of a row or a bound
_WRONG_SIGN = 1e-12  # of a multiplier


def from_active_set(qp: QP, guess: Solution, rounds: int) -> Solution | None:
    """Starting from the rows and bounds at which `guess` has multipliers.

    A sparse P may be indefinite, and the solution is then a local one.
    """
    P, q, G, h, lb, ub, e = qp
    z, side = guess.z, np.sign(guess.z_box)
    inequality = np.arange(h.size) >= e
    active = (z > 0.0) | ~inequality
    fewest, setbacks = np.inf, 0
    for _ in range(rounds):
        rows, free = active.nonzero()[0], (side == 0.0).nonzero()[0]
        if rows.size > free.size and not is_sparse(P):
            return None
        x, A = np.where(side < 0.0, lb, ub), G[rows]
        x[free] = 0.0
        near, z = z[rows], np.zeros(h.size)
        if free.size:
            whole = free.size == x.size
            system = KKT(P, A) if whole else KKT(P[free][:, free], A[:, free])
            if not system.is_convex:
                return None
            x[free], z[rows] = system.solve(-(q + P.dot(x))[free], h[rows] - A.dot(x), near)
        z_box = -(q + P.dot(x) + z[rows] @ A)
        z_box[free] = 0.0
        if not is_finite(x):
            return None

        switched = inequality & np.where(active, z < -_WRONG_SIGN, G.dot(x) - h > _VIOLATED)
        released = side * z_box < -_WRONG_SIGN
        below, above = x < lb - _VIOLATED, x > ub + _VIOLATED
        wrong = int(switched.sum() + (released | below | above).sum())
        z[e:] = np.maximum(z[e:], 0.0)
        if not wrong:
            solution = Solution(x.clip(lb, ub), z, np.where(side * z_box > 0.0, z_box, 0.0))
            return solution if kkt_residual(qp, solution) <= ACCURATE else None
        setbacks += wrong >= fewest
        if setbacks > rounds // 4:
            return None
        fewest = min(fewest, wrong)
        active ^= switched
        side = np.where(released, 0.0, side) + above - below
    return None
