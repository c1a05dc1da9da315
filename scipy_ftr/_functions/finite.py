"""The objective and the finite constraints: their values and derivatives, with shapes checked."""

import math
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from .._base.arrays import Array, Mask
from .._base.kernels import is_finite, rows_of, stacked
from .._base.matrices import Matrix, as_dense, as_sparse, entries, scaled, stacked_rows
from .._base.tolerances import HUGE
from .._evaluator.evaluator import Evaluator
from .._inputs.bounds import Variables
from .._inputs.constraints import Block
from .._inputs.hessians import GivenHessian, Product
from .._inputs.limits import ZERO, Sides
from .._inputs.paired import split_pair
from .differences import Neighbourhood, Stencil
from .grouped import ColumnGroups, sparse_jacobian
from .linearity import CHECK_STEP, TOLERANCE, WORTH_REUSING, beside, misfits


class Objective:
    """The objective and its gradient, whose calls are counted as SLSQP counts them."""

    def __init__(
        self,
        evaluator: Evaluator,
        fun: Any,
        jac: Any,
        args: tuple[Any, ...],
        hess: GivenHessian | None = None,
    ) -> None:
        if not callable(fun):
            raise TypeError(f"The objective must be callable, not {fun!r}.")
        if jac is True:  # only in a direct call: minimize splits such a function itself
            fun, jac = split_pair(fun, "the objective")
        self._evaluator, self.hess = evaluator, hess
        self._fun = evaluator.wrap(fun, args, "The value of the objective").call
        self._jac = evaluator.wrap(jac, args, "The gradient").call if callable(jac) else None
        self.has_gradient = self._jac is not None
        self.admits: Callable[[Array], bool] | None = None  # where it does not, the value is NaN
        self._last_run: Array | None = None

    def run_at(self, x: Array) -> None:
        """See that the last call was at x, for the sake of a model that keeps its state."""
        if not (x is self._last_run or np.array_equal(x, self._last_run)):  # type: ignore[arg-type]
            self.value(x)

    def value(self, x: Array) -> float:
        if self.admits is not None and not self.admits(x):
            return np.nan
        self._evaluator.count_objective()
        self._last_run = x
        value = self._fun(x)
        if value.size != 1:
            raise ValueError(
                "The user-provided objective function must return a scalar value, not shape "
                f"{value.shape}. If it returns the gradient too, pass jac=True."
            )
        return value.item()

    def values(self, points: Array) -> Array:
        """Evaluate at each row of `points`, on the workers if there are any."""
        evaluator = self._evaluator
        if evaluator.map is map:
            return np.array([self.value(x) for x in rows_of(points)], points.dtype)
        values = np.full(len(points), np.nan, points.dtype)
        at = [i for i, x in enumerate(points) if self.admits is None or self.admits(x)]
        evaluator.count_objective(len(at))
        self._last_run = None
        values[at] = [value.item() for value in evaluator.map(self._fun, rows_of(points[at]))]
        return values

    def differenced_gradient(self, f: float, stencil: Stencil) -> Array:
        """Return the gradient as a Jacobian of one row."""
        return stencil.jacobian(lambda points: self.values(points)[:, None], np.array([f]))

    def given_gradient(self, x: Array) -> Array | None:
        self._evaluator.njev += 1
        if self._jac is None:
            return None
        given = self._jac(x)
        if given.ndim > 1 and given.size != max(given.shape):
            raise ValueError(
                f"The gradient has shape {given.shape}; jac must return a vector with an entry for "
                f"each of the {x.size} variables. If it has a row for each term, add them up."
            )
        gradient = given.ravel()
        if gradient.size < x.size:
            raise ValueError(
                f"The gradient has {gradient.size} entries; jac must return one for each of "
                f"the {x.size} variables."
            )
        return gradient[: x.size]  # SLSQP ignores a surplus, and working programs have one


class FiniteConstraints:
    """All finite constraints as rows c(x), in the order of SLSQP's multipliers.

    The first `equalities` rows must be 0, and the rest >= 0.
    """

    def __init__(self, evaluator: Evaluator, blocks: list[Block], variables: Variables) -> None:
        self._evaluator, self.blocks, self._variables = evaluator, blocks, variables
        self._sizes: list[int] | None = None
        self._first_jacobians: dict[str, Matrix | None] = {}  # None once one has failed its check
        self._groups: dict[str, ColumnGroups] = {}
        self._constant: Matrix | None = None  # the sparse Jacobian, if all are linear
        self.size, self.equalities, self.is_sparse = 0, 0, False

    def forget_jacobians(self) -> None:
        self._first_jacobians = {
            name: None for name, kept in self._first_jacobians.items() if kept is None
        }

    def outputs(self, x: Array) -> list[Array]:
        """Call each constraint. The first call settles how many values that is."""
        if not self.blocks:
            return []
        outputs = [block.fun(x).ravel() for block in self.blocks]
        sizes = [values.size for values in outputs]
        if self._sizes is None:
            self._lay_out(sizes)
            self.size = self._output.size
        elif sizes != self._sizes:
            changed = next(i for i, size in enumerate(sizes) if size != self._sizes[i])
            raise _size_error(self.blocks[changed].name, self._sizes[changed], sizes[changed])
        return outputs

    def rows(self, outputs: list[Array]) -> Array:
        if not outputs:
            return np.zeros(0)
        c = stacked(outputs)
        if not self._plain:
            c = self._sign * (c[self._output] - self._limit)
        if not is_finite(c):
            c = np.append(c[: self.equalities], np.minimum(c[self.equalities :], HUGE))
        return c

    def jacobian(self, x: Array, outputs: list[Array], around: Neighbourhood) -> Matrix | None:
        """Differentiate `rows`, differencing what is not given or not finite, if possible."""
        store = as_sparse if self.is_sparse else as_dense
        if self.is_sparse and self._constant is not None:
            return self._constant
        parts = [] if outputs else [store(np.zeros((0, self._variables.free.size)))]
        for i, block in enumerate(self.blocks):
            base = outputs[i]
            part = self.given_jacobian(block, x, base.size)
            if part is None or not is_finite(entries(part)):
                if part is None:
                    part = self._reused_or_differenced(block, base, around)
                else:
                    part = self._without_gaps(block, store(part), base, around.stencil())
                if not is_finite(entries(part)):
                    return None
            parts.append(store(part))
        jacobian = stacked_rows(parts) if self.is_sparse else stacked(parts)
        if outputs and not self._plain:
            jacobian = scaled(jacobian[self._output], self._sign)
        if self.is_sparse and all(block.is_linear for block in self.blocks):
            self._constant = jacobian
        return jacobian

    def hessians(self, x: Array, weights: Array) -> list[Matrix | Product]:
        """Return the given Hessians, each of one constraint's rows with these weights."""
        found = []
        for i, block in enumerate(self.blocks):
            if block.hess is not None:
                signed = weights[: self._output.size] * (1.0 if self._plain else self._sign)
                by_output: Any = np.bincount(self._output, signed, self._starts[-1])
                if (own := by_output[self._starts[i] : self._starts[i + 1]]).any():
                    found.append(block.hess(x, own))
        return found

    def rows_of_outputs(self, by_output: list[Mask]) -> Mask:
        return np.concatenate(by_output)[self._output]

    def by_row(self, by_block: list[bool]) -> Mask:
        if not self.blocks:
            return np.zeros(0, bool)
        return np.repeat(by_block, np.diff(self._starts))[self._output]

    def given_jacobian(self, block: Block, x: Array, size: int) -> Matrix | None:
        if block.jac is None:
            return None
        given = block.jac(x) if callable(block.jac) else block.jac
        if given.shape != (size, x.size):
            if math.prod(given.shape) != size * x.size or min(size, x.size) > 1:
                raise ValueError(
                    f"The Jacobian of {block.name} has shape {given.shape}; it needs "
                    f"{(size, x.size)}, a row for each value and a column for each variable."
                )
            given = as_dense(given).reshape(size, x.size)
        return self._variables.restrict(given)

    def differenced_jacobian(self, block: Block, base: Array, stencil: Stencil) -> Matrix:
        evaluate, base = partial(self._many, block, base.size), np.minimum(base, HUGE)
        if (block.sparsity is None and not self.is_sparse) or self._variables.basis is not None:
            return stencil.jacobian(evaluate, base)
        if block.sparsity is None:
            return sparse_jacobian(stencil, evaluate, base, block.name, self._evaluator.memory)
        if block.name not in self._groups:
            if block.sparsity.shape[0] != base.size:
                raise ValueError(
                    f"finite_diff_jac_sparsity of {block.name} has {block.sparsity.shape[0]} "
                    f"rows; it needs one for each of the {base.size} values."
                )
            self._groups[block.name] = ColumnGroups(self._variables.restrict(block.sparsity))
        return self._groups[block.name].jacobian(stencil, evaluate, base)

    def describe(self, row: int) -> str:
        position = int(np.searchsorted(self._starts, self._output[row], side="right")) - 1
        name, entry = self.blocks[position].name, self._output[row] - self._starts[position]
        several = self._starts[position + 1] - self._starts[position] > 1
        return f"entry {entry} of {name}" if several else name

    def _without_gaps(self, block: Block, given: Matrix, base: Array, stencil: Stencil) -> Matrix:
        if not self.is_sparse:
            return fill_gaps(given, self.differenced_jacobian(block, base, stencil))
        evaluate = partial(self._many, block, base.size)
        filled = ColumnGroups(given).jacobian(stencil, evaluate, np.minimum(base, HUGE))
        filled.data = fill_gaps(given.data, filled.data)
        return filled

    def _reused_or_differenced(self, block: Block, base: Array, around: Neighbourhood) -> Matrix:
        """The first differences serve for as long as the constraint looks linear."""
        x, first = around.x, self._first_jacobians.get(block.name)
        if first is not None and around.differences.scheme == "2-point":
            near = beside(around, CHECK_STEP)
            moved = _sized(block, base.size, block.fun(self._variables.expand(near)))
            if not misfits(first, base, x, near - x, moved, TOLERANCE).size:
                return first
            self._first_jacobians[block.name] = None
        jacobian = self.differenced_jacobian(block, base, around.stencil())
        if x.size >= WORTH_REUSING:
            self._first_jacobians.setdefault(block.name, jacobian)
        return jacobian

    def _many(self, block: Block, size: int, points: Array) -> Array:
        outputs = self._evaluator.map(block.fun, rows_of(points))
        return np.minimum([_sized(block, size, values) for values in outputs], HUGE)

    def _are_in_order(self) -> bool:
        """Say whether all are dicts, equalities first, so that their values are the rows."""
        kinds = [block.ub is not ZERO for block in self.blocks]
        return all(block.lb is ZERO for block in self.blocks) and kinds == sorted(kinds)

    def _lay_out(self, sizes: list[int]) -> None:
        self._sizes, self._starts = sizes, [0, *accumulate(sizes)]
        if self._are_in_order():
            ends = zip(self.blocks, sizes, strict=True)
            self.equalities = sum(size for block, size in ends if block.ub is ZERO)
            self._output, self._plain = np.arange(sum(sizes)), True
            return
        all_sides = [
            Sides(block.lb, block.ub, size, block.name)
            for block, size in zip(self.blocks, sizes, strict=True)
        ]
        # Equalities come first, and the inequalities of a constraint that has both come last.
        rank = np.concatenate(
            [
                np.repeat([0, 2 if s.equalities else 1], [s.equalities, s.sign.size - s.equalities])
                for s in all_sides
            ]
        )
        order = rank.argsort(kind="stable")
        outputs = [s.output + start for s, start in zip(all_sides, self._starts, strict=False)]
        self._output = np.concatenate(outputs)[order]
        self._sign = np.concatenate([s.sign for s in all_sides])[order]
        self._limit = np.concatenate([s.limit for s in all_sides])[order]
        self.equalities = sum(s.equalities for s in all_sides)
        self._plain = False


def fill_gaps(given: Array | None, differenced: Array) -> Array:
    """Differences stand in where a derivative is not finite, as that of sqrt is at 0."""
    return differenced if given is None else np.where(np.isfinite(given), given, differenced)


def _sized(block: Block, size: int, values: Array) -> Array:
    if values.size != size:
        raise _size_error(block.name, size, values.size)
    return values.ravel()


def _size_error(name: str, before: int, now: int) -> ValueError:
    return ValueError(
        f"{name} returned {before} values at x0 and {now} later; its shape must not change."
    )
