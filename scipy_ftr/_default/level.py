"""The default's rules for a minimax problem, which change if its first steps do not solve it.

From then on the run descends: the level is raised to the true maximum at each iterate, a step must
lower that, and the basis and the Hessian are measured afresh, in units of the error.
"""

from dataclasses import replace
from math import inf, nan

import numpy as np

from .._base.arrays import Array
from .._base.kernels import dot, euclidean, is_finite, largest, norm, smallest
from .._curvature.quasi_newton import QuasiNewton
from .._functions.differences import CENTRAL_STEP
from .._geometry.ellipsoid import Ellipsoid
from .._inputs.basis import Basis
from .._inputs.options import Options
from .._method.optimality import NOISE_ALLOWANCE, excess_violation, lagrangian_noise, objective_unit
from .._method.state import Outcome, State, Trial
from .._method.status import Status
from .._problem.final_search import FinalSearch
from .._problem.level import (
    at_maximum,
    closely_scanned,
    error_ellipsoid,
    error_size,
    lagrangian_hessian,
    level_geometry,
    without_redundancy,
)
from .._problem.measuring import MOST_MEASURED, Geometry, has_parallel_columns
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._problem.scales import Scales
from .._semi.rows import Active
from .._step.qp import interior_point_second
from .._step.region import Linearization, Step
from .._step.subproblem import exact_step
from .acceptance import judge
from .lowest import LowestIterates
from .method import DefaultMethod
from .progress import note_idleness

_CORRECTIONS = 3  # of one step
_GOOD, _POOR = 0.7, 0.25  # shares of its promise that a step delivers
_SHRINK = 0.4
_FIRST_RADIUS, _LARGEST_RADIUS = 1.0, 1e3
_DAMPING = 0.1  # times the last gain: a curvature for the ripples that no row shows yet
_LEAST_DAMPING = 1e-9  # relative to the error
_HELD = 10.0  # how much stiffer than the others the directions that rows hold count as
_ROUNDING = 1e-13  # of H, relative to its trace
_NEAR = 0.3  # in the ellipsoid's axes, and in the error's size
_FAINT = 1e-2  # of the error: a variable that changes it by less may be in too small a unit
_PLAIN_STEPS = 10  # within which a plain fit has ended
_CRAWL, _LEAST_PACE = 30, 1e-2  # steps, and the share of the error that they must take off
_MOST_CRAWLS = 2
_SLIDES = 4  # along directions that change no error
_NO_MULTIPLIER = 1e-9  # those of the level's rows add up to 1
_SLIGHT = 0.2  # of the tolerance
_SHORT_OF_BOUND = 0.99
_FEASIBLE = 1e-8  # a weighted violation
_BOUNDLESS = 1e20  # times its first size, by which a maximum must fall to be called unbounded
_BLURRED = 1e-3  # a rounding, relative to the error
# The same relative to the first error. Less is any function's own, and more is a warm start's.
_CANCELLING = 1e-12, 1e-4
_FAILURES = (Status.STALLED, Status.INFEASIBLE, Status.ITERATION_LIMIT, Status.TIME_LIMIT)


class LevelMethod(DefaultMethod):
    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        self._lowest = LowestIterates(NOISE_ALLOWANCE * options.catol)
        self._ellipsoid = Ellipsoid(np.zeros((0, 0)), np.zeros(0, bool))
        self._basis: Basis | None = None  # of that ellipsoid
        self._maxima: list[float] = []  # since the last stop
        self._is_in_noise = False  # a step has failed that promised no more than that
        self._travel = 0.0  # since the ellipsoid was measured, in its axes and in the error's size
        self._point: Point | None = None  # at which it is centred, or was last meant to be
        self._slid: Point | None = None  # as good as the last stop, and less degenerate
        self._slides = self._crawls = 0
        self._first_size = 0.0  # of the maximum
        self._tried, self._is_doubtful = 0, False

    def start(self, model: Model) -> State:
        state = super().start(model)
        self._first_size = abs(state.scales.first_f)
        self._far = inf  # coefficients can be of any size, so only the maximum shows a runaway
        return state

    def can_descend(self, state: State) -> bool:
        problem = self.problem
        is_plain = not (problem.is_sparse or state.kinks or problem.guard)
        # Restoration has its own scale, which is not the error's.
        is_plain &= problem.lowest is not None or state.last_step is not None
        return self._is_descending() or (is_plain and 1 < problem.n <= MOST_MEASURED)

    def is_due_to_descend(self, state: State) -> bool:
        """A modulus is from its first feasible point. A descent starts anew if it is moved."""
        problem = self.problem
        if self._is_descending():
            return state.model.point is not self._point or self._slid is not None
        if self._point is not None or not self.can_descend(state):
            return False
        is_modulus = problem.semis[0].spec.parts is not None and problem.lowest is not None
        return is_modulus or self._is_doubtful or self._tried >= _PLAIN_STEPS

    def descend(self, state: State) -> State | None:
        """A state that does, at first from the lowest point so far. None if this one does."""
        problem, point = self.problem, state.model.point
        if self._is_descending() and not self.is_due_to_descend(state):
            return None
        self._point, point, self._slid = point, self._slid or point, None
        last: Ellipsoid | None = self._ellipsoid
        if not self._is_descending():
            point, last = problem.lowest or point, None
        elif self._basis and (point.full[problem.variables.free] != self._basis.origin)[:-1].any():
            last = None
        active = [Active(valley.side, valley.t, 0.0) for valley in point.scans[0].valleys]
        if not (point := closely_scanned(problem, point, active)).is_defined():
            return None
        if (measured := self._measure(state, point := at_maximum(problem, point), last)) is None:
            return None
        if problem.differences.scheme != "3-point":
            problem.differences.go_central(CENTRAL_STEP)
        problem.sharpen_scans()
        if (model := measured[0].install(problem, point)) is None:
            return None
        scales = self._settle(state.scales, model, *measured)
        hessian = QuasiNewton(np.diag(_DAMPING * _error_size(scales) / scales.x**2), False)
        return replace(self.fresh_state(model, scales, hessian), radius=_FIRST_RADIUS)

    def propose(self, state: State) -> Step:
        step = super().propose(state)
        self._lowest.add(state.model, step)
        return step

    def stop_test(self, state: State, step: Step) -> Status | None:
        status, scales = super().stop_test(state, step), state.scales
        if state.h <= _FEASIBLE and state.model.point.f < -_BOUNDLESS * max(
            1.0, abs(scales.first_f)
        ):
            return Status.UNBOUNDED
        if status is Status.SOLVED and self._point is None and self.can_descend(state):
            self._is_doubtful = not self._is_well_scaled(state)
        if status is None and self._is_in_noise:
            is_held = norm(step.d / scales.x) > 0.99 * state.radius
            status = Status.STALLED if is_held else Status.SOLVED
        if status is None and len(maxima := self._maxima) > _CRAWL:
            is_slow = maxima[-_CRAWL] - maxima[-1] < _LEAST_PACE * _error_size(scales)
            if is_slow and not state.h:
                status, self._crawls = Status.STALLED, self._crawls + 1
        if status is not None:
            self._is_in_noise = False
            if self._crawls < _MOST_CRAWLS:  # after which it stalls until no remedy is left
                self._maxima = []
            if self._is_descending() and self._ellipsoid.is_curved and self._slides < _SLIDES:
                self._slid = without_redundancy(self.problem, state.model.point, scales)
                self._slides += self._slid is not None
        is_deferred = self._is_doubtful or self._is_descending()
        return None if is_deferred and self.is_due_to_descend(state) else status

    def try_step(self, state: State, step: Step) -> Trial:
        """Corrections aim the rows at their values, and add rows where the error has peaked."""
        self._tried += 1
        if not self._is_descending() or step.relaxed:
            return super().try_step(state, step)
        problem, model = self.problem, state.model
        sizes, promised = state.scales.sizes(model.point.x), self._within_bounds(state, step)
        best = trial = self._judged(state, promised, promised)
        for _ in range(_CORRECTIONS):
            if (trial.kind and trial.ratio > _GOOD) or not trial.point.is_defined():
                break
            values = problem.row_values(trial.point, state.model.rows)
            state.model, values = problem.with_valleys_of(trial.point, state.model, values, sizes)
            rows = state.linearization()._replace(c=values - state.model.A.dot(trial.step.d))
            if not is_finite(values) or (corrected := self._solve(state, rows)).relaxed:
                break
            last, trial = (
                trial,
                self._judged(state, self._within_bounds(state, corrected), promised),
            )
            if trial.kind and (best.kind is None or trial.ratio > best.ratio):
                best, model = replace(trial, corrected=True), state.model
            if not trial.point.standing()[0] < last.point.standing()[0]:
                break
        if best.kind:
            state.model = model  # to whose rows its multipliers belong
        else:
            self._is_in_noise = self._promises_only_noise(state, model, step)
        return best

    def advance(self, state: State, trial: Trial) -> bool:
        if not self._is_descending():
            return super().advance(state, trial)
        step, point = trial.step, at_maximum(self.problem, trial.point)
        measured = self._measure(state, point, self._ellipsoid, self._is_near(state, point))
        if measured is None:
            return False
        last = _in_basis(state.model, measured[0].basis)
        if (model := self._next_model(point, last, step, measured[0])) is None:
            return False
        self._maxima.append(point.f)
        note_idleness(state, replace(trial, point=point), self.options.ftol)
        state.radius = _next_radius(state, trial)
        state.model, state.scales = model, self._settle(state.scales, model, *measured)
        state.hessian = QuasiNewton(self._hessian(state, last, step), is_guess=False)
        state.h, state.rejections = state.scales.violation(point), 0
        state.filter = self._new_filter(state.h)
        restored = [*state.restored[-_CRAWL:], trial.h] if step.relaxed and trial.h else []
        state.restored = [h * state.h / trial.h for h in restored]  # in the new weights
        state.secants.clear()
        state.pinned = state.last_step = state.violation_hessian = None
        state.surprises = state.undefined_trial = None
        return True

    def shrink(self, state: State, step: Step, trial: Trial) -> None:
        radius = state.radius
        super().shrink(state, step, trial)
        if self._is_in_noise:  # a short radius would spoil the multipliers
            state.radius = radius
        elif self._is_descending():
            state.radius = min(state.radius, _SHRINK * norm(step.d / state.scales.x))

    def is_blurred(self, point: Point) -> bool:
        """Along a curved valley, many gains that are each lost in rounding can add up."""
        return self._ellipsoid.is_curved and self._is_limited_by_rounding(point)

    def ending(self, outcome: Outcome, final_search: FinalSearch) -> Outcome | None:
        """After a failure, the feasible iterate with the least true maximum, if there is one."""
        if self._is_limited_by_rounding(outcome.model.point):
            note = (
                "The terms of fun cancel there, and their rounding, about "
                f"{self._ellipsoid.rounding:.0e}, limits the fit. A better conditioned form may "
                "fit more closely."
            )
            if outcome.status is Status.SOLVED:
                final_search.searched(outcome.model, outcome.step).scans[0].caveat += note
            elif outcome.status is Status.STALLED:
                outcome = outcome._replace(detail=note)
        is_failure = outcome.status in _FAILURES
        return self._lowest.instead_of(outcome, final_search) if is_failure else None

    def _is_limited_by_rounding(self, point: Point) -> bool:
        rounding = self._ellipsoid.rounding
        low, high = (share * self._first_size for share in _CANCELLING)
        is_cancelling = point is self._point and low < rounding < high
        return is_cancelling and rounding > _BLURRED * error_size(point, 0.0, 0.0)

    def _exact(self, state: State, rows: Linearization) -> Step | None:
        """With no rows but the level's, a backend that finds no step has only lost its way."""
        problem = self.problem
        if not self._is_descending() or state.model.point.c.size or len(problem.semis) > 1:
            return super()._exact(state, rows)
        H, region = state.curvatures()[0], state.region(problem.variables)
        chain = interior_point_second(self._chain, problem.n)
        if step := exact_step(rows, H, region, None, chain, self._dependence, None):
            # An interior point gives every row one, which would keep them all in the working set.
            step.multipliers[step.multipliers < _NO_MULTIPLIER] = 0.0
        return step

    def _is_descending(self) -> bool:
        return self._basis is not None and self._basis is self.problem.variables.basis

    def _measure(
        self, state: State, point: Point, last: Ellipsoid | None, is_near: bool = False
    ) -> tuple[Geometry, Ellipsoid] | None:
        """Near where it was measured, an ellipsoid serves again."""
        problem, noise = self.problem, largest(state.scales.measured_noise[point.level])
        if is_near and last is not None:
            ellipsoid = last
        elif (found := error_ellipsoid(problem, point, last, noise)) is not None:
            ellipsoid, self._travel = found, 0.0
        else:
            return None
        size = error_size(point, ellipsoid.rounding, noise)
        return level_geometry(problem, point, ellipsoid, size), ellipsoid

    def _settle(
        self, old: Scales, model: Model, geometry: Geometry, ellipsoid: Ellipsoid
    ) -> Scales:
        """In a geometry that is in use. Measured noise is the functions' own, so it stays."""
        self._point, self._basis, self._ellipsoid = model.point, model.basis, ellipsoid
        scales = old.remeasured(model, geometry.lengths)
        scales.usual_slopes = scales.first_magnitudes  # small, but only as the error is
        scales.f_noise = ellipsoid.rounding  # which a modulus's flat rows may not show
        if old.noise_at is not None:
            scales.noise_at, scales.is_stepped = model.point.x, old.is_stepped
            scales.measured_noise, scales.group_noise = old.measured_noise, old.group_noise
        return scales

    def _is_near(self, state: State, point: Point) -> bool:
        """To where the ellipsoid was measured, once the step to this point is counted."""
        lb, ub = self.problem.variables.own_bounds
        move = (point.x - state.model.point.x) / state.scales.x
        self._travel += euclidean(move[:-1]) if self._ellipsoid.is_curved else 0.0
        self._travel += abs(move.item(-1)) * move.size**0.5
        return self._travel < _NEAR and not np.isfinite([lb, ub]).any()

    def _is_well_scaled(self, state: State) -> bool:
        """Whether each variable can change the error by its size, and in a way of its own."""
        model, sizes = state.model, state.scales.x
        A = (model.split(model.A)[0] * sizes)[:, :-1]
        if not A.size or smallest(abs(A).max(axis=0)) < _FAINT * abs(model.point.f):
            return False
        return not has_parallel_columns(self.problem, model, sizes)

    def _next_model(self, point: Point, last: Model, step: Step, new: Geometry) -> Model | None:
        """In the new geometry. Without one, nothing changes."""
        problem, basis = self.problem, new.basis
        assert basis is not None
        problem.use_basis(basis)
        sizes = new.fit_differences(problem, basis.centre)
        model = problem.next_model(
            point.moved_to(basis.centre), sizes, last, step.multipliers, False
        )
        if model is None:
            problem.use_basis(self._basis)
        return model

    def _hessian(self, state: State, last: Model, step: Step) -> Array:
        """That of the Lagrangian, made positive, and damped until the steps gain little."""
        model, sizes, size = state.model, state.scales.x, _error_size(state.scales)
        H = np.zeros((sizes.size, sizes.size))
        if not step.relaxed:
            at = self.problem, model.point, last, step.multipliers
            H[:-1, :-1] = lagrangian_hessian(*at, self._ellipsoid, size)
        if H.any():
            H = _made_positive(H, last.A[step.multipliers != 0.0] * sizes)
        gain = min(abs(last.point.f - model.point.f) / size, 1.0)
        damping = size * max(min(_DAMPING * gain / state.radius**2, _DAMPING), _LEAST_DAMPING)
        return (H + max(damping, _ROUNDING * H.trace()) * np.eye(sizes.size)) / np.outer(
            sizes, sizes
        )

    def _judged(self, state: State, step: Step, promised: Step) -> Trial:
        """By the true maximum, which is looked for closely only if the step would pass."""
        problem, point = self.problem, self._evaluate(state, step)
        trial = self._judged_at(state, point, step, promised)
        if trial.kind is None:
            return trial
        is_lowest = problem.lowest is point
        point = closely_scanned(problem, point, state.model.active_rows(step.multipliers)[0])
        if is_lowest:
            problem.lowest = point if point.is_defined() else None
        return self._judged_at(state, point, step, promised)

    def _judged_at(self, state: State, point: Point, step: Step, promised: Step) -> Trial:
        if not point.is_defined():
            return Trial(point, nan, step)
        raised = at_maximum(self.problem, point)
        if raised.f >= state.model.point.f and self._is_feasible(state):
            return Trial(point, state.scales.violation(raised), step)
        return replace(judge(state, raised, step, promised, self.options.rho0), point=point)

    def _promises_only_noise(self, state: State, model: Model, step: Step) -> bool:
        """Or far less than a solution is asked for: a degenerate fit has such gains for ever."""
        slight = min(state.aim, _SLIGHT * self.ftol * objective_unit(model.point, state.scales))
        is_small = -dot(model.g, step.d) <= max(lagrangian_noise(model, step, state.scales), slight)
        return is_small and self._is_feasible(state)

    def _is_feasible(self, state: State) -> bool:
        """But for the level, whose rows may show rounding."""
        point = state.model.point
        return (
            excess_violation(state.model, state.scales, self.options.catol, point.violations) <= 0.0
        )

    def _within_bounds(self, state: State, step: Step) -> Step:
        """Those of the variables that the basis mixes, which the QP has not seen."""
        variables, x = self.problem.variables, state.model.point.x
        if not (
            variables.bounded and (crossed := variables.crossed(variables.clip(x + step.d))).any()
        ):
            return step
        assert self._basis is not None
        own, move = self._basis.to_x(x)[crossed], self._basis.matrix.dot(step.d)[crossed]
        lb, ub = (bound[crossed] for bound in variables.own_bounds)
        share = _SHORT_OF_BOUND * ((np.where(move > 0.0, ub, lb) - own) / move).min()
        return replace(step, d=share * step.d, bound_multipliers=0.0 * step.d)


def _error_size(scales: Scales) -> float:
    return float(scales.lengths.floor[-1] / scales.x.size**0.5)


def _in_basis(model: Model, basis: Basis | None) -> Model:
    """As far as its Jacobian goes."""
    assert basis is not None
    assert model.basis is not None
    return replace(model, A=model.A @ (model.basis.inverse @ basis.matrix))


def _made_positive(H: Array, active: Array) -> Array:
    """What is added goes where it changes the step least: along the `active` rows' gradients."""
    held = active * (_HELD / np.maximum(np.linalg.norm(active, axis=1, keepdims=True), 1e-300))
    root = np.linalg.cholesky(np.eye(len(H)) + held.T @ held)
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, H).T))
    factor: Array = root @ vectors * np.sqrt(np.maximum(values, 0.0))
    return factor @ factor.T


def _next_radius(state: State, trial: Trial) -> float:
    radius, length = state.radius, norm(trial.step.d / state.scales.x)
    if trial.ratio < _POOR:
        radius = 0.5 * length
    elif trial.ratio > _GOOD:
        radius = max(radius, 2.0 * length)
    return min(radius, _LARGEST_RADIUS, _LARGEST_RADIUS * length)
