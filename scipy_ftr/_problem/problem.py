"""The problem as the loop sees it: values at a point, and a linear model there."""

from dataclasses import replace
from itertools import repeat
from math import inf, isfinite, nan

import numpy as np

from .._base.arrays import Array, Indices, generic_vector
from .._base.kernels import is_finite, norm, stacked
from .._base.matrices import Matrix, as_dense, as_sparse, entries, stacked_rows
from .._base.tolerances import CENTRAL_STEP, CLEAR, HUGE
from .._evaluator.evaluator import Evaluator
from .._functions.differences import Differences, Neighbourhood
from .._functions.finite import FiniteConstraints, fill_gaps
from .._functions.objective import Companion, Objective
from .._inputs.basis import Basis
from .._inputs.bounds import Variables
from .._inputs.constraints import Block
from .._inputs.options import Options
from .._inputs.semi_infinite import Spec
from .._semi.constraint import SemiInfinite
from .._semi.infinity import stop_short_of_overflow
from .._semi.reduction import reduced_model
from .._semi.rows import Active, Rows, Scan, joined, rows_at
from .._semi.searcher import Searcher
from .._semi.working_set import WorkingSet, first_working_set, next_working_set, warm_working_set
from .._step.qp import backend_chain
from .._step.region import violations_of
from .best import Best
from .goal import Goal
from .guard import Guard, Linear
from .model import ROW_BY_ROW, Model, Point
from .rounding import Rounding

_LEAST_FOR_SPARSE = 100  # variables; below this, the overhead of sparse matrices is not repaid


class Problem:
    """The functions of a problem, evaluated and linearised in the order that users rely on.

    Here x holds the free variables only, and `sizes` scale the difference steps. A point without
    finite derivatives has None for its model.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        objective: Objective,
        variables: Variables,
        blocks: list[Block],
        specs: list[Spec],
        options: Options,
        goal: Goal,
    ) -> None:
        self.evaluator, self.objective, self.variables = evaluator, objective, variables
        self.options, self.goal, self.n = options, goal, variables.free.size
        start = variables.expand(variables.start)
        self.first_size = max(1.0, norm(start))
        self.chain = backend_chain(options.qp_solver)
        self.finite = FiniteConstraints(evaluator, blocks, variables)
        # A large problem starts out sparse, until its matrices have been seen.
        sparse = self.n >= _LEAST_FOR_SPARSE if options.sparse is None else options.sparse
        self.is_sparse = bool(sparse and self.n)
        if not self.is_sparse:
            evaluator.memory.require_dense(self.n)
        self.semis = [SemiInfinite(evaluator, s, variables, not options.refine) for s in specs]
        for semi in self.semis:
            stop_short_of_overflow(semi, start)
        self.searchers = [Searcher(semi, semi.count_variables(), options) for semi in self.semis]
        self.guard: Guard | None = None
        if any(block.keep_feasible is not None for block in blocks):
            self._use_guard(Guard.as_asked(self.finite, variables, self.chain))
        objective.beside = self._beside
        self._least_defined: Array | float = inf  # of each finite row, where f has had a value
        self._last: Linear | None = None
        self._silence = np.zeros(self.n)  # how much more often a difference of f was 0 than not
        self.best = Best(options.catol, has_scans=bool(specs))
        self.models = 0  # how many have been made after a step
        self.differences = Differences(variables, options)
        self.rounding = Rounding(objective, self.finite, self.semis)
        jacs = [block.jac for block in blocks] + [spec.jac for spec in specs]
        self.is_differenced = not objective.has_gradient or any(jac is None for jac in jacs)
        self.has_given_derivatives = objective.has_gradient or any(map(callable, jacs))
        self.has_users_jac = any(map(callable, jacs)) or (objective.has_gradient and goal.is_users)
        self.has_costly_derivatives = (  # some take a call for each variable
            not objective.has_gradient
            or any(block.jac is None and block.sparsity is None for block in blocks)
            or any(spec.jac is None for spec in specs)
        )

    @property
    def is_sparse(self) -> bool:
        """This says whether matrices are stored sparsely."""
        return self.finite.is_sparse

    @is_sparse.setter
    def is_sparse(self, is_sparse: bool) -> None:
        self.finite.is_sparse = is_sparse

    def use_basis(self, basis: Basis | None) -> None:
        if basis is not self.variables.basis:
            self.variables.use_basis(basis)
            self.finite.forget_jacobians()
            for semi in self.semis:
                semi.forget_jacobians()

    def go_dense(self, model: Model) -> Model:
        """Leave the sparse path, and return the model as the dense one stores it."""
        self.is_sparse = False
        reduction = None if model.reduction is None else as_dense(model.reduction)
        return replace(model, A=as_dense(model.A), reduction=reduction)

    def evaluate(self, x: Array, scan: bool = True) -> Point:
        """Evaluate all functions, after moving the point inside if `keep_feasible` forbids it.

        A point beyond the bounds, to which only a basis can lead, has no value.
        """
        variables = self.variables
        if self.guard is not None:
            x = self.guard.inside(x)
        if variables.basis is not None and variables.crossed(x).any():
            return self.undefined_at(x)
        point = self.evaluate_at(x, variables.expand(x), scan)
        if point.c.size and isfinite(point.f):
            self._least_defined = np.minimum(self._least_defined, point.c)
        elif point.c.size and self._guards_new_rows(point):
            return self.evaluate(x, scan)
        return point

    def evaluate_at(self, x: Array, full: Array, scan: bool) -> Point:
        if not is_finite(full):  # a step has overflowed
            return self.undefined_at(x)
        # The objective goes first, as in SLSQP: constraints may read what it has computed.
        f = self.objective.value(full)
        outputs = (self.guard or self.finite).outputs(full)
        c = self.finite.rows(outputs)
        scans = self._scans(full) if scan and self.semis else []
        point = self._point(x, full, f, outputs, c, scans)
        if scan or not self.semis:
            self.best.note_point(point)
        return point

    def undefined_at(self, x: Array) -> Point:
        """Return a point that has no value, without calling anything."""
        c = np.full(self.finite.size, np.nan)
        groups = c.size + sum(semi.side_count for semi in self.semis)
        return Point(
            x,
            self.variables.expand(x),
            nan,
            [],
            c,
            [],
            np.full(groups, nan),
            self.goal,
            is_evaluated=False,
        )

    def scanned(self, point: Point, scans: list[Scan] | None = None) -> Point:
        """Return the point with these scans of the semi-infinite constraints, or with new ones."""
        if scans is None:
            scans = self._scans(point.full)
        return self._point(point.x, point.full, point.f, point.outputs, point.c, scans)

    def silent_variables(self) -> Indices:
        """Return those in which most differences of the objective have been 0."""
        return (self._silence > 0.0).nonzero()[0]

    def sharpen_scans(self) -> None:
        for searcher in self.searchers:
            searcher.locates_exactly = True

    def first_model(
        self, point: Point, sizes: Array, active: list[list[Active]] | None = None
    ) -> Model | None:
        """Return the model where a run starts. A warm start knows which rows will be `active`."""
        working_sets = [first_working_set(scan) for scan in point.scans]
        if active is not None:
            working_sets = list(map(warm_working_set, point.scans, active, repeat(self.n)))
        if not self.is_sparse:
            rows = point.c.size + sum(each.rows.side.size for each in working_sets)
            self.evaluator.memory.require_dense(self.n, rows)
        if (model := self.linearize(point, sizes, working_sets)) is None:
            return None
        for semi, scan, A in zip(self.semis, point.scans, model.split(model.A), strict=True):
            semi.remember(scan.skeleton, A)
        return model

    def next_model(
        self, point: Point, sizes: Array, last: Model, multipliers: Array, may_move: bool = False
    ) -> Model | None:
        """Return the model after a step from `last` that had these multipliers."""
        self.models += 1
        if not point.scans:
            return self.linearize(point, sizes, [])
        earlier = last.point.scans, last.active_rows(multipliers), last.split(last.A)
        cuts = [searcher.cuts for searcher in self.searchers]
        working_sets = map(next_working_set, point.scans, *earlier, cuts, repeat(may_move))
        return self.linearize(point, sizes, list(working_sets))

    def blank_model(self, point: Point) -> Model:
        """Return a model with NaN for every derivative."""
        g, A = np.full(self.n, np.nan), np.broadcast_to(np.nan, (point.c.size, self.n))
        rows = [rows_at([], len(semi.domain.axes)) for semi in self.semis]
        return Model(point, g, None, point.c, A, self.finite.equalities, rows, ROW_BY_ROW)

    def linearize(self, point: Point, sizes: Array, working_sets: list[WorkingSet]) -> Model | None:
        self.objective.sentinels.expect(point.f)
        model = self._linearized(point, sizes, working_sets)
        if model is None:
            return None
        model.residuals = self.objective.residuals
        if self.rounding.is_coarse:
            model.rounding = self.rounding.at(model, self.variables.free)
        return model

    def _linearized(
        self, point: Point, sizes: Array, working_sets: list[WorkingSet]
    ) -> Model | None:
        full = point.full
        around, basis = Neighbourhood(self.differences, point.x, sizes), self.variables.basis
        # A model with state differentiates its last run, so what is given comes before differences.
        if self.has_given_derivatives:
            self.objective.run_at(full)
        given = self.objective.given_gradient(full)
        is_joint = (
            given is None
            and self.objective.is_scalar
            and self.guard is None
            and abs(point.f) < HUGE**0.5
        )
        companion = Companion(self.objective.value, point.f) if is_joint else None
        A = self.finite.jacobian(full, point.outputs, around, companion)
        equalities = self.finite.equalities
        if A is None:
            return None
        self._last = Linear(point.x, point.c, A, sizes)
        if self.guard is not None:
            self.guard.note_jacobian(self._last)
        g = None if given is None else self.variables.restrict(given)
        if g is None or not is_finite(g):
            slopes = None if companion is None else companion.gradient
            g = fill_gaps(
                g, self._differenced_gradient(point, around) if slopes is None else slopes
            )
            if not is_finite(g):
                return None
            self._silence += np.where(g, -1.0, 1.0)
        if not working_sets:
            return Model(point, g, given, point.c, A, equalities, [], ROW_BY_ROW, basis=basis)

        rows, values, jacobians, reductions = [], [point.c], [A], []
        weighted_gradient, kink = np.zeros(self.n), False
        for working_set, searcher in zip(working_sets, self.searchers, strict=True):
            part = reduced_model(working_set, searcher.constraint, full, around)
            # The gradient of a moving valley depends on its exact place.
            searcher.locates_exactly |= part.has_moving_valley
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
        """Enlarge the model by a row wherever a scan found a violation at `trial`.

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
        """Return the finite rows at a point, and then the given semi-infinite ones."""
        if not rows:
            return point.c
        if not point.is_evaluated:
            return np.full(point.c.size + sum(each.side.size for each in rows), np.nan)
        full, semis = point.full, zip(self.semis, rows, strict=True)
        return stacked([point.c, *[s.values(full, *r) for s, r in semis if r.side.size]])

    def inward(self, x: Array, move: Array) -> Array:
        """Return a move like this one, along all of which the objective may be called."""
        move = self.variables.inward(x, move)
        if self.guard is None:
            return move
        return self.guard.inside(self.variables.clip(x + move), abs(move) / x.size) - x

    def _use_guard(self, guard: Guard) -> None:
        self.guard, self.objective.admits = guard, guard.admits

    def _guards_new_rows(self, point: Point) -> bool:
        """Keep feasible each inequality that a point without an f violates, and no other has.

        One that has no value there either counts as violated if the step was about to meet it.
        """
        if self._last is None:
            return False
        predicted, reach = self._last.predict(point.x)
        rows = np.where(np.isnan(point.c), predicted <= reach / CLEAR, point.c < 0.0)
        rows &= self._least_defined >= 0.0
        rows[: self.finite.equalities] = False
        if self.guard is not None:
            rows &= ~self.guard.kept
        if not rows.any() or (self._last.c[rows] < 0.0).any():
            return False
        kept = rows if self.guard is None else rows | self.guard.kept
        self._use_guard(guard := Guard(self.finite, self.variables, self.chain, kept))
        guard.note_jacobian(self._last)
        return True

    def _beside(self, full: Array) -> Array:
        """Return a point within the bounds that differs slightly in every free variable."""
        variables, (lb, ub) = self.variables, self.variables.own_bounds
        x = full[variables.free]
        move = (
            CENTRAL_STEP
            * np.minimum(np.maximum(abs(x), 1.0), ub - lb)
            * abs(generic_vector(x.size))
        )
        return variables.with_fixed(np.where(x + move <= ub, x + move, x - move))

    def _differenced_gradient(self, point: Point, around: Neighbourhood) -> Array:
        """Difference the objective, from just inside if x is at the edge of `keep_feasible`."""
        objective, x = self.objective, point.x
        if self.guard is None or (
            (inner := self.guard.inside(x, 2.0 * self.differences.steps(around.sizes))) is x
        ):
            return objective.differenced_gradient(point.f, around.stencil())[0]

        def at(centre: Array) -> Array:
            stencil = Neighbourhood(self.differences, centre, around.sizes).stencil()
            f = objective.value(self.variables.expand(centre))
            return objective.differenced_gradient(f, stencil)[0]

        if self.differences.scheme == "2-point":  # whose own error is as large as the shift's
            return at(inner)
        return 2.0 * at(inner) - at(self.variables.clip(2.0 * inner - x))

    def _stacked(self, parts: list[Matrix]) -> Matrix:
        """Stack dense and sparse parts, and store the result as the path requires."""
        return (as_sparse if self.is_sparse else as_dense)(stacked_rows(parts))

    def _scans(self, x: Array) -> list[Scan]:
        return [searcher.scan(x) for searcher in self.searchers]

    def _point(
        self, x: Array, full: Array, f: float, outputs: list[Array], c: Array, scans: list[Scan]
    ) -> Point:
        if not scans:
            violations = violations_of(c, self.finite.equalities)
            return Point(x, full, f, outputs, c, scans, violations, self.goal)
        violations = np.array([-lowest for scan in scans for lowest in scan.lowest])
        if c.size:
            violations = np.concatenate([violations_of(c, self.finite.equalities), violations])
        return Point(x, full, f, outputs, c, scans, violations, self.goal)

    def groups(self, point: Point, rows: list[Rows]) -> Indices:
        start = point.c.size
        if not start and len(rows) == 1:
            return rows[0].side
        groups = [np.arange(start)]
        for semi, each in zip(self.semis, rows, strict=True):
            groups.append(start + each.side if start else each.side)
            start += semi.side_count
        return stacked(groups)
