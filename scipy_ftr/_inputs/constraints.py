"""Reading SciPy's ways to give constraints."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from .._base.arrays import Array, Mask
from .._base.kernels import is_finite
from .._base.matrices import Matrix, Sparse, as_sparse, entries, is_sparse, real_matrix
from .._evaluator.evaluator import Evaluator
from .._evaluator.precision import Precision
from .hessians import GivenHessian, asks_for_estimate, is_function
from .limits import INFINITY, ZERO, read_limits
from .options import warn_ignored
from .paired import split_pair
from .repeats import late_bound
from .semi_infinite import (
    SemiInfiniteConstraint,
    Spec,
    is_semi_infinite,
    read_callables,
    read_semi_infinite,
)

_KEYS = ("type", "fun", "jac", "args", "keep_feasible")
_SINGLE = (Mapping, LinearConstraint, NonlinearConstraint, SemiInfiniteConstraint)


class Block(NamedTuple):
    """A finite constraint, lb <= fun(x) <= ub. Its `jac` is a matrix if it is linear."""

    name: str
    fun: Callable[[Array], Array]
    jac: Callable[[Array], Matrix] | Matrix | None
    lb: Array
    ub: Array
    hess: GivenHessian | None = None
    sparsity: Sparse | None = None  # where a Jacobian that is not given may have entries
    keep_feasible: Mask | None = None  # for all its values, or for each
    precision: Precision | None = None  # None for a matrix

    @property
    def is_linear(self) -> bool:
        return not (self.jac is None or callable(self.jac))


def as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    if isinstance(constraints, _SINGLE) or not np.iterable(constraints):
        return [constraints]
    return list(constraints)


def read_constraints(
    evaluator: Evaluator, constraints: Any, n: int
) -> tuple[list[Block], list[Spec]]:
    """Return the finite and the semi-infinite constraints, each kind in the user's order."""
    blocks, specs = [], []
    if len(constraints := as_list(constraints)) > 1 and (copies := late_bound(constraints)):
        warn_ignored(
            f"Constraints {copies[0]} and {copies[1]} share their code and give identical rows. "
            "Functions made in a loop all see the last value of its variable: bind it, as in "
            "`lambda x, i=i: ...`, or pass it in args."
        )
    for position, constraint in enumerate(constraints):
        name = f"constraint {position}"
        if is_semi_infinite(constraint):
            specs.append(read_semi_infinite(constraint, name))
        elif isinstance(constraint, Mapping):
            blocks.append(_read_dict(evaluator, constraint, name))
        elif isinstance(constraint, LinearConstraint | NonlinearConstraint):
            blocks.append(
                _kept_feasible(
                    _read_object(evaluator, constraint, name, n), constraint.keep_feasible
                )
            )
            if ignored := _ignored_settings(constraint):
                warn_ignored(f"ftr ignores {', '.join(ignored)} of {name}.")
        else:
            raise TypeError(
                f"{name} is a {type(constraint).__name__}; give a dict, a LinearConstraint, a "
                "NonlinearConstraint or a SemiInfiniteConstraint, or a flat list of those."
            )
    return blocks, specs


def _read_dict(evaluator: Evaluator, constraint: Mapping[str, Any], name: str) -> Block:
    if "type" not in constraint:
        raise KeyError(f"{name} has no 'type'; give 'eq' or 'ineq'.")
    kind = constraint["type"]
    if not isinstance(kind, str):
        raise TypeError(f"The type of {name} must be the string 'eq' or 'ineq', not {kind!r}.")
    if kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"Unknown constraint type {kind!r} in {name}; give 'eq' or 'ineq'.")
    fun, jac, args = read_callables(constraint, name)
    others = [key for key in constraint if key not in _KEYS]
    if others and _needs_one_more_argument(fun, args):
        raise ValueError(
            f"The fun of {name} needs another argument, but the dict has no key 'interval' "
            f"(it has {others}). Write 'interval': (a, b) for a constraint at every w."
        )
    block = _block(
        evaluator, name, fun, jac, args, ZERO, ZERO if kind.lower() == "eq" else INFINITY
    )
    return _kept_feasible(block, constraint.get("keep_feasible", False))


def _needs_one_more_argument(fun: Callable[..., Any], args: tuple[Any, ...]) -> bool:
    try:
        signature = inspect.signature(fun)
    except (TypeError, ValueError):  # some built-ins have none
        return False
    try:
        signature.bind(None, *args)
    except TypeError:
        return True
    return False


def _read_object(evaluator: Evaluator, constraint: Any, name: str, n: int) -> Block:
    lb, ub = read_limits(constraint.lb, constraint.ub, name)
    if isinstance(constraint, NonlinearConstraint):
        fun, jac = constraint.fun, constraint.jac if callable(constraint.jac) else None
        if constraint.jac is True:
            fun, jac = split_pair(fun, name)
        hess = (
            GivenHessian(evaluator, constraint.hess, (), name)
            if is_function(constraint.hess)
            else None
        )
        sparsity = (
            None
            if jac
            else read_sparsity(
                constraint.finite_diff_jac_sparsity, f"finite_diff_jac_sparsity of {name}", n
            )
        )
        return _block(evaluator, name, fun, jac, (), lb, ub)._replace(hess=hess, sparsity=sparsity)
    matrix = real_matrix(constraint.A, f"The matrix of {name}")
    matrix = matrix if is_sparse(matrix) else np.atleast_2d(matrix)
    if matrix.shape[1] != n or not is_finite(entries(matrix)):
        raise ValueError(
            f"The matrix of {name} has shape {matrix.shape}; it needs finite entries "
            f"and a column for each of the {n} variables."
        )
    return Block(name, matrix.dot, matrix, lb, ub)


def read_sparsity(pattern: Any, what: str, n: int) -> Sparse | None:
    if pattern is None or np.isscalar(pattern):
        return None
    pattern = as_sparse((pattern if issparse(pattern) else np.atleast_2d(pattern)).astype(float))
    if pattern.shape[1] != n:
        raise ValueError(
            f"{what} has shape {pattern.shape}; it needs a row for "
            f"each value and a column for each of the {n} variables."
        )
    return as_sparse(pattern != 0.0).astype(float)


def _block(
    evaluator: Evaluator, name: str, fun: Any, jac: Any, args: tuple[Any, ...], lb: Array, ub: Array
) -> Block:
    derivative = None
    if jac is not None:
        derivative = evaluator.wrap(jac, args, f"The Jacobian of {name}", real_matrix).call
    function = evaluator.wrap(fun, args, f"The value of {name}")
    return Block(name, function.call, derivative, lb, ub, precision=function.precision)


def _kept_feasible(block: Block, keep_feasible: Any) -> Block:
    if keep_feasible is False or not (wanted := np.array(keep_feasible, bool).ravel()).any():
        return block
    return block._replace(keep_feasible=wanted)


def _ignored_settings(constraint: Any) -> list[str]:
    has_inequality = np.any(np.less(constraint.lb, constraint.ub))
    ignored = ["keep_feasible"] if np.any(constraint.keep_feasible) and not has_inequality else []
    if isinstance(constraint, NonlinearConstraint):
        if constraint.finite_diff_rel_step is not None:
            ignored.append("finite_diff_rel_step")
        if np.isscalar(constraint.finite_diff_jac_sparsity):
            ignored.append("finite_diff_jac_sparsity")
        if not (is_function(constraint.hess) or asks_for_estimate(constraint.hess)):
            ignored.append("hess")
    return ignored
