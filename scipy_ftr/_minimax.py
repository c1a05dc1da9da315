"""Minimax problems, as ``min t`` subject to ``fun(x, w) <= t`` for every w."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult
from scipy.sparse import diags, vstack

from ._base.arrays import Array
from ._base.matrices import Matrix, stacked_rows, with_column
from ._functions.finite import Objective
from ._inputs.bounds import Variables
from ._inputs.constraints import Block, read_constraints
from ._inputs.options import Options, read_options
from ._inputs.semi_infinite import Interval, Spec, Vectorized, read_semi_infinite
from ._inputs.user import ReleasingStopIteration
from ._method.monitor import read_callback
from ._result import print_summary
from ._semi.constraint import SemiInfinite
from ._semi.jacobian import has_sparse, stacked_sparse
from ._semi.searcher import Searcher
from ._solve import solve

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
    blocks, specs = read_constraints(constraints, own.total)
    report = read_callback(callback)
    given = {"type": "ineq", "fun": fun, "jac": jac, "interval": interval, "linear": linear}
    given |= {"args": args if isinstance(args, tuple) else (args,), "vectorized": vectorized}
    plain = read_semi_infinite(given | {"where": where}, "fun")
    is_box = plain.at(own.expand(own.start)).is_box
    below, level, outputs = _below_level(plain, is_box, absolute, _with_level(own, 0.0), settings)
    objective = Objective(_level, _level_gradient, ())
    objective.is_level, objective.least = True, 0.0 if absolute else -np.inf
    result = solve(
        objective,
        _with_level(own, level),
        [_lift_block(block) for block in blocks],
        [below, *map(_lift_spec, specs)],
        _lift_options(settings),
        None if report is None else lambda record: report(_drop_level(record)),
    )
    for record in (result, *result.get("history", ())):
        _drop_level(record)
    del result["jac"]

    # The level is the maximum only to within the tolerance, and not at all after a failure.
    peaks = result.semi_infinite[0]
    result.fun -= peaks.margin
    peaks.margin = peaks.violation = 0.0
    if absolute and below.parts is None:
        negative, peaks.active_entry = np.divmod(peaks.active_entry, outputs // 2)
        peaks.multipliers[negative == 1] *= -1.0
    if settings.disp and settings.iprint >= 1:
        print_summary(result)
    return result


def _below_level(
    plain: Spec, is_box: bool, absolute: bool, variables: Variables, options: Options
) -> tuple[Spec, float, int]:
    """The constraint that holds the level above `fun`, followed by its `_first_level`."""
    fun, jac = plain.fun, plain.jac
    below = _Below(fun, is_box, absolute, is_jacobian=False)
    spec = replace(_lift_spec(plain), fun=below, jac=None)
    first = _first_level(spec, variables, options)
    if not below.has_been_complex:
        return replace(spec, jac=jac and _Below(jac, is_box, absolute, is_jacobian=True)), *first
    spec = replace(spec, fun=_BelowModulus(fun), parts=_Parts(fun, is_box), linear=False)
    return replace(spec, jac=jac and _ModulusJacobian(fun, jac)), first[0], first[1] // 2


@dataclass
class _Below:
    """``t - fun``, followed by ``t + fun`` if `absolute`; or the Jacobian of those."""

    fun: Callable[..., Any]
    is_box: bool
    absolute: bool
    is_jacobian: bool
    has_been_complex: bool = False

    def __call__(self, z: Array, w: Any, *args: Any) -> Any:
        value = _returned(self.fun(z[:-1], w, *args), self.is_jacobian)
        if self.is_jacobian and has_sparse(value):
            value = stacked_sparse(value, "The Jacobian of fun")
            return with_column(stacked_rows([-value, value] if self.absolute else [-value]), 1.0)
        if _is_complex(value) and not (self.is_jacobian or _is_complex(z)):  # as a step can be
            if not self.absolute:
                raise ValueError(
                    "The fun of minimax is complex, so it has no largest value. Pass "
                    "absolute=True to minimise its modulus, or take its real part."
                )
            value, self.has_been_complex = abs(value), True
        if self.absolute:
            value = _joined(value, -value, np.ndim(w) - self.is_box + self.is_jacobian)
        return _with_column(-value, 1.0) if self.is_jacobian else z[-1] - value


@dataclass(frozen=True)
class _BelowModulus:
    fun: Callable[..., Any]

    def __call__(self, z: Array, w: Any, *args: Any) -> Any:
        return z[-1] - abs(_returned(self.fun(z[:-1], w, *args)))


@dataclass(frozen=True)
class _ModulusJacobian:
    """That of `_BelowModulus`. Where a value is 0, it is that of the real part."""

    fun: Callable[..., Any]
    jac: Callable[..., Any]

    def __call__(self, z: Array, w: Any, *args: Any) -> Any:
        value = np.asarray(self.fun(z[:-1].copy(), copy(w), *args))
        turn = np.exp(-1j * np.angle(value))
        jacobian = _returned(self.jac(z[:-1], w, *args), is_jacobian=True)
        if has_sparse(jacobian):
            jacobian = vstack(jacobian) if isinstance(jacobian, list | tuple) else jacobian
        shape = np.shape(jacobian)
        if prod(shape[:-1]) != turn.size:
            raise ValueError(
                f"The jac of minimax has shape {shape}, but fun has {value.shape}. It needs that "
                "shape and one more axis, for the variables."
            )
        if has_sparse(jacobian):
            return _with_column(-(diags(turn.ravel()) @ jacobian).real, 1.0)
        return _with_column(-(turn.reshape(*shape[:-1], 1) * jacobian).real, 1.0)


@dataclass(frozen=True)
class _Parts:
    """The real parts of `fun`, followed by the imaginary ones."""

    fun: Callable[..., Any]
    is_box: bool

    def __call__(self, z: Array, w: Any, *args: Any) -> Any:
        value = _returned(self.fun(z[:-1], w, *args))
        return _joined(np.real(value), np.imag(value), np.ndim(w) - self.is_box)


def _returned(value: Any, is_jacobian: bool = False) -> Any:
    if value is None:
        which = "jac" if is_jacobian else "fun"
        raise ValueError(f"The {which} of minimax returned None. Is its return missing?")
    return np.array(value) if isinstance(value, list | tuple) and not has_sparse(value) else value


def _is_complex(value: Any) -> bool:
    """Without a look inside what stands in for an array during a proof."""
    if isinstance(value, np.ndarray | np.generic):
        return bool(value.dtype.kind == "c")
    return isinstance(value, complex)


def _joined(first: Any, second: Any, axes_of_one_output: int) -> Any:
    return (np.concatenate if np.ndim(first) > axes_of_one_output else np.stack)([first, second])


@dataclass(frozen=True)
class _WithoutLevel:
    """A function of x, or its Jacobian, as one of (x, t)."""

    fun: Callable[..., Any]
    is_jacobian: bool = False

    def __call__(self, z: Array, *rest: Any) -> Any:
        value = self.fun(z[:-1], *rest)
        return _with_column(value, 0.0) if self.is_jacobian else value


def _with_column(jacobian: Any, entry: float) -> Matrix:
    if has_sparse(jacobian):
        return with_column(stacked_sparse(jacobian, "A Jacobian"), entry)
    jacobian = np.atleast_1d(jacobian)
    return np.concatenate([jacobian, np.full((*jacobian.shape[:-1], 1), entry)], axis=-1)


def _level(z: Array) -> Any:
    return z[-1]


def _level_gradient(z: Array) -> Array:
    return np.append(np.zeros(z.size - 1), 1.0)


def _with_level(own: Variables, level: float) -> Variables:
    start, lb, ub = (own.expand(each) for each in (own.start, own.lb, own.ub))
    return Variables(np.append(start, level), Bounds(np.append(lb, -np.inf), np.append(ub, np.inf)))


def _first_level(below: Spec, variables: Variables, options: Options) -> tuple[float, int]:
    """About the maximum at x0, and the number of values of `below`."""
    with ReleasingStopIteration(), np.errstate(all="ignore"):
        semi = SemiInfinite(below, variables, map, even=False)
        scan = Searcher(semi, 1, options._replace(refine=False)).scan(
            variables.expand(variables.start)
        )
    return float(np.nan_to_num(-min(scan.lowest, default=0.0))), semi.fun.outputs


def _lift_block(block: Block) -> Block:
    jac = block.jac
    if jac is not None:
        jac = _WithoutLevel(jac, is_jacobian=True) if callable(jac) else _with_column(jac, 0.0)
    sparsity = None if block.sparsity is None else _with_column(block.sparsity, 0.0)
    return block._replace(fun=_WithoutLevel(block.fun), jac=jac, hess=None, sparsity=sparsity)


def _lift_spec(spec: Spec) -> Spec:
    jac = None if spec.jac is None else _WithoutLevel(spec.jac, is_jacobian=True)
    moving, where = (each and _WithoutLevel(each) for each in (spec.moving, spec.where))
    return replace(spec, fun=_WithoutLevel(spec.fun), jac=jac, moving=moving, where=where)


def _lift_options(options: Options) -> Options:
    eps, relative = (
        None if steps is None else np.append(steps, steps.max())
        for steps in (options.eps, options.finite_diff_rel_step)
    )
    return options._replace(eps=eps, finite_diff_rel_step=relative)


def _drop_level(record: OptimizeResult) -> OptimizeResult:
    record.x = record.x[:-1]
    return record
