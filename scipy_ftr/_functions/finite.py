"""The finite constraints: their values and derivatives, with shapes checked."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array, Indices, Mask
from .._base.assembly import Assembly, Placed
from .._base.kernels import is_finite, rows_of, stacked
from .._base.matrices import Matrix, as_dense, as_sparse, entries, scaled, stacked_rows
from .._base.tolerances import HUGE
from .._evaluator.evaluator import Evaluator
from .._inputs.bounds import Variables
from .._inputs.constraints import Block
from .._inputs.hessians import Product
from .._inputs.limits import ZERO, Sides
from .differences import Neighbourhood, Stencil
from .grouped import ColumnGroups, sparse_jacobian
from .linearity import CHECK_STEP, TOLERANCE, WORTH_REUSING, beside, misfits
from .objective import Companion


class FiniteConstraints:
    """All finite constraints as rows c(x), in the order of SLSQP's multipliers.

    The first `equalities` rows must be 0, and the rest >= 0.
    """

    def __init__(self, evaluator: Evaluator, blocks: list[Block], variables: Variables) -> None:
        self._evaluator, self.blocks, self._variables = evaluator, blocks, variables
        self._sizes: list[int] | None = None
        self._first_jacobians: dict[str, Matrix | None] = {}  # None once one has failed its check
        self._groups: dict[str, ColumnGroups] = {}
        self._assembly = Assembly()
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

    def jacobian(
        self,
        x: Array,
        outputs: list[Array],
        around: Neighbourhood,
        companion: Companion | None = None,
    ) -> Matrix | None:
        """Differentiate `rows`, differencing what is not given or not finite, if possible.

        A companion is differenced along with them, so that all are called at one point at a time.
        """
        store = as_sparse if self.is_sparse else as_dense
        if self.is_sparse and self._constant is not None:
            return self._constant
        if not outputs:
            return store(np.zeros((0, self._variables.free.size)))
        found = [
            self._as_given(block, x, base.size)
            for block, base in zip(self.blocks, outputs, strict=True)
        ]
        if self.is_sparse and (jacobian := self._assembled(found)) is not None:
            return jacobian
        found = [None if part is None else self._variables.restrict(part) for part in found]
        for i, (block, given) in enumerate(zip(self.blocks, found, strict=True)):
            if given is None:
                found[i] = self._reused(block, outputs[i], around)
            elif not is_finite(entries(given)):
                found[i] = self._without_gaps(block, store(given), outputs[i], around.stencil())
        if missing := [i for i, part in enumerate(found) if part is None]:
            for i, part in zip(
                missing, self._differenced(missing, outputs, around, companion), strict=True
            ):
                found[i] = part
                if around.x.size >= WORTH_REUSING:
                    self._first_jacobians.setdefault(self.blocks[i].name, part)
        parts = [store(part) for part in found if part is not None]
        jacobian = stacked_rows(parts) if self.is_sparse else stacked(parts)
        if not is_finite(entries(jacobian)):
            return None
        if not self._plain:
            jacobian = scaled(jacobian[self._output], self._sign)
        return jacobian

    def hessians(self, x: Array, weights: Array) -> list[Matrix | Product]:
        """Return the given Hessians, each of one constraint's rows with these weights."""
        return [block.hess(x, own) for block, own in self._by_output(weights) if block.hess]

    def rows_of_outputs(self, by_output: list[Mask]) -> Mask:
        return np.concatenate(by_output)[self._output]

    def by_row(self, by_block: list[Any]) -> NDArray[Any]:
        if not self.blocks:
            return np.zeros(0, bool)
        return np.repeat(by_block, np.diff(self._starts))[self._output]

    def given_jacobian(self, block: Block, x: Array, size: int) -> Matrix | None:
        given = self._as_given(block, x, size)
        return None if given is None else self._variables.restrict(given)

    def _assembled(self, parts: list[Matrix | None]) -> Matrix | None:
        """Put the rows together from given Jacobians, unless one is missing or not finite."""
        if any(part is None for part in parts) or self._variables.basis is not None:
            return None
        shape = self.size, self._variables.free.size
        jacobian = self._assembly.matrix(list(map(as_sparse, parts)), shape, self._place)
        if all(block.is_linear for block in self.blocks):
            self._constant = jacobian
        return jacobian if is_finite(jacobian.data) else None

    def _place(self, block: int, i: Indices, j: Indices) -> Iterator[Placed]:
        """Send each value's entries to the row of its lower limit, and to that of its upper one."""
        signs = np.ones(self.size) if self._plain else self._sign
        for sign in (1.0, -1.0):
            row = np.full(self._starts[-1], -1)
            row[self._output[signs == sign]] = (signs == sign).nonzero()[0]
            yield Placed(row[self._starts[block] + i], self._variables.places[j], sign)

    def _as_given(self, block: Block, x: Array, size: int) -> Matrix | None:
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
        return given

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

    def origin(self, row: int) -> tuple[str, int]:
        """Return the name of a row's constraint, and which of its values the row is."""
        position = self._position(row)
        return self.blocks[position].name, int(self._output[row] - self._starts[position])

    def describe(self, row: int) -> str:
        (name, entry), position = self.origin(row), self._position(row)
        several = self._starts[position + 1] - self._starts[position] > 1
        return f"entry {entry} of {name}" if several else name

    def whole_gradient(self, x: Array, weights: Array) -> Array:
        """Return that of the weighted rows in all variables, or NaN if a `jac` is missing."""
        total = np.zeros(x.size)
        for block, own in self._by_output(weights):
            if block.jac is None:
                return np.nan * total
            jacobian = block.jac(x) if callable(block.jac) else block.jac
            total += own @ jacobian.reshape(own.size, x.size)
        return total

    def _position(self, row: int) -> int:
        return int(np.searchsorted(self._starts, self._output[row], side="right")) - 1

    def _by_output(self, weights: Array) -> list[tuple[Block, Array]]:
        """Turn weights of the rows into those of each constraint's values, where it has any."""
        if not self.blocks:
            return []
        signed = weights[: self._output.size] * (1.0 if self._plain else self._sign)
        parts: Any = np.split(
            np.bincount(self._output, signed, self._starts[-1]), self._starts[1:-1]
        )
        return [(block, own) for block, own in zip(self.blocks, parts, strict=True) if own.any()]

    def _without_gaps(self, block: Block, given: Matrix, base: Array, stencil: Stencil) -> Matrix:
        if not self.is_sparse:
            return fill_gaps(given, self.differenced_jacobian(block, base, stencil))
        evaluate = partial(self._many, block, base.size)
        filled = ColumnGroups(given).jacobian(stencil, evaluate, np.minimum(base, HUGE))
        filled.data = fill_gaps(given.data, filled.data)
        return filled

    def _reused(self, block: Block, base: Array, around: Neighbourhood) -> Matrix | None:
        """The first differences serve for as long as the constraint looks linear."""
        x, first = around.x, self._first_jacobians.get(block.name)
        if first is None or around.differences.scheme != "2-point":
            return None
        near = beside(around, CHECK_STEP)
        moved = _sized(block, base.size, block.fun(self._variables.expand(near)))
        if misfits(first, base, x, near - x, moved, TOLERANCE).size:
            first = self._first_jacobians[block.name] = None
        return first

    def _differenced(
        self,
        chosen: list[int],
        outputs: list[Array],
        around: Neighbourhood,
        companion: Companion | None,
    ) -> list[Matrix]:
        """Difference these constraints. A simulator that they share runs once at each point."""
        blocks, bases = [self.blocks[i] for i in chosen], [outputs[i] for i in chosen]
        is_apart = self.is_sparse or self._evaluator.map is not map
        is_apart |= any(block.sparsity is not None for block in blocks)
        if is_apart or (companion is None and len(blocks) == 1):
            return [
                self.differenced_jacobian(block, base, around.stencil())
                for block, base in zip(blocks, bases, strict=True)
            ]

        def together(points: Array) -> Array:
            values: list[Any] = []
            for x in rows_of(points):
                values += [] if companion is None else [[companion.value(x)]]
                values += [_sized(b, c.size, b.fun(x)) for b, c in zip(blocks, bases, strict=True)]
            return np.minimum(np.concatenate(values), HUGE).reshape(len(points), -1)

        first = [] if companion is None else [np.array([companion.f])]
        base = np.concatenate(first + bases)
        slopes = around.stencil().jacobian(together, np.minimum(base, HUGE))
        if companion is not None:
            companion.gradient, slopes = slopes[0], slopes[1:]
        return list(np.split(slopes, list(accumulate(base.size for base in bases))[:-1]))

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
