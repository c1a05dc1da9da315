"""The default setting of the method: the paper's, with the repairs of docs/algorithm.md."""

from copy import copy
from dataclasses import replace
from math import inf, isfinite

import numpy as np

from .._base.arrays import EPS, Array, Mask
from .._base.kernels import dot, is_finite, is_nonzero, norm
from .._curvature.model import Hessian
from .._curvature.quasi_newton import QuasiNewton
from .._inputs.options import DEFAULT_FTOL, Options
from .._method.filter import Filter
from .._method.optimality import is_feasible, objective_unit
from .._method.state import Kind, State, Trial
from .._method.status import Status
from .._problem.measuring import first_scales
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._problem.scales import Scales, guessed_lengths
from .._step.qp import backend_chain
from .._step.region import Linearization, Step
from .._step.restoration import Restoration
from .._step.subproblem import exact_step, relaxed_step
from .acceptance import judge, predicted_feasibility
from .backtracking import backtrack
from .curvature import Curvature
from .first_hessian import measured_hessian
from .kink_signs import KinkWatch
from .latitude import note_latitude
from .learning import learn_from_rejection, learn_from_step
from .progress import converges_slowly, has_converged, has_stalled, note_idleness, note_jumps
from .radius import next_radius, shrink_radius

_CEILING = 2.0  # on h, as a multiple of its first value or of 1
_CRAWL = 30  # restoration steps that must take a twentieth off the violation
_CRAWLS = 3  # steps whose gain their violations ate up, after which each is corrected
_UNBOUNDED = 1e20
_ELSEWHERE = 100.0  # tolerances by which f falls on the way to another solution
_MANY_VARIABLES = 30
_FEW_KINKS = 3


class DefaultMethod:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self._chain = backend_chain(options.qp_solver)
        self._dependence = 1e-6 if problem.is_differenced else 1e-10
        self._curvature = Curvature(problem, options.sparse)
        # A tighter ftol than the default is aimed at, but is not asked of a solution.
        self.ftol = max(options.ftol, DEFAULT_FTOL)
        self.fallback: tuple[State, Step] | None = None  # where the default would have stopped
        self._kink_watch = KinkWatch(problem)
        self.kinks_borne = _FEW_KINKS  # steps over one, after which the review is asked
        self._far = _UNBOUNDED

    def start(self, model: Model) -> State:
        problem, x = self.problem, model.point.x
        if problem.is_sparse:
            model = self._curvature.choose_path(model, guessed_lengths(problem.variables).sizes(x))
        self._far = _UNBOUNDED * max(1.0, norm(model.point.full))
        return self.first_state(*first_scales(problem, model))

    def first_state(self, model: Model, scales: Scales) -> State:
        """In new scales, in which the first curvature may be worth measuring."""
        problem = self.problem
        measures = model.rows and not (problem.is_sparse or self._curvature.is_newton)
        hessian = measured_hessian(problem, model, scales) if measures else None
        return self.fresh_state(model, scales, hessian)

    def fresh_state(self, model: Model, scales: Scales, hessian: Hessian | None = None) -> State:
        """A state with a new filter and radius, and by default no memory of curvature."""
        radius = self.options.initial_tr_radius
        h = scales.violation(model.point)
        hessian = hessian or self._curvature.guess(scales)
        return State(model, h, scales, hessian, self._new_filter(h), radius)

    def propose(self, state: State) -> Step:
        if state.hessian.is_guess and self._curvature.is_newton:
            self._take_known_hessian(state)
        step = self._solve(state, state.linearization())
        state.last_step = None if step.relaxed else step
        return step

    def stop_test(self, state: State, step: Step) -> Status | None:
        problem, model, scales = self.problem, state.model, state.scales
        length = norm(step.d / scales.x)
        if len(state.kinks) >= self.kinks_borne:
            return Status.STALLED
        if step.relaxed:
            return self._restoration_stop(state, step, length)

        ftol = self.options.ftol
        if self._has_converged(state, step, length, self.ftol):
            if ftol == self.ftol or self._has_converged(state, step, length, ftol):
                return Status.SOLVED
            self._keep_as_fallback(state, step)
        if state.h <= 1e-8 and (model.point.f < -1e150 or norm(model.point.full) > self._far):
            return Status.UNBOUNDED
        return Status.STALLED if has_stalled(problem, state, step, length, ftol) else None

    def try_step(self, state: State, step: Step) -> Trial:
        model = state.model
        trial = self._try_whole(state, step)
        if trial.kind is not None or not self.problem.is_sparse:
            return trial
        larger, state.model = state.model, model  # the step's multipliers belong to the old rows
        if shorter := backtrack(self.problem, state, step, self.options.rho0):
            return shorter
        state.model = larger
        return trial

    def _try_whole(self, state: State, step: Step) -> Trial:
        """Judge the step, and if the constraints' curvature has spoilt it, one correction."""
        trial = judge(state, self._evaluate(state, step), step, step, self.options.rho0)
        point, model, scales = trial.point, state.model, state.scales
        if trial.kind is not None:
            return self._if_better_corrected(state, trial) if state.crawls >= _CRAWLS else trial
        if not point.is_defined():
            return trial

        values = self.problem.row_values(point, model.rows)
        surprise = values - model.c - model.A.dot(step.d)
        if not step.relaxed:
            learn_from_rejection(state, step, point.f, surprise)
        if point.scans and trial.h:
            model, values = self.problem.with_valleys_of(
                point, model, values, scales.sizes(model.point.x)
            )
            state.model = model
        elif not norm(surprise / scales.groups[model.group]) > 1e-9 * norm(step.d / scales.x):
            return trial  # the constraints did as the model said
        if not (is_finite(values) and (trial.h or is_nonzero(step.multipliers))):
            return trial

        return self._corrected(state, step, values) or trial

    def _if_better_corrected(self, state: State, trial: Trial) -> Trial:
        """Where the rows' curvature eats up every gain, the radius can grow only by corrections."""
        if trial.step.relaxed or trial.point.scans:
            return trial
        second = self._corrected(state, trial.step, trial.point.c)
        return second if second and second.h < 0.5 * trial.h else trial

    def _corrected(self, state: State, step: Step, values: Array) -> Trial | None:
        """The second-order correction for the rows' `values` after the step, if it is accepted."""
        model, scales = state.model, state.scales
        shifted = Linearization(model.g, values - model.A.dot(step.d), model.A, model.equalities)
        corrected = (self._solve if step.relaxed else self._exact)(state, shifted)
        if corrected is None:
            return None
        # New semi-infinite rows can rightly turn the step anywhere; curvature alone cannot.
        change = norm((corrected.d - step.d) / scales.x) / norm(step.d / scales.x)
        if not 1e-9 < change < (inf if model.point.scans else 1.0):
            return None
        second = judge(state, self._evaluate(state, corrected), corrected, step, self.options.rho0)
        return None if second.kind is None else replace(second, corrected=True)

    def advance(self, state: State, trial: Trial) -> bool:
        """Move to the trial point, unless it has no derivatives."""
        last, scales, step, point = state.model, state.scales, trial.step, trial.point
        sizes = scales.sizes(point.x)
        model = self.problem.next_model(
            point, sizes, last, step.multipliers, state.valleys_may_move
        )
        if model is None:
            return False
        d = point.x - last.point.x
        length = state.length(d, step.relaxed)
        note_latitude(state, model, step, self._dependence)

        if trial.kind is Kind.RESTORATION:
            state.filter.admit(trial.h, point.f / scales.f)
        if trial.kind is not Kind.OBJECTIVE and state.h > 0.0:
            state.filter.add(state.h, last.point.f / scales.f)
        state.radius = next_radius(state, trial, length)
        note_idleness(state, trial, self.options.ftol)
        if model.rows and converges_slowly(state, length):
            self.problem.sharpen_scans()
        if (kink := self._kink_watch.crossed(state, model, step)) is not None:
            state.kinks.append(kink)
        if length > scales.noisy_step:
            model = learn_from_step(state, self._curvature, model, step, d)
        state.model = model
        state.h, state.rejections = trial.h, 0
        state.undefined_trial = None
        state.pinned = _pinned(step, scales, length)
        state.restored = [*state.restored[-_CRAWL:], trial.h] if step.relaxed else []

        scales.follow(model, sizes)
        if scales.have_drifted(model, length):
            scales.reweigh(model)
            state.h = scales.violation(point)
            state.filter, state.restored = self._new_filter(state.h), []
        return True

    def shrink(self, state: State, step: Step, trial: Trial) -> None:
        if not isfinite(trial.point.f + trial.h):
            state.undefined_trial = trial.point
        else:
            note_jumps(self.problem, state, trial.point)
        shrink_radius(state, step, trial)
        state.rejections += 1

    def _has_converged(self, state: State, step: Step, length: float, ftol: float) -> bool:
        return has_converged(state, step, length, ftol, self.options.catol) and (
            not self.problem.is_sparse
            or self._curvature.unforeseen_gain(state.hessian)
            <= ftol * objective_unit(state.model.point, state.scales)
        )

    def _keep_as_fallback(self, state: State, step: Step) -> None:
        point = state.model.point
        highest = point.f + _ELSEWHERE * self.ftol * objective_unit(point, state.scales)
        kept = self.fallback and self.fallback[0].model
        if not kept or kept.point.f > highest or kept.basis is not state.model.basis:
            self.fallback = (
                replace(state, scales=copy(state.scales), secants=state.secants.copy()),
                step,
            )

    def _take_known_hessian(self, state: State) -> None:
        """Its multipliers come from a QP with the guessed H, in which no row may get worse."""
        step = None
        if self._curvature.needs_multipliers:
            step = state.last_step = self._exact(state, _held(state.linearization()))
        multipliers = np.zeros(state.model.c.size) if step is None else step.multipliers
        state.hessian = self._curvature.first(state.model, state.scales, multipliers)

    def _solve(self, state: State, rows: Linearization) -> Step:
        step = self._exact(state, rows) or self._relaxed(state, rows)
        if step.relaxed and is_feasible(state.model, state.scales, self.options.catol):
            # The rows conflict only within the tolerance, so it is enough to hold them there.
            held = _held(rows)
            return self._exact(state, held) or self._relaxed(state, held)
        return step

    def _exact(self, state: State, rows: Linearization) -> Step | None:
        H, region = state.curvatures()[0], state.region(self.problem.variables)
        weights = state.scales.groups[state.model.group]
        known = state.pinned, _guess(state, rows)
        return exact_step(rows, H, region, weights, self._chain, self._dependence, *known)

    def _relaxed(self, state: State, rows: Linearization) -> Step:
        (H, B), region = state.curvatures(), state.region(self.problem.variables, relaxed=True)
        share = 1.0 if state.rejections else 0.0 if B is None else 0.1
        restoration = Restoration(state.scales.groups[state.model.group], B, share)
        return relaxed_step(rows, H, region, restoration, self._chain, self._dependence)

    def _evaluate(self, state: State, step: Step) -> Point:
        variables, held = self.problem.variables, step.bound_multipliers
        x = variables.clip(state.model.point.x + step.d)
        if dot(held, step.d):  # a move onto a bound, which x + (bound - x) can miss by rounding
            at = held.nonzero()
            x[at] = np.where(np.signbit(held), variables.ub, variables.lb)[at]
        return self.problem.evaluate(x)

    def _restoration_stop(self, state: State, step: Step, length: float) -> Status | None:
        if len(state.restored) > _CRAWL and 0.95 < (left := state.h / state.restored[0]) <= 1.0:
            return Status.INFEASIBLE if left > 0.999 else Status.STALLED
        h, promise = predicted_feasibility(state, step)
        stationary = promise <= 1e-9 * state.radius * min(h, 1.0) + 10 * EPS * h
        if not (stationary or (state.rejections and (promise <= 1e-10 * h or length < 1e-12))):
            return None
        flat = promise <= 1e-3 * state.radius * max(h, 1.0)
        feasible = is_feasible(state.model, state.scales, self.options.catol)
        return Status.INFEASIBLE if flat and not feasible else Status.STALLED

    def _new_filter(self, h: float) -> Filter:
        return Filter(self.options.beta, self.options.gamma, _CEILING * max(1.0, h))


def _held(rows: Linearization) -> Linearization:
    """With each violation taken as allowed."""
    held = rows._replace(c=np.maximum(rows.c, 0.0))
    held.c[: rows.equalities] = 0.0
    return held


def _guess(state: State, rows: Linearization) -> Step | None:
    """Semi-infinite rows change between steps, so of those the violated ones are the guess."""
    step, finite = state.last_step, state.model.point.c.size
    if step is None or not state.model.rows:
        return step
    if isinstance(state.hessian, QuasiNewton):
        return None
    tight = (rows.c <= 1e-10 * state.scales.groups[state.model.group])[finite:]
    return replace(step, multipliers=np.append(step.multipliers[:finite], 1e-30 * tight))


def _pinned(step: Step, scales: Scales, length: float) -> Mask | None:
    """Worth leaving out of the QP if there are many variables, or a cusp makes multipliers huge."""
    multipliers = step.bound_multipliers
    if step.d.size < _MANY_VARIABLES and (
        length > 1e-2 or norm(multipliers * scales.x) <= 1e4 * scales.f
    ):
        return None
    return multipliers != 0.0 if is_nonzero(multipliers) else None
