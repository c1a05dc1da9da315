"""Each solver takes a `Meter`, and returns its point and whether it claims success."""

from functools import partial

import numpy as np
from scipy.optimize import Bounds, minimize

from scipy_ftr import ftr

from .ipopt import solve_with_ipopt

MAXITER = 500


def _solve_with_minimize(meter, method):
    problem = meter.problem
    fun, jac = meter.objective
    has_bounds = np.isfinite([problem.lb, problem.ub]).any()
    bounds = Bounds(problem.lb.copy(), problem.ub.copy()) if has_bounds else None
    constraints = [
        {"type": kind, "fun": rows} | ({"jac": rows_jac} if rows_jac else {})
        for kind, (rows, rows_jac) in meter.constraints.items()
    ]
    result = minimize(
        fun,
        problem.x0.copy(),
        method=method,
        jac=jac,
        bounds=bounds,
        constraints=constraints,
        options={"maxiter": MAXITER},
    )
    return result.x, result.success


def _solve_with_slsqp(meter):
    """It refuses more equalities than variables, and in SciPy 1.17 can corrupt the heap first."""
    problem = meter.problem
    if (
        "eq" in meter.constraints
        and np.size(meter.constraints["eq"][0](problem.x0)) > problem.x0.size
    ):
        return problem.x0, False
    return _solve_with_minimize(meter, "SLSQP")


SOLVERS = {
    "ftr": partial(_solve_with_minimize, method=ftr),
    "SLSQP": _solve_with_slsqp,
    "trust-constr": partial(_solve_with_minimize, method="trust-constr"),
    "IPOPT": partial(solve_with_ipopt, maxiter=MAXITER),
}
