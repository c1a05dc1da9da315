"""How a QP is solved, by its size, its shape and what is known of its active set."""

import numpy as np

from .._base.kernels import is_finite, norm
from .._base.matrices import (
    LowRank,
    entries,
    is_sparse,
)
from .active_set import Patience, from_active_set, nothing_active
from .convexify import (
    convexified,
    is_convex,
)
from .kkt import KKT
from .qp import QP, Chain, Solution, solve_qp
from .sparse import solve_sparse

# Entries of a dense P and G from which a few factorisations are cheaper than a backend.
_WORTH_A_GUESS = 25_000


def is_worth_a_guess(variables: int, rows: int) -> bool:
    return variables >= 50 and variables * (variables + rows) >= _WORTH_A_GUESS


def solve_definite_qp(
    qp: QP, chain: Chain, feasible: bool, guess: Solution | None
) -> Solution | None:
    """Solve a dense, definite QP. `feasible` is as for `solve_qp`."""
    n, count = qp.q.size, qp.h.size
    if (guess is not None or count == qp.equalities) and is_worth_a_guess(n, count):
        start, patience = guess or nothing_active(qp), Patience(14, n, 3)
        if solution := from_active_set(qp, KKT(qp.P, qp.G), start, patience):
            return solution
    return solve_qp(qp, chain, feasible)


def solve_any_qp(
    qp: QP, low_rank: LowRank | None, chain: Chain, feasible: bool, guess: Solution | None
) -> Solution | None:
    """Solve a QP whose P may be sparse and indefinite, and have `low_rank` added to it."""
    if not is_finite(entries(qp.P)):
        return None
    if is_sparse(qp.P):
        return solve_sparse(qp, low_rank, chain, guess)
    if is_convex(qp):
        return solve_definite_qp(qp, chain, feasible, guess)
    guess, solution = guess or nothing_active(qp), None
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


def _normalized(qp: QP) -> tuple[QP, float]:
    """Scale the objective down, as the backends need, if a penalty has made it large."""
    unit = max(1.0, norm(qp.q), 1e-4 * norm(qp.P.diagonal()))
    return qp._replace(P=qp.P / unit, q=qp.q / unit), unit


def _without_trust_region(qp: QP, solution: Solution) -> Solution:
    return solution._replace(z_box=np.where(abs(solution.x) < 1.0, solution.z_box, 0.0))


def _same_active_set(one: Solution, other: Solution) -> bool:
    return np.array_equal(one.z != 0.0, other.z != 0.0) and np.array_equal(
        np.sign(one.z_box), np.sign(other.z_box)
    )
