"""Convex QPs through `qpsolvers`. No backend is reliable alone, so every answer is checked."""

from typing import Any, NamedTuple

import numpy as np
import qpsolvers
from scipy.sparse import csc_matrix

from ._arrays import Array, largest, norm

Backend = tuple[str, dict[str, Any]]

ACCURATE = 1e-9  # a KKT residual that ends the search for a better answer
USABLE = 1e-6  # the largest that is returned at all

_SETTINGS: dict[str, tuple[dict[str, Any], ...]] = {
    "daqp": ({"primal_tol": 1e-12, "sing_tol": 1e-14, "eta_prox": 1e-10},),
    "quadprog": ({},),
    "piqp": (
        {
            "eps_abs": 1e-11,
            "eps_rel": 1e-12,
            "eps_duality_gap_abs": 1e-12,
            "eps_duality_gap_rel": 1e-12,
        },
        {},
    ),
    "highs": ({"qp_iteration_limit": 10_000},),
    "clarabel": ({"tol_feas": 1e-11, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12}, {}),
}
_DEFAULT_ORDER = ("daqp", "quadprog", "piqp")
_ACTIVE_SET = ("daqp", "quadprog")
_EMPTY = np.zeros(0)


class QP(NamedTuple):
    """min x.Px/2 + q.x  s.t.  Gx <= h, Ax = b, lb <= x <= ub, with all data of size 1 or less."""

    P: Array
    q: Array
    G: Array
    h: Array
    A: Array
    b: Array
    lb: Array
    ub: Array


class Solution(NamedTuple):
    """Px + q + G'z + A'y + z_box = 0 with z >= 0; z_box is negative at lb and positive at ub."""

    x: Array
    z: Array
    y: Array
    z_box: Array


def backend_chain(name: str | None) -> list[Backend]:
    """The backends to try in turn: the one named, or else those of the default order."""
    installed = qpsolvers.available_solvers
    names = [known for known in _DEFAULT_ORDER if known in installed] if name is None else [name]
    if not names:
        raise ImportError("No QP backend is installed; run `pip install daqp piqp`.")
    if names[0] not in installed:
        raise ValueError(
            f"qp_solver={name!r} is not an installed backend of qpsolvers. "
            f"Install it, or choose from {sorted(installed)}."
        )
    return [(each, settings) for each in names for settings in _SETTINGS.get(each, ({},))]


def solve_qp(qp: QP, chain: list[Backend], feasible: bool = True) -> Solution | None:
    """The first accurate answer along `chain`, or else the best usable one.

    Unless the QP is known to be `feasible`, the search ends at the first backend that finds
    nothing: proving that again with each of the others is the slowest thing they do.
    """
    best, least = None, USABLE
    for name, settings in chain:
        solution = _call(qp, name, settings)
        if solution is None:
            if not feasible:
                break
            continue
        residual = kkt_residual(qp, solution)
        if residual <= least:
            best, least = solution, residual
        if residual <= ACCURATE:
            break
    return best


def kkt_residual(qp: QP, solution: Solution) -> float:
    """The largest error in feasibility, stationarity, dual signs and complementarity."""
    P, q, G, h, A, b, lb, ub = qp
    x, z, y, z_box = solution
    gradient = P.dot(x) + q
    primal, dual = [lb - x, x - ub], 0.0
    if np.count_nonzero(z_box):
        gradient += z_box
        dual = abs(z_box.dot(np.where(z_box > 0.0, ub, lb) - x))
    if z.size:
        excess = G.dot(x) - h
        gradient += z.dot(G)
        primal.append(excess)
        dual += abs(z.dot(excess)) + largest(-z)
    if y.size:
        gradient += y.dot(A)
        primal.append(abs(A.dot(x) - b))
    dual += norm(gradient)
    if dual > ACCURATE:  # huge multipliers, as near a cusp, bring rounding errors in proportion
        dual /= max(1.0, 1e-3 * norm(z), 1e-3 * norm(y))
    return float(dual) + largest(np.concatenate(primal))


def _call(qp: QP, name: str, settings: dict[str, Any]) -> Solution | None:
    P, q, G, h, A, b, lb, ub = qp
    if name == "quadprog":
        h, lb, ub = _untied(h, lb, ub)
    elif name not in qpsolvers.dense_solvers:
        P, G, A = csc_matrix(P), csc_matrix(G), csc_matrix(A)
    inequalities = (G, h) if h.size else (None, None)
    equalities = (A, b) if b.size else (None, None)
    problem = qpsolvers.Problem(P, q, *inequalities, *equalities, lb, ub)
    try:
        found = qpsolvers.solve_problem(problem, name, **settings)
    except qpsolvers.QPError:
        return None
    if not found.found or found.z_box is None:
        return None
    x, z_box = found.x, np.asarray(found.z_box)
    z = np.asarray(found.z) if h.size else _EMPTY
    y = np.asarray(found.y) if b.size else _EMPTY
    if name not in _ACTIVE_SET:  # interior-point methods leave small multipliers on slack rows
        z = np.where(z < 1e-6 * (h - qp.G.dot(x)), 0.0, z)
        z_box = np.where(abs(z_box) < 1e-6 * np.minimum(x - lb, ub - x), 0.0, z_box)
    return Solution(x, z, y, z_box)


def _untied(h: Array, lb: Array, ub: Array) -> tuple[Array, Array, Array]:
    """Loosen every row by a different tiny amount.

    quadprog has no iteration limit, and on rows that tie it can cycle for ever, deaf to Ctrl-C.
    """
    shift = 1e-11 * np.random.default_rng(0).uniform(1.0, 2.0, h.size + 2 * lb.size)
    return h + shift[: h.size], lb - shift[h.size : -lb.size], ub + shift[-lb.size :]
