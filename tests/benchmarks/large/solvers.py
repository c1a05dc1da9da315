"""SciPy's solvers and ftr, called as a user would call them."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_ftr import ftr

MAXITER = 3000


def arguments(problem, with_hessians, method=ftr):
    """For `minimize`."""
    constraints = []
    if problem.nonlinear:
        *first, hess = problem.nonlinear
        constraints.append(NonlinearConstraint(*first, hess if with_hessians else None))
    if problem.semi_infinite and method is ftr:
        constraints.append(problem.semi_infinite)
    elif problem.linear:
        constraints.append(LinearConstraint(*problem.linear))
    # trust-constr steps outside its bounds unless it is told not to.
    inside = problem.has_logarithms and method == "trust-constr"
    is_bounded = np.isfinite(np.r_[problem.lb, problem.ub]).any()
    return {
        "fun": problem.f,
        "x0": problem.x0,
        "method": method,
        "jac": problem.grad,
        "hess": problem.hess if with_hessians else None,
        "bounds": Bounds(problem.lb, problem.ub, inside) if is_bounded else None,
        "constraints": constraints,
    }


def solve_with_scipy(method, problem, with_hessians):
    given = arguments(problem, with_hessians and method != "SLSQP", method)
    result = minimize(**given, options={"maxiter": MAXITER})
    return result.x, result.success
