"""A minimax problem is lifted to ``min t`` subject to ``fun(x, w) <= t`` for every w."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from scipy.optimize import Bounds
from scipy.sparse import diags, vstack

from .._base.arrays import Array, plain_array
from .._base.matrices import Matrix, stacked_rows, with_column
from .._evaluator.evaluator import Evaluator
from .._evaluator.user import is_from_jax, is_tensor
from .._functions.objective import Objective
from .._inputs.bounds import Variables
from .._inputs.constraints import Block
from .._inputs.options import Options
from .._inputs.semi_infinite import Spec
from .._problem.problem import Problem
from .._semi.constraint import SemiInfinite
from .._semi.jacobian import has_sparse, stacked_sparse
from .._semi.searcher import Searcher
from .fit import Fit
from .goal import Maximum


def lifted(
    evaluator: Evaluator,
    own: Variables,
    blocks: list[Block],
    specs: list[Spec],
    options: Options,
    absolute: bool,
) -> Fit:
    """Add the level t as a last variable. The first of the `specs` is the error."""
    error, *others = specs
    fun, jac, is_box = error.fun, error.jac, error.at(own.expand(own.start)).is_box
    below = _Below(fun, is_box, absolute, is_jacobian=False)
    spec, parts = replace(_lift_spec(error), fun=below, jac=None, is_goal=True), None
    level, outputs = _first_level(evaluator, spec, _with_level(own, 0.0), options)
    if below.has_been_complex:
        spec = replace(spec, fun=_BelowModulus(fun), linear=False)
        spec, parts = replace(spec, jac=jac and _ModulusJacobian(fun, jac)), _Parts(fun, is_box)
    else:
        spec = replace(spec, jac=jac and _Below(jac, is_box, absolute, is_jacobian=True))
    goal = Maximum(absolute, outputs // 2 if absolute and parts is None else 0)
    problem = Problem(
        evaluator,
        Objective(evaluator, _level, _level_gradient, ()),
        _with_level(own, level),
        [_lift_block(block) for block in blocks],
        [spec, *map(_lift_spec, others)],
        _lift_options(options),
        goal,
    )
    goal.find_groups(problem.semis)
    return Fit(problem, goal.groups, parts)


@dataclass
class _Below:
    """It gives ``t - fun``, followed by ``t + fun`` if `absolute`, or the Jacobian of those."""

    fun: Callable[..., Any]
    is_box: bool
    absolute: bool
    is_jacobian: bool
    has_been_complex: bool = False
    returns_jax: bool = False

    def __call__(self, z: Array, w: Any, *args: Any) -> Any:
        self.returns_jax |= is_from_jax(value := self.fun(z[:-1], w, *args))
        value = _returned(value, self.is_jacobian)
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
        return _with_column(-value, 1.0) if self.is_jacobian else _below(z[-1], value)


@dataclass(frozen=True)
class _BelowModulus:
    fun: Callable[..., Any]

    def __call__(self, z: Array, w: Any, *args: Any) -> Any:
        return _below(z[-1], abs(_returned(self.fun(z[:-1], w, *args))))


@dataclass(frozen=True)
class _ModulusJacobian:
    """It differentiates `_BelowModulus`, by the real part where a value is 0."""

    fun: Callable[..., Any]
    jac: Callable[..., Any]

    def __call__(self, z: Array, w: Any, *args: Any) -> Any:
        value = plain_array(self.fun(z[:-1].copy(), copy(w), *args))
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
    """It gives the real parts of `fun`, followed by the imaginary ones."""

    fun: Callable[..., Any]
    is_box: bool

    def __call__(self, z: Array, w: Any, *args: Any) -> Any:
        value = _returned(self.fun(z[:-1], w, *args))
        return _joined(np.real(value), np.imag(value), np.ndim(w) - self.is_box)


def _returned(value: Any, is_jacobian: bool = False) -> Any:
    if value is None:
        which = "jac" if is_jacobian else "fun"
        raise ValueError(f"The {which} of minimax returned None. Is its return missing?")
    is_listed = isinstance(value, list | tuple) and not has_sparse(value)
    return plain_array(value) if is_listed or is_tensor(value) else value


def _below(level: Any, value: Any) -> Any:
    """Subtract in the value's own dtype, which declares its precision."""
    is_coarse = isinstance(value, np.ndarray | np.generic) and value.dtype in (
        np.float32,
        np.float16,
    )
    return (level - value.astype(float)).astype(value.dtype) if is_coarse else level - value


def _is_complex(value: Any) -> bool:
    """Decide by the type, without a look inside what stands in for an array during a proof."""
    if isinstance(value, np.ndarray | np.generic):
        return bool(value.dtype.kind == "c")
    return isinstance(value, complex)


def _joined(first: Any, second: Any, axes_of_one_output: int) -> Any:
    return (np.concatenate if np.ndim(first) > axes_of_one_output else np.stack)([first, second])


@dataclass(frozen=True)
class _WithoutLevel:
    """It turns a function of x, or its Jacobian, into one of (x, t)."""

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


def _first_level(
    evaluator: Evaluator, below: Spec, variables: Variables, options: Options
) -> tuple[float, int]:
    """Return about the maximum at x0, and the number of values of `below`."""
    semi = SemiInfinite(evaluator, below, variables, even=False)
    scan = Searcher(semi, 1, options._replace(refine=False)).scan(semi.start)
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
