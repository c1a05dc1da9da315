"""Whether a point solves a CUTEst problem, decided without the solver's multipliers."""

import numpy as np
from scipy.optimize import nnls


def is_solved(problem, x, optimum):
    """Where no optimum is known, any first-order point counts."""
    if not _violation(problem, x) <= 1e-6:
        return False
    if optimum is None:
        return _first_order_error(problem, x) <= 1e-3
    return problem.fun(x) - optimum <= 1e-5 * max(1, abs(optimum))


def is_plainly_wrong(problem, x):
    """Infeasible or far from stationary. A worse local minimum is neither."""
    if not _violation(problem, x) <= 1e-5 or np.isnan(problem.fun(x)):
        return True
    return _first_order_error(problem, x) > 1e-2


def _violation(problem, x):
    slacks, _ = _inequalities(problem, x)
    return -slacks.min(initial=0)


def _inequalities(problem, x):
    """Slacks and their gradients, with two rows for an equality."""
    identity = np.eye(x.size)
    parts = [(x - problem.lb, identity), (problem.ub - x, -identity)]
    for kind, rows in problem.constraints.items():
        values, jacobian = rows.fun(x), rows.jac(x)
        parts += [(values, jacobian)] + [(-values, -jacobian)] * (kind == "eq")
    slacks, normals = (np.concatenate(each) for each in zip(*parts, strict=True))
    return slacks[slacks != np.inf], normals[slacks != np.inf]


def _first_order_error(problem, x):
    """The relative error in stationarity and complementarity, with the best multipliers >= 0."""
    gradient = problem.jac(x)
    slacks, normals = _inequalities(problem, x)
    slope, height = max(1, abs(gradient).max()), max(1, abs(problem.fun(x)))
    system = np.vstack([normals.T / slope, np.diag(slacks.clip(min=0)) / height])
    target = np.r_[gradient / slope, np.zeros(slacks.size)]
    if not (np.isfinite(system).all() and np.isfinite(target).all()):
        return np.nan
    if not slacks.size:
        return abs(target).max()
    system /= np.linalg.norm(system, axis=0).clip(min=1e-300)
    multipliers, _ = nnls(system, target, maxiter=100 * slacks.size)
    return abs(system @ multipliers - target).max()
