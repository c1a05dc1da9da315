"""The entry point for minimax problems."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._inputs.bounds import Variables
from .._inputs.constraints import read_constraints
from .._inputs.options import read_options
from .._inputs.semi_infinite import Interval, Vectorized, read_semi_infinite
from .._method.monitor import read_callback
from .._result import print_summary
from .._solve import solve
from .lifting import lifted
from .roster import MinimaxRoster

_TOL = 1e-9  # the maximum is often an error far smaller than 1


def minimax(
    fun: Callable[..., Any],
    x0: ArrayLike,
    interval: Interval,
    args: Any = (),
    jac: Callable[..., Any] | bool | None = None,
    *,
    absolute: bool = False,
    where: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    vectorized: Vectorized = None,
    linear: bool = False,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: dict[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise the largest value that ``fun(x, w)`` takes on an index set.

    Parameters
    ----------
    fun : callable
        ``fun(x, w, *args)``, as for `SemiInfiniteConstraint`. If it returns k values for each
        `w`, the largest of them all is minimised.
    x0 : array_like of shape (n,)
        The start.
    interval : (a, b) or Bands, a sequence of those, or callable
        The range of `w`, as for `SemiInfiniteConstraint`.
    args : tuple, optional
        Further arguments of `fun`, `jac`, `where` and a callable `interval`.
    jac : callable or True, optional
        The derivative of `fun` in `x`, as for `SemiInfiniteConstraint`.
    absolute : bool, optional
        Minimise the largest absolute value. This is smooth where ``abs(fun)`` would not be.
        With it, `fun` and `jac` may return complex values, whose modulus is minimised.
    bounds, constraints, tol, callback : optional
        As for `ftr`, but `tol` is 1e-9 by default.
    where, vectorized, linear : optional
        As for `SemiInfiniteConstraint`.
    options : dict, optional
        The options of `ftr`.

    Returns
    -------
    OptimizeResult
        As from `ftr`, but without `jac`. `fun` is the maximum at `x`. The first entry of
        `semi_infinite` tells where it is reached, and any others belong to `constraints`.

    Examples
    --------
    The line nearest to ``w**2`` on [0, 1] misses it by 1/8:

    >>> from scipy_ftr import minimax
    >>> res = minimax(lambda x, w: w**2 - x[0] - x[1] * w, [0, 0], (0, 1), absolute=True)
    >>> round(float(res.fun), 6), res.semi_infinite[0].active_w.round(4)
    (0.125, array([0. , 0.5, 1. ]))
    """
    own = Variables(x0, bounds)
    settings = read_options({"tol": _TOL if tol is None else tol, **(options or {})}, own.total)
    evaluator = settings.evaluator()
    blocks, specs = read_constraints(evaluator, constraints, own.total)
    report = read_callback(callback)
    given = {"type": "ineq", "fun": fun, "jac": jac, "interval": interval, "linear": linear}
    given |= {"args": args if isinstance(args, tuple) else (args,), "vectorized": vectorized}
    error = read_semi_infinite(given | {"where": where}, "fun")
    with evaluator:
        fit = lifted(evaluator, own, blocks, [error, *specs], settings, absolute)
        result = solve(fit.problem, MinimaxRoster(fit), report)
    if settings.disp and settings.iprint >= 1:
        print_summary(result)
    return result
