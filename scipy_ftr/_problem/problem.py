"""The problem as the loop sees it: values at a point, and a linear model there."""

from dataclasses import replace
from itertools import repeat
from math import inf, isfinite, nan

import numpy as np

from .._base.arrays import Array, Indices
from .._base.kernels import is_finite, stacked
from .._base.matrices import Matrix, as_dense, as_sparse, entries, stacked_rows
from .._functions.differences import FORWARD_STEP, Differences, Neighbourhood, Stencil
from .._functions.finite import FiniteConstraints, Objective, fill_gaps
from .._functions.workers import Map
from .._inputs.basis import Basis
from .._inputs.bounds import Variables
from .._inputs.constraints import Block
from .._inputs.memory import require_memory
from .._inputs.options import Options
from .._inputs.semi_infinite import Spec
from .._semi.constraint import SemiInfinite
from .._semi.infinity import stop_short_of_overflow
from .._semi.reduction import reduced_model
from .._semi.rows import Rows, Scan, joined, rows_at
from .._semi.searcher import Searcher
from .._semi.working_set import WorkingSet, first_working_set, next_working_set
from .._step.region import violations_of
from .guard import Guard
from .model import ROW_BY_ROW, Model, Point

_LEAST_FOR_SPARSE = 100  # variables; below this, the overhead of sparse matrices is not repaid


class Problem:
    """Here x holds the free variables only, and `sizes` scale the difference steps.

    A point without finite derivatives has None for its model.
    """

    def __init__(
        self,
        objective: Objective,
        variables: Variables,
        blocks: list[Block],
        specs: list[Spec],
        options: Options,
        mapper: Map,
    ) -> None:
        self.objective, self.variables, self.map = objective, variables, mapper
        self.n = variables.free.size
        self.finite = FiniteConstraints(blocks, variables, mapper)
        # A large problem starts out sparse, until its matrices have been seen.
        sparse = self.n >= _LEAST_FOR_SPARSE if options.sparse is None else options.sparse
        self.is_sparse = self.finite.is_sparse = bool(sparse and self.n)
        if not self.is_sparse:
            require_memory(self.n)
        self.semis = [SemiInfinite(spec, variables, mapper, not options.refine) for spec in specs]
        for semi in self.semis:
            stop_short_of_overflow(semi, variables.expand(variables.start))
        self.searchers = [Searcher(semi, self.n, options) for semi in self.semis]
        self.guard = None
        if any(block.keep_feasible is not None for block in blocks):
            self.guard = Guard(self.finite, variables, options.qp_solver)
            objective.admits = self.guard.admits
        self.lowest: Point | None = None  # of all that looked feasible
        self.models = 0  # how many have been made after a step
        self._catol = options.catol
        self.differences = Differences(variables, options)
        jacs = [block.jac for block in blocks] + [spec.jac for spec in specs]
        self.is_differenced = not objective.has_gradient or any(jac is None for jac in jacs)
        self.has_given_derivatives = objective.has_gradient or any(map(callable, jacs))
        self.has_users_jac = (
            any(map(callable, jacs)) if objective.is_level else self.has_given_derivatives
        )
        self.has_costly_derivatives = (  # some take a call for each variable
            not objective.has_gradient
            or any(block.jac is None and block.sparsity is None for block in blocks)
            or any(spec.jac is None for spec in specs)
        )

    def use_basis(self, basis: Basis | None) -> None:
        if basis is not self.variables.basis:
            self.variables.use_basis(basis)
            self.finite.forget_jacobians()
            for semi in self.semis:
                semi.forget_jacobians()

    def go_dense(self) -> None:
        self.is_sparse = self.finite.is_sparse = False

    def evaluate(self, x: Array, scan: bool = True) -> Point:
        """A point beyond the bounds, which only a basis can lead to, has no value.

        One that `keep_feasible` forbids is first moved inside.
        """
        variables = self.variables
        if self.guard is not None:
            x = self.guard.inside(x)
        if variables.basis is not None and variables.crossed(x).any():
            return self.undefined_at(x)
        return self.evaluate_at(x, variables.expand(x), scan)

    def evaluate_at(self, x: Array, full: Array, scan: bool) -> Point:
        # The objective goes first, as in SLSQP: constraints may read what it has computed.
        f = self.objective.value(full)
        outputs = (self.guard or self.finite).outputs(full)
        c = self.finite.rows(outputs)
        scans = self._scans(full) if scan and self.semis else []
        point = self._point(x, full, f, outputs, c, scans)
        if scan or not self.semis:
            f, violation = point.standing()
            if violation <= self._catol and -inf < f < self._lowest_f():
                self.lowest = point
        return point

    def undefined_at(self, x: Array) -> Point:
        """Without a call."""
        c = np.full(self.finite.size, np.nan)
        groups = c.size + sum(semi.side_count for semi in self.semis)
        return Point(
            x, self.variables.expand(x), nan, [], c, [], np.full(groups, nan), is_evaluated=False
        )

    def objective_alone(self, x: Array, sizes: Array) -> tuple[float, Array]:
        """Its value and gradient. As everywhere, a gradient is asked for after a finite value."""
        f = self.objective.value(full := self.variables.expand(x))
        if not isfinite(f):
            return f, np.full(self.n, np.nan)
        if (given := self.objective.given_gradient(full)) is not None:
            return f, self.variables.restrict(given)
        stencil = Stencil(self.variables, x, FORWARD_STEP * sizes, "2-point")
        return f, self.objective.differenced_gradient(f, self.map, stencil)[0]

    def scanned(self, point: Point, scans: list[Scan] | None = None) -> Point:
        """The point with the given scans of the semi-infinite constraints, or with new ones."""
        if scans is None:
            scans = self._scans(point.full)
        return self._point(point.x, point.full, point.f, point.outputs, point.c, scans)

    def sharpen_scans(self) -> None:
        for searcher in self.searchers:
            searcher.locates_exactly = True

    def first_model(self, point: Point, sizes: Array) -> Model | None:
        working_sets = [first_working_set(scan) for scan in point.scans]
        if not self.is_sparse:
            require_memory(self.n, point.c.size + sum(each.rows.side.size for each in working_sets))
        if (model := self.linearize(point, sizes, working_sets)) is None:
            return None
        for semi, scan, A in zip(self.semis, point.scans, model.split(model.A), strict=True):
            semi.remember(scan.skeleton, A)
        return model

    def next_model(
        self, point: Point, sizes: Array, last: Model, multipliers: Array, may_move: bool
    ) -> Model | None:
        """The model after a step from `last` that had these multipliers."""
        self.models += 1
        if not point.scans:
            return self.linearize(point, sizes, [])
        earlier = last.point.scans, last.active_rows(multipliers), last.split(last.A)
        cuts = [searcher.cuts for searcher in self.searchers]
        working_sets = map(next_working_set, point.scans, *earlier, cuts, repeat(may_move))
        return self.linearize(point, sizes, list(working_sets))

    def blank_model(self, point: Point) -> Model:
        """For a point at which no derivative can be taken."""
        g, A = np.full(self.n, np.nan), np.broadcast_to(np.nan, (point.c.size, self.n))
        rows = [rows_at([], len(semi.domain.axes)) for semi in self.semis]
        return Model(point, g, None, point.c, A, self.finite.equalities, rows, ROW_BY_ROW)

    def linearize(self, point: Point, sizes: Array, working_sets: list[WorkingSet]) -> Model | None:
        full = point.full
        around, basis = Neighbourhood(self.differences, point.x, sizes), self.variables.basis
        # A model with state differentiates its last run, so what is given comes before differences.
        if self.has_given_derivatives:
            self.objective.run_at(full)
        given = self.objective.given_gradient(full)
        A, equalities = self.finite.jacobian(full, point.outputs, around), self.finite.equalities
        if A is None:
            return None
        if self.guard is not None:
            self.guard.note_jacobian(A, sizes)
        g = None if given is None else self.variables.restrict(given)
        if g is None or not is_finite(g):
            g = fill_gaps(g, self._differenced_gradient(point, around))
            if not is_finite(g):
                return None
        if not working_sets:
            return Model(point, g, given, point.c, A, equalities, [], ROW_BY_ROW, basis=basis)

        rows, values, jacobians, reductions = [], [point.c], [A], []
        weighted_gradient, kink = np.zeros(self.n), False
        for working_set, searcher in zip(working_sets, self.searchers, strict=True):
            part = reduced_model(working_set, searcher.constraint, full, around)
            searcher.locates_exactly |= (
                part.has_moving_valley
            )  # whose gradient depends on its exact place
            rows.append(part.rows)
            values.append(part.c)
            jacobians.append(part.A)
            kink |= part.has_moving_kink
            if part.weighted_gradient is not None:
                weighted_gradient += part.weighted_gradient
            if part.reduction is not None:
                reductions.append(part.reduction)
        c, A, groups = stacked(values), self._stacked(jacobians), self.groups(point, rows)
        if not (is_finite(c) and is_finite(entries(A))):
            return None
        reduction = self._stacked(reductions) if reductions else None
        return Model(
            point,
            g,
            given,
            c,
            A,
            equalities,
            rows,
            groups,
            weighted_gradient,
            reduction,
            kink,
            basis,
        )

    def with_valleys_of(
        self, trial: Point, model: Model, at_trial: Array, sizes: Array
    ) -> tuple[Model, Array]:
        """The model with more rows: one where each violation was found at `trial`.

        `at_trial` holds the values there of the model's rows, and is extended to match.
        """
        point = model.point
        full = point.full
        around = Neighbourhood(self.differences, point.x, sizes)
        values, jacobians, there, rows = [point.c], [model.A[: point.c.size]], [trial.c], []
        parts = model.rows, model.split(model.c), model.split(model.A), model.split(at_trial)
        for searcher, scan, old, c, A, c_there in zip(
            self.searchers, trial.scans, *parts, strict=True
        ):
            violated = [valley for valley in scan.valleys if valley.value < 0.0]
            searcher.cuts.extend(violated)
            new = rows_at(violated, len(old.t))
            more = searcher.constraint.linearize(full, *new, around) if violated else (c[:0], A[:0])
            values += [c, more[0]]
            jacobians += [A, more[1]]
            there += [c_there, np.array([valley.value for valley in violated])]
            rows.append(joined(old, new))
        c, A = np.concatenate(values), self._stacked(jacobians)
        if not (is_finite(c) and is_finite(entries(A))):
            return model, at_trial
        larger = replace(model, c=c, A=A, rows=rows, group=self.groups(point, rows))
        return larger, np.concatenate(there)

    def row_values(self, point: Point, rows: list[Rows]) -> Array:
        """The finite rows at a point, and then the given semi-infinite ones."""
        if not rows:
            return point.c
        if not point.is_evaluated:
            return np.full(point.c.size + sum(each.side.size for each in rows), np.nan)
        full, semis = point.full, zip(self.semis, rows, strict=True)
        return stacked([point.c, *[s.values(full, *r) for s, r in semis if r.side.size]])

    def change(self, model: Model, move: Array) -> Array:
        """Of the objective and then the model's rows."""
        point = self.evaluate(self.variables.clip(model.point.x + move), scan=False)
        return np.append(point.f - model.point.f, self.row_values(point, model.rows) - model.c)

    def inward(self, x: Array, move: Array) -> Array:
        """A move like this one, along all of which the objective may be called."""
        move = self.variables.inward(x, move)
        return move if self.guard is None else self.guard.inside(x + move, abs(move) / x.size) - x

    def _differenced_gradient(self, point: Point, around: Neighbourhood) -> Array:
        """At the edge of what `keep_feasible` allows, it is taken from just inside."""
        objective, x = self.objective, point.x
        if self.guard is None or (
            (inner := self.guard.inside(x, 2.0 * self.differences.steps(around.sizes))) is x
        ):
            return objective.differenced_gradient(point.f, self.map, around.stencil())[0]

        def at(centre: Array) -> Array:
            stencil = Neighbourhood(self.differences, centre, around.sizes).stencil()
            f = objective.value(self.variables.expand(centre))
            return objective.differenced_gradient(f, self.map, stencil)[0]

        if self.differences.scheme == "2-point":  # whose own error is as large as the shift's
            return at(inner)
        return 2.0 * at(inner) - at(self.variables.clip(2.0 * inner - x))

    def _stacked(self, parts: list[Matrix]) -> Matrix:
        """Dense and sparse parts may be mixed. The result is stored as the path requires."""
        return (as_sparse if self.is_sparse else as_dense)(stacked_rows(parts))

    def _lowest_f(self) -> float:
        return inf if self.lowest is None else self.lowest.standing()[0]

    def _scans(self, x: Array) -> list[Scan]:
        return [searcher.scan(x) for searcher in self.searchers]

    def _point(
        self, x: Array, full: Array, f: float, outputs: list[Array], c: Array, scans: list[Scan]
    ) -> Point:
        if not scans:
            return Point(x, full, f, outputs, c, scans, violations_of(c, self.finite.equalities))
        violations = np.array([-lowest for scan in scans for lowest in scan.lowest])
        if c.size:
            violations = np.concatenate([violations_of(c, self.finite.equalities), violations])
        level = slice(c.size, c.size + len(scans[0].lowest)) if self.objective.is_level else None
        return Point(x, full, f, outputs, c, scans, violations, level)

    def groups(self, point: Point, rows: list[Rows]) -> Indices:
        start = point.c.size
        if not start and len(rows) == 1:
            return rows[0].side
        groups = [np.arange(start)]
        for semi, each in zip(self.semis, rows, strict=True):
            groups.append(start + each.side if start else each.side)
            start += semi.side_count
        return stacked(groups)
