"""A QP's solution from a guess of its active set, by the primal-dual active-set method.

Each round solves the QP with the guess as equalities, and then changes every row and bound that
is wrong. That need not converge, but from a good guess it is exact after a factorisation or two.
"""

from typing import NamedTuple

import numpy as np

from .._base.kernels import is_finite
from .._base.matrices import is_sparse
from .kkt import KKT
from .qp import ACCURATE, QP, Solution, kkt_residual

_VIOLATED = 1e-12  # of a row or a bound
_WRONG_SIGN = 1e-12  # of a multiplier


class Patience(NamedTuple):
    rounds: int
    most_wrong: float  # rows and bounds, in any round
    setbacks: int  # rounds in which their count may fail to fall


def from_active_set(qp: QP, system: KKT, guess: Solution, patience: Patience) -> Solution | None:
    """Solve by the active-set method, from the rows and bounds at which `guess` has multipliers.

    A sparse P may be indefinite, and the solution is then a local one.
    """
    P, q, _, h, lb, ub, e = qp
    n, right = q.size, np.concatenate([-q, h])
    z, side = guess.z, np.sign(guess.z_box)
    inequality = np.arange(h.size) >= e
    active = (z > 0.0) | ~inequality
    setbacks, fewest = patience.setbacks, np.inf
    for _ in range(patience.rounds):
        part = np.concatenate([free := side == 0.0, active])
        if not is_sparse(P) and np.count_nonzero(active) > np.count_nonzero(free):
            return None
        if (factors := system.factors(part)) is None:
            return None
        start = np.concatenate([np.where(side < 0.0, lb, ub) * ~free, z * active])
        w, residual = system.solve(factors, part, right, start)
        if not is_finite(w):
            return None
        x, z, z_box, slack = w[:n], w[n:], residual[:n], residual[n:]

        switched = inequality & np.where(active, z < -_WRONG_SIGN, slack < -_VIOLATED)
        released = side * z_box < -_WRONG_SIGN
        below, above = x < lb - _VIOLATED, x > ub + _VIOLATED
        wrong = int(switched.sum() + (released | below | above).sum())
        z[e:] = np.maximum(z[e:], 0.0)
        if not wrong:
            solution = Solution(x.clip(lb, ub), z, np.where(side * z_box > 0.0, z_box, 0.0))
            return solution if kkt_residual(qp, solution) <= ACCURATE else None
        setbacks -= wrong >= fewest
        if wrong > patience.most_wrong or setbacks < 0:
            return None
        fewest = min(fewest, wrong)
        active ^= switched
        side = np.where(released, 0.0, side) + above - below
    return None


def nothing_active(qp: QP) -> Solution:
    return Solution(np.zeros(qp.q.size), np.zeros(qp.h.size), np.zeros(qp.q.size))
