"""The entry point that stands in for `scipy.optimize.curve_fit`."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import Bounds, OptimizeWarning

from .._base.arrays import Array, plain_array, real_array
from .._base.matrices import Matrix, as_dense, real_matrix, scaled
from .least_squares import fitted, least_squares, read_bounds

_MINPACK = ("factor", "diag", "epsfcn")  # options of SciPy's method "lm", which have no effect
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-inf, inf),
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *p)`` to `ydata`, subject to constraints on `p`.

    It takes the arguments of `scipy.optimize.curve_fit` and gives its results.

    Parameters
    ----------
    f : callable
        The model, ``f(xdata, *p)``.
    xdata : array_like or object
        Where the data were measured. Lists and pandas objects become arrays of floats.
    ydata : array_like of shape (m,)
        The data. A column counts as a vector.
    p0 : array_like, optional
        The start. By default it has a 1, or a point within the bounds, for each parameter of `f`.
    sigma : array_like, optional
        The standard deviation of `ydata`, as a number or a vector, or its covariance matrix.
    absolute_sigma : bool, optional
        Whether `sigma` is in the units of `ydata`. If not, it is scaled to suit the residuals.
    check_finite : bool, optional
        Whether NaN or infinity in the data is an error. It is unless `nan_policy` is given.
    bounds : (lb, ub) or Bounds, optional
        As for `least_squares`.
    method : {'lm', 'trf', 'dogbox'}, optional
        It chooses among SciPy's algorithms, and has no effect.
    jac : callable or {'2-point', '3-point', 'cs'}, optional
        The Jacobian of `f` in its parameters, ``jac(xdata, *p)``, or a scheme of differences.
    full_output : bool, optional
        Whether to return `infodict`, `mesg` and `ier` too.
    nan_policy : {'raise', 'omit'}, optional
        What to do with points at which the data are NaN.
    **kwargs
        Other arguments of `least_squares`, such as `loss`, `constraints` and `options`. A
        constraint gets the parameters as one array.

    Returns
    -------
    popt : ndarray of shape (n,)
        The best parameters.
    pcov : ndarray of shape (n, n)
        Their covariance within the active constraints. If it cannot be estimated it is all inf,
        and a warning names the parameters that the data do not determine.
    infodict, mesg, ier
        With `full_output`: the result of `least_squares` with `fvec` added, its message, and its
        status.

    Raises
    ------
    RuntimeError
        If the fit does not succeed. Its `ftr_result` holds the best point that was reached.

    Examples
    --------
    Two shares that must add up to 1:

    >>> from scipy_ftr import curve_fit
    >>> whole = {"type": "eq", "fun": lambda p: p.sum() - 1}
    >>> mix = lambda t, a, b: a * t + b * t**2
    >>> curve_fit(mix, [1, 2, 3], [1.0, 2.6, 4.8], constraints=whole)[0].round(3)
    array([0.7, 0.3])
    """
    if "args" in kwargs or "kwargs" in kwargs:
        raise ValueError("curve_fit takes no args; bind them into f, as with functools.partial.")
    xdata, y, deviations = _read_data(xdata, ydata, sigma, check_finite, nan_policy)
    start = _default_start(f, bounds) if p0 is None else p0
    if "maxfev" in kwargs:
        kwargs.setdefault("max_nfev", kwargs.pop("maxfev") or None)
    misfit = _Misfit(f, jac if callable(jac) else None, xdata, y, _whitening(deviations))
    call = inspect.signature(least_squares).bind(
        misfit.residuals,
        start,
        misfit.jacobian if callable(jac) else jac or "2-point",
        bounds,
        method or "trf",
        **{name: value for name, value in kwargs.items() if name not in _MINPACK},
    )
    call.apply_defaults()
    result, covariance = fitted(**call.arguments, needs_cov=True)
    if not result.success:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        error.ftr_result = result  # type: ignore[attr-defined]
        raise error
    pcov, reason = np.zeros((result.x.size, result.x.size)), ""
    if covariance is not None:
        pcov = covariance.unscaled if absolute_sigma else result.cov
        names = _names(f, result.x.size)
        if missed := [names[i] for i in covariance.unidentified.nonzero()[0]]:
            reason = f"the data do not determine {', '.join(missed)}. Fix or drop one of them"
    if not np.isfinite(pcov).all():
        reason = reason or "there are no more points than parameters. Give absolute_sigma=True"
        message = f"Covariance of the parameters could not be estimated: {reason}."
        warnings.warn(message, OptimizeWarning, stacklevel=2)
        pcov = np.full(pcov.shape, inf)
    if not full_output:
        return result.x, pcov
    result.fvec = result.fun
    return result.x, pcov, result, result.message, result.status


@dataclass(frozen=True)
class _Misfit:
    """The residuals and their Jacobian, divided by a vector or a lower triangular `root`."""

    f: Callable[..., Any]
    jac: Callable[..., Any] | None
    xdata: Any
    y: Array
    root: Array | None

    def residuals(self, p: Array) -> Any:
        values = plain_array(self.f(self.xdata, *p))
        if values.shape != self.y.shape and self.y.size > 1 and values.size > 1:
            if values.size != self.y.size:
                raise ValueError(
                    f"f returned shape {values.shape} for {self.y.size} data; it must return one "
                    "value for each."
                )
            values = values.reshape(self.y.shape)
        misfit = self._whitened((values - self.y).ravel())
        return misfit.astype(np.float32) if values.dtype == np.float32 else misfit

    def jacobian(self, p: Array) -> Matrix:
        assert self.jac is not None
        J = real_matrix(self.jac(self.xdata, *p), "The Jacobian of f")
        return self._whitened(J) if J.shape[:1] == self.y.shape[:1] else J

    def _whitened(self, values: Any) -> Any:
        if self.root is None:
            return values
        if self.root.ndim == 2:
            return solve_triangular(self.root, as_dense(values), lower=True, check_finite=False)
        return values / self.root if values.ndim == 1 else scaled(values, 1.0 / self.root)


def _read_data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, Array, Array | None]:
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(
            f"nan_policy must be one of {{'raise', 'omit', None}}, not {nan_policy!r}."
        )
    y = real_array(ydata, "ydata")
    if not y.size:
        raise ValueError("ydata is empty; give at least one point.")
    # A table is left as it is, since f may pick its columns by name.
    is_table = hasattr(xdata, "columns") and xdata.shape[1] > 1
    is_array = isinstance(xdata, list | tuple | np.ndarray) or hasattr(xdata, "to_numpy")
    if is_array := is_array and not is_table:
        xdata = real_array(xdata, "xdata")
        xdata = xdata.ravel() if xdata.shape == y.shape == (y.size, 1) else xdata
    deviations = None if sigma is None else _read_sigma(sigma, y.size)
    y = y.ravel()
    if nan_policy == "omit":
        xdata, y, deviations = _without_nan(xdata, y, deviations, is_array)
    needs_finite = nan_policy is None if check_finite is None else check_finite
    for name, values in [("xdata", xdata)] * is_array + [("ydata", y)]:
        is_bad = ~np.isfinite(values) if needs_finite else np.isnan(values) & bool(nan_policy)
        if is_bad.any():
            raise ValueError(
                f"The input contains nan or inf values: {name} has {values[is_bad][0]} at "
                f"{np.argwhere(is_bad)[0].tolist()}. Drop such points, as nan_policy='omit' does."
            )
    return xdata, y, deviations


def _read_sigma(sigma: Any, m: int) -> Array:
    values = real_array(sigma, "sigma")
    if values.size == 1 or values.shape in ((m,), (m, 1)):
        return values.ravel() + np.zeros(m)
    if values.shape != (m, m):
        raise ValueError(
            f"sigma has shape {values.shape}; for {m} data it needs to be a number, {m} standard "
            f"deviations, or a {m} by {m} covariance matrix."
        )
    return values


def _without_nan(
    xdata: Any, y: Array, sigma: Array | None, is_array: bool
) -> tuple[Any, Array, Array | None]:
    """Drop the points at which any datum is NaN. They lie along the last axis of `xdata`."""
    kept = ~np.isnan(y)
    if not is_array:
        kept &= ~np.asarray(xdata.isna()).any(axis=1) if hasattr(xdata, "isna") else True
        xdata = xdata if kept.all() else xdata[kept]
    elif xdata.shape[-1:] == y.shape:
        kept &= ~np.isnan(xdata).reshape(-1, y.size).any(axis=0)
        xdata = xdata[..., kept]
    else:
        kept &= ~np.isnan(xdata).reshape(y.size, -1).any(axis=1)
        xdata = xdata[kept]
    if not kept.any():
        raise ValueError("Every point has a NaN, so none is left to fit.")
    return xdata, y[kept], sigma if sigma is None else sigma[np.ix_(*[kept] * sigma.ndim)]


def _whitening(sigma: Array | None) -> Array | None:
    if sigma is None or sigma.ndim == 1:
        if sigma is not None and not (abs(sigma) > 0.0).all():
            i = int((abs(sigma) > 0.0).argmin())
            raise ValueError(f"sigma[{i}] is {sigma[i]}; give each point a positive deviation.")
        return sigma
    try:
        return cholesky(sigma, lower=True)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise ValueError(
            "sigma must be positive definite, if it is a covariance matrix."
        ) from error


def _names(f: Callable[..., Any], n: int | None = None) -> list[str]:
    """Name the parameters of the model, by its signature if that shows all `n`."""
    try:
        parameters = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):
        return [f"p[{i}]" for i in range(n or 0)]
    names = [each.name for each in parameters if each.kind in _POSITIONAL][1:]
    return names if len(names) >= (n or 0) else [f"p[{i}]" for i in range(n or 0)]


def _default_start(f: Callable[..., Any], bounds: Any) -> Array:
    """Start as SciPy does: at 1, between two bounds, or 1 inside a single one."""
    if not (n := len(_names(f))):
        raise ValueError("The signature of f shows no parameters after xdata; give p0.")
    lb, ub = read_bounds(bounds if isinstance(bounds, Bounds) else tuple(bounds), n)
    has_lb, has_ub = np.isfinite(lb), np.isfinite(ub)
    with np.errstate(invalid="ignore"):
        return np.select([has_lb & has_ub, has_lb, has_ub], [0.5 * (lb + ub), lb + 1, ub - 1], 1.0)
