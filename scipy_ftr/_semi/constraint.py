"""A semi-infinite constraint as rows c(x, t) >= 0, with t in the unit cube."""

import numpy as np

from .._base.arrays import Array, Indices, generic_vector
from .._base.kernels import is_finite
from .._functions.differences import Neighbourhood, Stencil
from .._functions.finite import fill_gaps
from .._functions.linearity import CHECK_STEP, TOLERANCE, WORTH_REUSING, beside, misfits
from .._functions.workers import Map
from .._inputs.bounds import Variables
from .._inputs.limits import Sides
from .._inputs.semi_infinite import Spec
from .._inputs.user import HUGE, UserFunction
from .function import IndexedFunction
from .linear import JacobianTable
from .search.domain import Domain
from .search.skeleton import Skeleton

_LONG_STEP = 0.1  # a linear function has no truncation error, so only rounding counts

# Indexes an array of (outputs, w), to give one entry for each row.
_Pick = tuple[int, slice] | tuple[Indices, Indices]


class SemiInfinite:
    """Rows are named by t and a `side`, of which each output has one for each finite limit.

    Every x here includes the fixed variables.
    """

    def __init__(self, spec: Spec, variables: Variables, mapper: Map, even: bool) -> None:
        self.spec, self._variables = spec, variables
        if spec.moving or spec.where or len(spec.pieces) > 1 or spec.vectorized == "grid":
            raise NotImplementedError(f"The index set of {spec.name} cannot be searched.")
        self.domain = Domain(spec.box, spec.is_box, even)

        # At x0 itself, often all zeros, a reduction over w can pass for an array function.
        start = variables.start
        nudge = 1e-2 * (1e-3 + abs(start)) * generic_vector(start.size)
        x = variables.expand(variables.moved(start, nudge))
        p = len(self.domain.axes)
        count = next(m for m in (11, 13, 17) if m not in (variables.total, len(spec.box)))
        w = self.domain.to_w(2 * abs(generic_vector(p * count)).reshape(p, count) - 1)

        fun = UserFunction(spec.fun, spec.args, f"The value of {spec.name}", spec.errors)
        self.fun = IndexedFunction(fun, spec.vectorized, x, w, mapper)
        self.jac = None
        if spec.jac is not None:
            jac = UserFunction(spec.jac, spec.args, f"The Jacobian of {spec.name}", spec.errors)
            self.jac = IndexedFunction(jac, spec.vectorized, x, w, mapper, (variables.total,))
            if self.jac.outputs != self.fun.outputs:
                raise ValueError(
                    f"The shape of the Jacobian of {spec.name} is that of {self.jac.outputs} "
                    f"constraints, but fun returns {self.fun.outputs}; they must agree."
                )
        self.sides = sides = Sides(spec.lb, spec.ub, self.fun.outputs, spec.name)
        self.side_count = sides.sign.size
        single = self.fun.outputs == self.side_count == 1
        self._plain = single and sides.sign[0] > 0.0 and sides.limit[0] == 0.0
        self._table: JacobianTable | None = None
        self._may_be_linear = True

    def all_sides(self, x: Array, w: Array) -> Array:
        """Shape (sides, m)."""
        values = self.fun(x, w)
        if not self._plain:
            sides = self.sides
            values = sides.sign[:, None] * (values[sides.output] - sides.limit[:, None])
        return np.minimum(values, HUGE, out=values)

    def values(self, x: Array, side: Indices, t: Array) -> Array:
        """Row i is side[i] at t[:, i]."""
        w, pick = self._distinct(side, t)
        return self._rows(self.fun(x, w), side, pick)

    def linearize(
        self, x: Array, side: Indices, t: Array, around: Neighbourhood
    ) -> tuple[Array, Array]:
        """The `values`, and their Jacobian in the free variables."""
        w, pick = self._distinct(side, t)
        values = self._rows(self.fun(x, w), side, pick)
        if self.jac is not None:
            given = self._given(self.jac(x, w), side, pick)
            if not is_finite(given):
                given = fill_gaps(given, self._differenced(side, w, pick, values, around.stencil()))
            return values, given
        if self.spec.linear or self._table is not None:
            jacobian = self._linear_jacobian(side, t, w, pick, values, around)
            if jacobian is not None:
                return values, jacobian
        return values, self._differenced(side, w, pick, values, around.stencil())

    def remember(self, skeleton: Skeleton, jacobian: Array) -> None:
        """Keep the first differences, whose last rows are those of each side on the skeleton."""
        n, count = jacobian.shape[1], self.side_count * skeleton.in_mesh.size
        worthwhile = self.spec.linear or (n >= WORTH_REUSING and self._may_be_linear)
        if self.jac is None and worthwhile and count and skeleton.interpolates:
            table = jacobian[-count:].reshape(self.side_count, -1, n)
            self._table = JacobianTable(skeleton, table)

    def given_jacobian(self, x: Array, side: Indices, t: Array) -> Array | None:
        w, pick = self._distinct(side, t)
        return None if self.jac is None else self._given(self.jac(x, w), side, pick)

    def differenced_jacobian(self, side: Indices, t: Array, base: Array, stencil: Stencil) -> Array:
        return self._differenced(side, *self._distinct(side, t), base, stencil)

    def describe(self, side: int, t: Array) -> str:
        entry = f"entry {self.sides.output[side]} of " if self.fun.outputs > 1 else ""
        return entry + self.describe_point(t)

    def describe_point(self, t: Array) -> str:
        return f"{self.spec.name} at w = {self.domain.format(t)}"

    def _linear_jacobian(
        self, side: Indices, t: Array, w: Array, pick: _Pick, values: Array, around: Neighbourhood
    ) -> Array | None:
        """From the table, if one more call bears it out. Only a declaration allows long steps."""
        variables, x, declared = self._variables, around.x, self.spec.linear
        near = beside(around, _LONG_STEP if declared else CHECK_STEP)
        moved = self._rows(self.fun(variables.expand(near), w), side, pick)
        if self._table is None:
            jacobian = np.full((side.size, x.size), np.nan)
        else:
            jacobian = self._table.rows(side, t)
        wrong = misfits(jacobian, values, x, near - x, moved, 1e-10 if declared else TOLERANCE)
        if not wrong.size:
            return jacobian
        if not declared:
            self._table, self._may_be_linear = None, False
            return None

        stencil = Stencil(variables, x, _LONG_STEP * around.sizes, "2-point")
        jacobian[wrong] = self.differenced_jacobian(
            side[wrong], t[:, wrong], values[wrong], stencil
        )
        if (wrong := misfits(jacobian, values, x, near - x, moved, 1e-6)).size:
            raise ValueError(
                f"{self.describe(side[wrong[0]], t[:, wrong[0]])} is declared linear=True, "
                "but is not linear in x. Leave the declaration out."
            )
        return jacobian

    def _given(self, outputs: Array, side: Indices, pick: _Pick) -> Array:
        return self.sides.sign[side, None] * self._variables.restrict(outputs[pick])

    def _differenced(
        self, side: Indices, w: Array, pick: _Pick, base: Array, stencil: Stencil
    ) -> Array:
        return stencil.jacobian(lambda xs: self._rows(self.fun.at_points(xs, w), side, pick), base)

    def _distinct(self, side: Indices, t: Array) -> tuple[Array, _Pick]:
        """The w to evaluate, and which value each row needs. Sides often share a point."""
        if self.side_count == 1:
            return self.domain.to_w(t), (self.sides.output.item(), slice(None))
        order = np.lexsort(t)
        ordered = t[:, order]
        is_new = np.ones(order.size, bool)
        is_new[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
        at = np.empty_like(order)
        at[order] = is_new.cumsum() - 1
        return self.domain.to_w(ordered[:, is_new]), (self.sides.output[side], at)

    def _rows(self, outputs: Array, side: Indices, pick: _Pick) -> Array:
        rows = outputs[..., pick[0], pick[1]]
        if not self._plain:
            rows = self.sides.sign[side] * (rows - self.sides.limit[side])
        return np.minimum(rows, HUGE)
