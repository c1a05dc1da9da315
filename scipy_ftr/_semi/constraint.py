"""A semi-infinite constraint as rows c(x, t) >= 0, with t in the unit cube."""

from math import isfinite
from operator import attrgetter

import numpy as np

from .._base.arrays import Array, Indices, generic_vector
from .._base.kernels import is_finite
from .._base.matrices import Matrix, as_dense, entries, like, scaled
from .._base.tolerances import CENTRAL_STEP, HUGE
from .._evaluator.evaluator import Evaluator
from .._functions.differences import Neighbourhood, Stencil
from .._functions.finite import fill_gaps
from .._functions.linearity import CHECK_STEP, TOLERANCE, WORTH_REUSING, beside, misfits
from .._inputs.bounds import Variables
from .._inputs.limits import Sides
from .._inputs.semi_infinite import Spec
from .function import IndexedFunction, is_present
from .index_set import IndexSet
from .jacobian import GivenJacobian, Pick
from .linear import JacobianTable
from .search.domain import Domain
from .search.sampling import MANY_VARIABLES
from .search.skeleton import Skeleton
from .search.valleys import Valley

_VERY_MANY = 100  # variables, and as many rows on which to see which of them matter
_LONG_STEP = 0.1  # a linear function has no truncation error, so only rounding counts
_TRIAL_STEP = 1e-2  # for one that has only been seen to be linear
_EXACT = 1e-9  # the relative misfit over that step, up to which it counts as linear


class SemiInfinite:
    """Rows are named by t and a `side`: a finite limit of one output, on one piece of the set.

    A row follows its point t as the set moves. One that has no place in the set holds trivially,
    with the value and the gradient 0. Every x here includes the fixed variables.
    """

    def __init__(self, evaluator: Evaluator, spec: Spec, variables: Variables, even: bool) -> None:
        self.evaluator, self.spec, self._variables = evaluator, spec, variables
        self.start = variables.expand(variables.start)
        # At x0 itself, often all zeros, a reduction over w can pass for an array function.
        x = self._nudged(0)
        self.index_set = index_set = IndexSet(evaluator, spec, self.start, x, even)
        # The piece that needs the most samples.
        self.domain = max(index_set.domains, key=Domain.decades)
        if spec.moving and not any(index_set.domains_at(x)):
            x = self.start
        w, span = index_set.probe(x), None if index_set.is_box else index_set.span
        if spec.vectorized == "grid" and not (span and isfinite(sum(span(x)))):
            raise ValueError(
                f"vectorized='grid' of {spec.name} needs an interval with finite ends. For a "
                "box, simulate a few cases of the other sides, and return a value for each."
            )

        fun = evaluator.wrap(spec.fun, spec.args, f"The value of {spec.name}")
        fun.may_stay_here = not spec.is_goal
        self.fun = IndexedFunction(
            fun,
            spec.vectorized,
            x,
            w,
            evaluator.map,
            (),
            span,
            evaluator.batch_size,
            self._nudged(1),
        )
        self.jac = (
            None if spec.jac is None else GivenJacobian(evaluator, spec, self.fun, x, w, span)
        )
        self.sides = sides = Sides(spec.lb, spec.ub, self.fun.outputs, spec.name)
        pieces, self.sides_of_a_piece = len(index_set.domains), sides.sign.size
        self.piece = np.arange(pieces).repeat(sides.sign.size)  # of each side
        if pieces > 1:
            sides.output = np.tile(sides.output, pieces)
            sides.limit, sides.sign = np.tile(sides.limit, pieces), np.tile(sides.sign, pieces)
        self.side_count = sides.sign.size
        single = self.fun.outputs == self.sides_of_a_piece == 1
        self._plain = single and sides.sign[0] > 0.0 and sides.limit[0] == 0.0
        self._table: JacobianTable | None = None
        self._may_be_linear = True
        self.is_linear = False  # as the last check in a box has shown
        self._on_skeleton: Array | None = None
        self._is_used = np.zeros(variables.free.size, bool)  # as some difference has shown

    def count_variables(self) -> int:
        """Return on how many variables it depends, if those are a few of very many, or else n."""
        variables, index_set, n = self._variables, self.index_set, self._variables.free.size
        if n < _VERY_MANY or not self.side_count:
            return n
        x, other = self._nudged(0), self._nudged(1)
        side = np.arange(_VERY_MANY) * self.side_count // _VERY_MANY
        t = np.zeros((index_set.coordinates, _VERY_MANY))
        t[: index_set.p] = (
            2 * abs(generic_vector(index_set.p * side.size)).reshape(-1, side.size) - 1
        )
        values, groups, count = self.values(x, side, t), [variables.free], 0
        while groups and count < MANY_VARIABLES:
            moved, group = x.copy(), groups.pop()
            moved[group] = other[group]
            if not np.array_equal(self.values(moved, side, t), values):
                count += group.size == 1
                groups += np.array_split(group, 2) if group.size > 1 else []
        return count if 0 < count < MANY_VARIABLES else n

    def all_sides(self, x: Array, w: Array) -> Array:
        """Return the rows of one piece, of shape (sides, m)."""
        values = self.fun(x, w)
        if not self._plain:
            sides, own = self.sides, slice(self.sides_of_a_piece)
            values = sides.sign[own, None] * (values[sides.output[own]] - sides.limit[own, None])
        return np.minimum(values, HUGE, out=values)

    def values(self, x: Array, side: Indices, t: Array, absent: float = 0.0) -> Array:
        """Return the rows, of which number i is side[i] at t[:, i]."""
        piece, t, pick = self._distinct(side, t)
        if self.index_set.is_plain:
            return self._rows(self.fun(x, self.domain.to_w(t)), side, pick)
        w = self.index_set.locate(x, piece, t)
        values = self._rows(self.fun.on_present(x, w), side, pick)
        return np.where(is_present(w)[pick[1]], values, absent)

    def values_in_place(self, x: Array, side: Indices, t: Array) -> Array:
        """Return the `values` at points that are known to be in the set."""
        outputs = self.fun(x, self.index_set.to_w(x, self.piece[side], t))
        return self._rows(outputs, side, (self.sides.output[side], np.arange(side.size)))

    def values_of(self, other: IndexedFunction, x: Array, side: Indices, t: Array) -> Array:
        """Evaluate another function of (x, w) at these rows' points, as (outputs, rows)."""
        piece, t, pick = self._distinct(side, t)
        return other.on_present(x, self.index_set.locate(x, piece, t))[:, pick[1]]

    def linearize(
        self, x: Array, side: Indices, t: Array, around: Neighbourhood
    ) -> tuple[Array, Matrix]:
        """Return the `values`, and their Jacobian in the free variables."""
        piece, t_distinct, pick = self._distinct(side, t)
        if self.index_set.is_plain:
            return self._at_fixed_w(x, side, t, self.domain.to_w(t_distinct), pick, around)
        placed = self.index_set.place(x, piece, t_distinct)
        w = self.index_set.to_w(x, piece, placed)
        if not (present := is_present(w)[pick[1]]).all():
            if not present.any():
                return np.zeros(side.size), np.zeros((side.size, around.x.size))
            c, A = self.linearize(x, side[present], t[:, present], around)
            row = np.maximum(present.cumsum() - 1, 0)
            return c[row] * present, scaled(A[row], present.astype(float))
        if self.index_set.may_move:
            near = self._variables.expand(beside(around, CHECK_STEP))
            if self.index_set.moves_between(x, near, piece, placed):
                return self._following(x, side, piece, placed, w, pick, around)
        return self._at_fixed_w(x, side, t, w, pick, around)

    def recheck_calls(self, x: Array, valleys: list[Valley]) -> bool:
        """Say whether a function that seemed to take scattered w turns out at x not to."""
        index_set = self.index_set
        changed = index_set.recheck_where(x)
        w = index_set.probe(x, is_dense=True)
        if valleys:
            worst = min(valleys, key=attrgetter("value"))
            w[..., 0] = index_set.one_w(x, self.piece.item(worst.side), np.array(worst.t))
        if self.fun.recheck(x, w):
            if self.jac is not None and self.fun.grid is not None:
                self.jac.dense.use_grid(x, self.fun.grid)
            changed, self._table = True, None
        return changed

    def forget_jacobians(self) -> None:
        self._table, self._may_be_linear, self._on_skeleton = None, True, None

    def linear_rows(self, x: Array, skeleton: Skeleton, around: Neighbourhood) -> Array:
        """Return the Jacobian on a skeleton, of shape (sides, points, n), if it `is_linear`."""
        if self._on_skeleton is None:
            side = np.arange(self.side_count).repeat(skeleton.t.shape[1])
            jacobian = self.linearize(x, side, np.tile(skeleton.t, self.side_count), around)[1]
            self._on_skeleton = as_dense(jacobian).reshape(self.side_count, -1, around.x.size)
        return self._on_skeleton

    def remember(self, skeleton: Skeleton, jacobian: Matrix) -> None:
        """Keep the first differences, whose last rows are those of each side on the skeleton."""
        if self.jac is not None or any(domain.is_point() for domain in self.index_set.domains):
            return  # a point has no rows on the skeleton
        n, count = jacobian.shape[1], self.side_count * skeleton.in_mesh.size
        worthwhile = self.spec.linear or (n >= WORTH_REUSING and self._may_be_linear)
        is_complete = jacobian.shape[0] >= count > 0 and not self.index_set.may_move
        if worthwhile and is_complete and skeleton.interpolates:
            table = as_dense(jacobian[-count:]).reshape(self.side_count, -1, n)
            self._table = JacobianTable(skeleton, table)

    def given_jacobian(self, x: Array, side: Indices, t: Array) -> Matrix | None:
        """Return the Jacobian at a fixed w, as the user gives it."""
        if self.jac is None:
            return None
        piece, t, pick = self._distinct(side, t)
        w = self.index_set.locate(x, piece, t)
        if is_present(w).all():
            return self._given(self.jac, x, w, side, pick)
        outputs = self.jac.dense.on_present(x, w)
        return self.sides.sign[side, None] * self._variables.restrict(outputs[pick])

    def differenced_jacobian(self, x: Array, side: Indices, t: Array, stencil: Stencil) -> Array:
        """Difference at a fixed w too, with NaN for a row whose w the set leaves behind."""
        piece, t, pick = self._distinct(side, t)
        w = self.index_set.locate(x, piece, t)
        if not self.index_set.may_move:
            return self._differenced(side, w, pick, self._rows(self.fun(x, w), side, pick), stencil)

        def rows(points: Array) -> Array:
            ws = [np.where(self.index_set.contains(each, w), w, np.nan) for each in points]
            return self._rows(np.array(self.fun.at_pairs(points, ws)), side, pick)

        return stencil.jacobian(rows, rows(x[None])[0])

    def describe(self, x: Array, side: int, t: Array) -> str:
        entry = f"entry {self.sides.output[side]} of " if self.fun.outputs > 1 else ""
        return entry + self.describe_point(x, self.piece.item(side), t)

    def describe_point(self, x: Array, piece: int, t: Array) -> str:
        sides = [f"{side:.10g}" for side in np.atleast_1d(self.index_set.one_w(x, piece, t))]
        w = f"({', '.join(sides)})" if self.index_set.is_box else sides[0]
        return f"{self.spec.name} at w = {w}"

    def _nudged(self, seed: int) -> Array:
        variables, start = self._variables, self._variables.start
        sizes = np.where(start, abs(start), 1e-3 * np.minimum(variables.ub - variables.lb, 1.0))
        nudge = 1e-2 * sizes * generic_vector(start.size, seed)
        return variables.expand(variables.moved(start, nudge))

    def _at_fixed_w(
        self, x: Array, side: Indices, t: Array, w: Array, pick: Pick, around: Neighbourhood
    ) -> tuple[Array, Matrix]:
        values = self._rows(self.fun(x, w), side, pick)
        given = None if self.jac is None else self._given(self.jac, x, w, side, pick)
        if self._may_be_linear and self.index_set.p > 1 and around.x.size >= MANY_VARIABLES:
            exact = self._exact_if_linear(given, side, w, pick, values, around)
            self.is_linear = self._may_be_linear = exact is not None
            if exact is not None:
                return values, exact
        if given is not None:
            if not is_finite(entries(given)):
                slopes = self._differenced(side, w, pick, values, self._stencil(around))
                given = like(given, fill_gaps(as_dense(given), slopes))
            return values, given
        if (self.spec.linear and not self.index_set.may_move) or self._table is not None:
            jacobian = self._linear_jacobian(side, t, w, pick, values, around)
            if jacobian is not None:
                return values, jacobian
        return values, self._differenced(side, w, pick, values, self._stencil(around))

    def _following(
        self,
        x: Array,
        side: Indices,
        piece: Indices,
        t: Array,
        w: Array,
        pick: Pick,
        around: Neighbourhood,
    ) -> tuple[Array, Array]:
        """Take differences in which each w moves with the set.

        A given Jacobian serves for the variables that move none. It lacks the slope in w, which
        at a corner can be differenced only along the way that the corner goes.
        """
        values, index_set = self._rows(self.fun(x, w), side, pick), self.index_set
        given = None if self.jac is None else as_dense(self._given(self.jac, x, w, side, pick))
        is_given, vanishes = given is not None and is_finite(given), np.zeros(w.shape[-1], bool)

        def rows(points: Array) -> Array:
            ws = [
                index_set.locate(each, piece, t)
                if index_set.moves_between(x, each, piece, t)
                else w
                for each in points
            ]
            vanishes[:] |= ~is_present(sum(ws[1:], ws[0]))
            called = [i for i, there in enumerate(ws) if not (is_given and (there == w).all())]
            found = np.tile(values, (len(points), 1))
            if called:
                outputs = self.fun.at_pairs(points[called], [ws[i] for i in called])
                found[called] = self._rows(np.array(outputs), side, pick)
            return found

        slopes = self._stencil(around, central=is_given).jacobian(rows, values)
        # A set that is a single point, as a ball of radius 0 is, can vanish in both directions.
        slopes[np.isnan(slopes) & vanishes[pick[1], None]] = 0.0
        if given is not None and is_given:
            slopes = np.where(slopes.any(axis=0), slopes, given)
        return values, slopes

    def _stencil(self, around: Neighbourhood, central: bool = False) -> Stencil:
        """Neither a set's movement nor a grid's interpolant can take a complex step."""
        scheme = around.differences.scheme
        is_real = self.index_set.may_move or self.fun.grid is not None
        if (central and scheme != "3-point") or (is_real and scheme == "cs"):
            return Stencil(self._variables, around.x, CENTRAL_STEP * around.sizes, "3-point")
        return around.stencil()

    def _exact_if_linear(
        self,
        given: Matrix | None,
        side: Indices,
        w: Array,
        pick: Pick,
        values: Array,
        around: Neighbourhood,
    ) -> Matrix | None:
        """Take long differences if it is linear, as short ones blur nearly parallel rows."""
        variables, x, near = self._variables, around.x, beside(around, _TRIAL_STEP)
        if given is None:
            stencil = Stencil(variables, x, _TRIAL_STEP * around.sizes, "2-point")
            given = self._differenced(side, w, pick, values, stencil)
        moved = self._rows(self.fun(variables.expand(near), w), side, pick)
        return None if misfits(given, values, x, near - x, moved, _EXACT).size else given

    def _linear_jacobian(
        self, side: Indices, t: Array, w: Array, pick: Pick, values: Array, around: Neighbourhood
    ) -> Array | None:
        """Use the table, if one more call bears it out. Only a declaration allows long steps."""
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
            variables.expand(x), side[wrong], t[:, wrong], stencil
        )
        if (wrong := misfits(jacobian, values, x, near - x, moved, 1e-6)).size:
            if variables.basis is not None:  # it hides the terms, whose rounding may be all
                return None
            row = self.describe(variables.expand(x), side[wrong[0]], t[:, wrong[0]])
            raise ValueError(
                f"{row} is declared linear=True, but is not linear in x. Leave the declaration out."
            )
        return jacobian

    def _given(self, jac: GivenJacobian, x: Array, w: Array, side: Indices, pick: Pick) -> Matrix:
        rows = self._variables.restrict(jac.rows(x, w, pick))
        return rows if self._plain else scaled(rows, self.sides.sign[side])

    def _differenced(
        self, side: Indices, w: Array, pick: Pick, base: Array, stencil: Stencil
    ) -> Array:
        def rows(points: Array) -> Array:
            return self._rows(self.fun.at_points(points, w), side, pick)

        jacobian = stencil.jacobian_without(~self._is_used, rows, base)
        self._is_used |= jacobian.any(axis=0)
        return jacobian

    def _distinct(self, side: Indices, t: Array) -> tuple[Indices, Array, Pick]:
        """Return the pieces and points to evaluate, and the value that each row needs of them."""
        if self.sides_of_a_piece == 1:
            return side, t, (self.sides.output.item(0), slice(None))
        piece = self.piece[side]
        keys = t if self.side_count == self.sides_of_a_piece else np.concatenate([t, [piece]])
        order = np.lexsort(keys)
        ordered = keys[:, order]
        is_new = np.ones(order.size, bool)
        is_new[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
        at = np.empty_like(order)
        at[order] = is_new.cumsum() - 1
        first = order[is_new]
        return piece[first], t[:, first], (self.sides.output[side], at)

    def _rows(self, outputs: Array, side: Indices, pick: Pick) -> Array:
        rows = outputs[..., pick[0], pick[1]]
        if not self._plain:
            rows = self.sides.sign[side] * (rows - self.sides.limit[side])
        return np.minimum(rows, HUGE)
