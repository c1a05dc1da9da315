"""The entry point that stands in for `scipy.optimize.least_squares`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from .._base.arrays import EPS, Array, real_array
from .._base.status import Status
from .._inputs.bounds import Variables
from .._inputs.constraints import read_constraints, read_sparsity
from .._inputs.options import Options, read_options
from .._method.monitor import Callback, read_callback
from .._problem.problem import Problem
from .._solve import solve
from .covariance import Covariance
from .goal import Cost
from .losses import Loss
from .objective import SumOfSquares
from .roster import FitRoster

_TOLERANCE = 1e-8  # SciPy's default for each of its three
_AHEAD = 1e-2  # SciPy stops after a step that gains ftol, and so leaves about this share of it
_SCHEMES = ("2-point", "3-point", "cs")


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Callable[..., Any] | str = "2-point",
    bounds: Any = (-inf, inf),
    method: str = "trf",
    ftol: float | None = _TOLERANCE,
    xtol: float | None = _TOLERANCE,
    gtol: float | None = _TOLERANCE,
    x_scale: Any = None,
    loss: Callable[..., Any] | str = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise half a sum of squares, or a robust loss of them, subject to constraints.

    It takes the arguments of `scipy.optimize.least_squares` and gives its results.

    Parameters
    ----------
    fun : callable
        The residuals, ``fun(x, *args, **kwargs) -> array of shape (m,)``.
    x0 : array_like of shape (n,)
        The start, within the bounds. It need not meet the constraints.
    jac : callable or {'2-point', '3-point', 'cs'}, optional
        The Jacobian of `fun`, dense or sparse, or the scheme of differences to start with.
    bounds : (lb, ub) or Bounds, optional
        Each of the two is a number or has one for each variable. Equal ones fix a variable.
    method, x_scale, tr_solver, tr_options : optional
        These choose among SciPy's algorithms, and have no effect.
    ftol, xtol, gtol : float or None, optional
        The run ends when the cost can fall by no more than a share of itself. That share is `ftol`
        if it is above the default, and otherwise the least of the three.
    loss : {'linear', 'soft_l1', 'huber', 'cauchy', 'arctan'} or callable, optional
        The function rho of each squared residual, as in SciPy.
    f_scale : float, optional
        The size of residual at which a robust loss sets in.
    diff_step : array_like, optional
        The relative step of differences.
    jac_sparsity : array_like or sparse matrix of shape (m, n), optional
        Where a Jacobian that is differenced may have entries.
    max_nfev : int, optional
        The most calls of `fun`, not counting those for differences.
    verbose : {0, 1, 2}, optional
        Print nothing, a summary, or a row at each iteration too.
    args, kwargs : optional
        Further arguments of `fun` and `jac`.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``. It may raise StopIteration.
    workers : int or map-like callable, optional
        What the differences are spread over.
    constraints : constraint or sequence of constraints, optional
        Any that `ftr` takes, semi-infinite ones included.
    options : dict, optional
        The options of `ftr`, which win over the arguments above.

    Returns
    -------
    OptimizeResult
        SciPy's fields, those of `ftr` on constraints, and `cov`, the covariance of `x` within the
        active constraints. See docs/fitting.md.

    Examples
    --------
    The nearest line to three points that is nowhere negative on [0, 3]:

    >>> import numpy as np
    >>> from scipy_ftr import least_squares
    >>> t, y = np.array([0, 1, 2]), np.array([2, 1, 0])
    >>> positive = {"type": "ineq", "fun": lambda p, w: p[0] + p[1] * w, "interval": (0, 3)}
    >>> least_squares(lambda p: p[0] + p[1] * t - y, [0, 0], constraints=positive).x.round(3)
    array([ 1.714, -0.571])
    """
    return fitted(**locals())[0]


def fitted(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    jac: Any,
    bounds: Any,
    ftol: float | None,
    xtol: float | None,
    gtol: float | None,
    loss: Any,
    f_scale: float,
    diff_step: Any,
    jac_sparsity: Any,
    max_nfev: int | None,
    verbose: int,
    args: Any,
    kwargs: Mapping[str, Any] | None,
    callback: Callable[..., Any] | None,
    workers: Any,
    constraints: Any,
    options: Mapping[str, Any] | None,
    needs_cov: bool = False,
    **unused: Any,
) -> tuple[OptimizeResult, Covariance | None]:
    """Run `least_squares`, and return its covariance before scaling too."""
    _check_choices(jac, unused["method"], unused["tr_solver"], verbose, unused["x_scale"])
    if not (max_nfev is None or (isinstance(max_nfev, Real) and max_nfev > 0)):
        raise ValueError(f"max_nfev must be None or a positive number, not {max_nfev!r}.")
    variables = _read_variables(x0, bounds)
    given = {"ftol": _tolerance(ftol, xtol, gtol), "finite_diff_rel_step": diff_step}
    given |= {"finite_diff": None if callable(jac) else jac, "workers": workers}
    given |= {"disp": verbose > 0, "iprint": verbose, "initial_tr_radius": 1.0}
    given |= {"maxiter": max(max_nfev or 0, Options().maxiter)}
    settings = read_options(given | dict(options or {}), variables.total)
    evaluator = settings.evaluator()
    blocks, specs = read_constraints(evaluator, constraints, variables.total)
    rest = tuple(args), dict(kwargs or {})
    functions = _Bound(fun, *rest), _Bound(jac, *rest) if callable(jac) else None
    sparsity = read_sparsity(jac_sparsity, "jac_sparsity", variables.total)
    objective = SumOfSquares(
        evaluator, functions, Loss(loss, f_scale), variables, sparsity, max_nfev or inf
    )
    goal = Cost(objective, gtol or 0.0, needs_cov)
    with evaluator:
        goal.problem = problem = Problem(
            evaluator, objective, variables, blocks, specs, settings, goal
        )
        report = _with_residuals(read_callback(callback), objective)
        result = solve(problem, FitRoster(problem, objective), report)
    if result.status == -Status.UNDEFINED and not np.isfinite(result.cost):
        bad = (~np.isfinite(result.fun)).nonzero()[0]
        which = f"Residual {bad[0]} is {result.fun[bad[0]]}" if bad.size else "The cost overflows"
        raise ValueError(
            f"Residuals are not finite in the initial point. {which}; look for NaN in the data, "
            "or start where the model is defined."
        )
    if settings.disp and settings.iprint >= 1:
        print(result.message)
        print(f"Function evaluations {result.nfev}, final cost {result.cost:.4e}.")
    return result, goal.covariance


@dataclass(frozen=True)
class _Bound:
    """A function with its further arguments, which workers can be sent."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def __call__(self, x: Array) -> Any:
        return self.fun(x, *self.args, **self.kwargs)


def _with_residuals(report: Callback | None, objective: SumOfSquares) -> Callback | None:
    """In SciPy's record `fun` holds the residuals, and `cost` the objective."""
    if report is None:
        return None
    return lambda record: report(
        OptimizeResult(record, cost=record.fun, fun=np.copy(objective.residuals_at(record.x)))
    )


def _tolerance(*tolerances: float | None) -> float:
    given = [each for each in tolerances if each is not None]
    if (
        not all(isinstance(each, Real) and each >= 0 for each in given)
        or max(given, default=0) < EPS
    ):
        raise ValueError(
            f"ftol, xtol and gtol must each be None or a number >= 0, and one at least {EPS:.1e}."
        )
    ftol = tolerances[0] or 0.0
    return _AHEAD * (ftol if ftol > _TOLERANCE else min(given))


def _read_variables(x0: Any, bounds: Any) -> Variables:
    if np.iscomplexobj(x0):
        raise ValueError("x0 must be real; give the real and imaginary parts as two variables.")
    start = np.atleast_1d(real_array(x0, "x0"))
    lb, ub = read_bounds(bounds, start.size)
    is_bounded = np.isfinite(lb).any() or np.isfinite(ub).any() or (lb > ub).any()
    variables = Variables(start, Bounds(lb, ub) if is_bounded else None)
    if (outside := (start < lb) | (start > ub)).any():
        i = int(outside.argmax())
        raise ValueError(
            f"Initial guess is outside of provided bounds: x[{i}] = {start[i]} is not within "
            f"({lb[i]}, {ub[i]}). Move it inside them."
        )
    return variables


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """Read bounds in the form of SciPy's fits, which is not that of `minimize`."""
    advice = "Write bounds=(lb, ub), where each is a number or has one for each of the"
    if isinstance(bounds, Bounds):
        bounds = [np.squeeze(each) for each in (bounds.lb, bounds.ub)]
    if len(bounds := list(bounds) if np.iterable(bounds) else []) != 2:
        raise ValueError(f"bounds must have two elements. {advice} {n} variables.")
    lb, ub = (real_array(each, "A bound") for each in bounds)
    if any(each.ndim and each.shape != (n,) for each in (lb, ub)):
        raise ValueError(
            f"bounds have the shapes {lb.shape} and {ub.shape}. {advice} {n} variables."
        )
    return lb + np.zeros(n), ub + np.zeros(n)


def _check_choices(jac: Any, method: Any, tr_solver: Any, verbose: Any, x_scale: Any) -> None:
    """Most of these have no effect, but a slip in one should not pass in silence."""
    choices: list[tuple[str, Any, tuple[Any, ...]]] = [
        ("jac", "cs" if callable(jac) else jac, _SCHEMES),
        ("method", method, ("trf", "dogbox", "lm")),
        ("tr_solver", tr_solver, (None, "exact", "lsmr")),
        ("verbose", verbose, (0, 1, 2)),
    ]
    for name, value, allowed in choices:
        if np.ndim(value) or value not in allowed:
            also = " or a function" * (name == "jac")
            raise ValueError(f"{name} must be one of {allowed}{also}, not {value!r}.")
    if isinstance(x_scale, str):
        is_valid = x_scale == "jac"
    else:
        is_valid = x_scale is None or bool((real_array(x_scale, "x_scale") > 0.0).all())
    if not is_valid:
        raise ValueError(f"x_scale must be 'jac' or positive numbers, not {x_scale!r}.")
