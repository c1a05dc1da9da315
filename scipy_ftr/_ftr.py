"""The entry point for `scipy.optimize.minimize`."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._engines.roster import Roster
from ._functions.objective import Objective
from ._inputs.bounds import Variables
from ._inputs.constraints import read_constraints
from ._inputs.hessians import read_objective_hessian
from ._inputs.options import read_options
from ._method.monitor import read_callback
from ._problem.goal import Goal
from ._problem.problem import Problem
from ._result import print_summary
from ._solve import solve


def ftr(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Callable[..., Any] | bool | str | None = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise a function by a filter trust-region method.

    Pass it as ``scipy.optimize.minimize(fun, x0, method=ftr, ...)``, or call it directly.
    It takes what SLSQP takes, and constraints that must hold for every `w` in an interval.
    The method is that of [1]_, with the repairs in docs/algorithm.md.

    Parameters
    ----------
    fun : callable
        The objective, ``fun(x, *args) -> float``.
    x0 : array_like of shape (n,)
        The start. It need not be feasible, and is clipped to the bounds.
    args : tuple, optional
        Further arguments of `fun` and `jac`.
    jac : callable, bool or {'2-point', '3-point', 'cs'}, optional
        The gradient, or True if `fun` returns it too. Differences are used without it.
        `minimize` does not pass the strings on; there, use the option `finite_diff`.
    hess, hessp : callable, optional
        The Hessian, ``hess(x, *args)``, as an array, a sparse matrix or a `LinearOperator`; or
        its product with a vector, ``hessp(x, p, *args)``. A `NonlinearConstraint` may have its
        own. Any that are missing are estimated. See docs/large.md.
    bounds : Bounds or sequence of (min, max), optional
        No function is ever evaluated outside them.
    constraints : constraint or sequence of constraints, optional
        SciPy's dicts, `LinearConstraint`, `NonlinearConstraint` or `SemiInfiniteConstraint`.
        A dict with the key ``interval`` means ``fun(x, w, *args) >= 0`` for every `w` in it.
        With ``jac=True``, a constraint's `fun` returns its Jacobian too. With ``keep_feasible``,
        the objective is never called where that inequality is violated.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, after each iteration.
        It may raise StopIteration.
    **options
        SLSQP's, such as `maxiter` and `ftol`, and others. They are listed, with the fields of the
        result, in docs/reference.md.

    Returns
    -------
    OptimizeResult
        SLSQP's fields, the largest violation `maxcv`, `bound_multipliers`, `hess_inv`, `conflict`,
        and `semi_infinite`, with an entry for each such constraint.
        `success` means that `x` is feasible, as far as a dense final search
        can see, and that `fun` there is measured to be within `ftol` of a local minimum.

    References
    ----------
    .. [1] K. Su, C. Xu and L. Ren, "Filter Trust Region Method for Nonlinear Semi-Infinite
       Programming Problem", 2018.

    Examples
    --------
    The point nearest to (2, 2) that lies behind every tangent of the unit circle:

    >>> import numpy as np
    >>> from scipy.optimize import minimize
    >>> from scipy_ftr import ftr
    >>> behind = {"type": "ineq", "interval": (0, 2 * np.pi),
    ...           "fun": lambda x, w: 1 - x[0] * np.cos(w) - x[1] * np.sin(w)}
    >>> res = minimize(lambda x: np.sum((x - 2) ** 2), [0, 0], method=ftr, constraints=behind)
    >>> res.success, res.x.round(4)
    (True, array([0.7071, 0.7071]))
    """
    variables = Variables(x0, bounds)
    if isinstance(jac, str):
        options.setdefault("finite_diff", jac)
    settings = read_options(options, variables.total)
    evaluator = settings.evaluator()
    blocks, specs = read_constraints(evaluator, constraints, variables.total)
    args = args if isinstance(args, tuple) else (args,)
    hessian = read_objective_hessian(evaluator, hess, hessp, args)
    objective, report = Objective(evaluator, fun, jac, args, hessian), read_callback(callback)
    with evaluator:
        problem = Problem(evaluator, objective, variables, blocks, specs, settings, Goal())
        result = solve(problem, Roster(problem), report)
    if settings.disp and settings.iprint >= 1:
        print_summary(result)
    return result
