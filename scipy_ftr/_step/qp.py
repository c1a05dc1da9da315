"""Convex QPs through `qpsolvers`. No backend is reliable alone, so every answer is checked."""

import re
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from .._base.arrays import Array
from .._base.factors import SymmetricFactors
from .._base.kernels import dot, is_definite, is_finite, is_nonzero, largest, norm, smallest
from .._base.matrices import Matrix, is_sparse
from .backends import qpsolvers

Backend = tuple[str, dict[str, Any]]

ACCURATE = 1e-9  # a KKT residual that ends the search for a better answer
_GOOD = 1e-8  # one that ends it for a large QP, whose sums round more and whose retries cost more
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
    "scs": ({"eps_abs": 1e-10, "eps_rel": 1e-10},),
    "osqp": ({"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 50_000, "raise_error": False},),
    "highs": ({"qp_iteration_limit": 10_000},),
    "clarabel": ({"tol_feas": 1e-11, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12}, {}),
}
_DEFAULT_ORDER = ("daqp", "quadprog", "piqp")
_ACTIVE_SET = ("daqp", "quadprog")
_LARGE, _VERY_LARGE = 50, 300  # variables
_FLAT = 1e-7  # an eigenvalue of P
_OUT_OF_REACH = 1e6  # a limit. On far larger ones piqp fails, and it and scs print a complaint
_IGNORE_QPSOLVERS: Any = ("ignore", None, Warning, re.compile(r"qpsolvers\b"), 0)
# Enough to tell the active set. Tighter settings can run a large QP to the iteration limit.
# The small dual regularization is for the huge multipliers of finely discretised equations.
_SPARSE_PIQP = {"eps_abs": 1e-9, "eps_rel": 1e-10, "eps_duality_gap_rel": 1e-11, "max_iter": 80}
_SPARSE_PIQP |= {"delta_init": 1e-9, "reg_lower_limit": 1e-13}
_QUICK_PIQP: Backend = ("piqp", _SETTINGS["piqp"][0] | {"max_iter": 40})


class QP(NamedTuple):
    """min x.Px/2 + q.x  s.t.  Gx <= h and lb <= x <= ub, with all data of size about 1 or less.

    The first `equalities` rows of G hold with equality.
    """

    P: Matrix
    q: Array
    G: Matrix
    h: Array
    lb: Array
    ub: Array
    equalities: int = 0


class Solution(NamedTuple):
    """Px + q + G'z + z_box = 0, with x inside its bounds.

    z >= 0 on the inequalities, and z_box is negative at lb and positive at ub.
    """

    x: Array
    z: Array
    z_box: Array


class Chain(list[Backend]):
    """The backends to try in turn, and what each sparse QP of a run leaves for the next."""

    def __init__(self, backends: list[Backend]) -> None:
        super().__init__(backends)
        self.factors = SymmetricFactors()
        self.share = 0.0  # of a dominating shift, that last made a QP convex


def backend_chain(name: str | None) -> Chain:
    """Return the backends to try in turn: the one named, or else those of the default order."""
    installed = qpsolvers.available_solvers
    names = [known for known in _DEFAULT_ORDER if known in installed] if name is None else [name]
    if not names:
        raise ImportError("No QP backend is installed; run `pip install daqp piqp`.")
    if names[0] not in installed:
        raise ValueError(
            f"qp_solver={name!r} is not an installed backend of qpsolvers. "
            f"Install it, or choose from {sorted(installed)}."
        )
    return Chain([(each, own) for each in names for own in _SETTINGS.get(each, ({},))])


def solve_qp(qp: QP, chain: list[Backend], feasible: bool = True) -> Solution | None:
    """Return the first accurate answer along `chain`, or else the best usable one.

    Unless the QP is known to be `feasible`, the search ends at the first backend that finds
    nothing: proving that again with each of the others is the slowest thing they do.
    """
    best, least, enough = None, USABLE, ACCURATE
    if qp.q.size >= _LARGE:
        if quick := _by_interior_point(qp, chain):
            return quick
        chain, enough = [_limited(backend, qp) for backend in chain], _GOOD
    for name, settings in chain:
        solution = _call(qp, name, settings)
        if solution is None:
            if not feasible:
                break
            continue
        residual = kkt_residual(qp, solution)
        if residual <= least:
            best, least = solution, residual
        if residual <= enough:
            break
    return best


def takes_sparse(chain: list[Backend]) -> bool:
    return any(name in qpsolvers.sparse_solvers for name, _ in chain)


def sparse_backend(chain: list[Backend]) -> Backend:
    name, settings = next(each for each in chain if each[0] in qpsolvers.sparse_solvers)
    return name, _SPARSE_PIQP if name == "piqp" else settings


def solve_sparse_qp(qp: QP, chain: list[Backend]) -> Solution | None:
    """Return the answer of the chain's sparse backend.

    Even an unfinished one serves, if feasible.
    """
    solution = _call(qp, *sparse_backend(chain), unfinished=True)
    if solution is None:
        return None
    excess, e = qp.G.dot(solution.x) - qp.h, qp.equalities
    # A violation that is small beside the region must also be so beside the one to be removed.
    allowed = min(USABLE, ACCURATE + 1e-2 * max(norm(qp.h[:e]), largest(-qp.h[e:])))
    is_feasible = max(norm(excess[:e]), largest(excess[e:])) <= allowed
    return solution if is_feasible and is_finite(solution.x) and is_finite(solution.z) else None


def kkt_residual(qp: QP, solution: Solution) -> float:
    """Return the summed errors in feasibility, stationarity, dual signs and complementarity."""
    P, q, G, h, lb, ub, e = qp
    x, z, z_box = solution
    gradient, primal, dual = P.dot(x) + q, 0.0, 0.0
    if is_nonzero(z_box):
        gradient += z_box
        dual = abs(dot(z_box, np.where(np.signbit(z_box), lb, ub) - x))
    if z.size:
        excess, signed = G.dot(x) - h, z
        gradient += z @ G
        if e:
            primal, excess, signed = norm(excess[:e]), excess[e:], z[e:]
        if signed.size:
            primal += largest(excess)
            dual += abs(dot(signed, excess)) - min(smallest(signed), 0.0)
    dual += norm(gradient)
    if dual > ACCURATE:  # huge multipliers, as near a cusp, bring rounding errors in proportion
        dual /= max(1.0, 1e-3 * norm(z))
    return primal + dual


def _limited(backend: Backend, qp: QP) -> Backend:
    """Limit a backend's iterations, since on a large QP it takes long to lose its way."""
    name, settings = backend
    limits = {"daqp": {"iter_limit": 5 * qp.q.size + qp.h.size}, "piqp": {"max_iter": 60}}
    return name, settings | limits.get(name, {})


def _by_interior_point(qp: QP, chain: list[Backend]) -> Solution | None:
    """Try an interior point first where the active set would change often, as in an LP."""
    n, inequalities = qp.q.size, qp.h.size - qp.equalities
    if "piqp" not in dict(chain) or chain[0][0] == "piqp":
        return None
    is_quicker = (n >= _VERY_LARGE and 2 * inequalities >= n) or (
        (inequalities >= n or n >= 2 * _LARGE) and not is_definite(qp.P - _FLAT * np.eye(n))
    )
    solution = _call(qp, *_QUICK_PIQP) if is_quicker else None
    if solution is None or not kkt_residual(qp, solution) <= ACCURATE:
        return None
    # Where far more rows bind than need to, it spreads the multipliers over them all.
    binding = np.count_nonzero(solution.z > qp.h - qp.G.dot(solution.x))
    return solution if binding <= 2 * n else None


def _call(qp: QP, name: str, settings: dict[str, Any], unfinished: bool = False) -> Solution | None:
    P, q, G, h, lb, ub, e = qp
    active_set = name in _ACTIVE_SET
    A = b = None
    if e:
        A, b, G, h = G[:e], h[:e], G[e:], h[e:]
    if not active_set and (is_sparse(P) or name not in qpsolvers.dense_solvers):
        P, G, A = csc_matrix(P), csc_matrix(G), csc_matrix(A) if e else None
    limits, lower, upper = _untied(h, lb, ub) if name == "quadprog" else (h, lb, ub)
    if not active_set:
        limits = np.minimum(limits, _OUT_OF_REACH)
    inequalities = (G, limits) if h.size else (None, None)
    try:
        problem = qpsolvers.Problem(P, q, *inequalities, A, b, lower, upper)
        if name == "daqp":  # which never warns
            found = qpsolvers.solve_problem(problem, name, **settings)
        else:
            found = _solve_quietly(problem, name, settings)
    except qpsolvers.QPError:
        return None
    if not (found.found or (unfinished and name == "piqp")) or found.z_box is None:
        return None
    x, z, z_box = np.minimum(np.maximum(found.x, lb), ub), found.z if h.size else h, found.z_box
    if not active_set:  # interior-point methods leave small multipliers on slack rows
        z = np.where(z < 1e-6 * (h - G.dot(x)), 0.0, z)
        z_box = np.where(np.abs(z_box) < 1e-6 * np.minimum(x - lb, ub - x), 0.0, z_box)
    if e:
        z = np.concatenate([found.y, z]) if z.size else np.asarray(found.y)
    return Solution(x, z, z_box)


def _solve_quietly(problem: Any, name: str, settings: dict[str, Any]) -> Any:
    """A backend's failure is an ordinary event here, but qpsolvers warns of it.

    `catch_warnings` would swap the filters of every thread. This adds one entry, which matches
    only qpsolvers, and takes it out again.
    """
    filters: Any = warnings.filters
    filters.insert(0, _IGNORE_QPSOLVERS)
    try:
        return qpsolvers.solve_problem(problem, name, **settings)
    finally:
        with suppress(ValueError):  # another thread has reset the filters
            filters.remove(_IGNORE_QPSOLVERS)


def _untied(h: Array, lb: Array, ub: Array) -> tuple[Array, Array, Array]:
    """Loosen every row by a different tiny amount.

    quadprog has no iteration limit, and on rows that tie it can cycle for ever, deaf to Ctrl-C.
    """
    shift = 1e-11 * np.random.default_rng(0).uniform(1.0, 2.0, h.size + 2 * lb.size)
    return h + shift[: h.size], lb - shift[h.size : -lb.size], ub + shift[-lb.size :]
