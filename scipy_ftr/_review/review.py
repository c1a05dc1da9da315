"""The second look at a point where the iteration would stop, or at a run that will not.

Each check either lets the verdict stand, or finds a reason to go on and a state to go on from.
"""

from math import inf

import numpy as np

from .._base.arrays import Array, generic_vector
from .._base.kernels import largest
from .._curvature.model import Hessian
from .._default.method import DefaultMethod
from .._functions.differences import CENTRAL_STEP
from .._inputs.options import DEFAULT_FTOL
from .._method.optimality import (
    NOISE_ALLOWANCE,
    allowed_violations,
    gap_tolerance,
    is_feasible,
    leans_on_vanishing_gradient,
)
from .._method.state import Outcome, State
from .._method.status import Status
from .._problem.diagnosis import name_undefined
from .._problem.final_search import FinalSearch
from .._problem.model import Point
from .._problem.scales import first_sizes
from .._step.region import Step
from .kinks import step_at_kinked_minimum
from .noise import Survey, differences_agree, is_at_noise_floor, survey
from .probe import corrected_hessian, escape_from_saddle, probe_unexplored

# How often each remedy may be used in one run.
_LIMITS = {"rescale": 4, "noise": 6, "restart": 5, "nudge": 3, "mend": 4, "search": 40, "probe": 4}
_LONG_RUN = 24  # steps tried
_ROUNDING = 1e-11  # noise, relative to a function's size, that is no more than rounding


class Review:
    def __init__(self, method: DefaultMethod, final_search: FinalSearch) -> None:
        self._method, self._final_search = method, final_search
        self._problem, self._options = method.problem, method.options
        self._used = dict.fromkeys(_LIMITS, 0)
        self._solution: Outcome | None = None
        self._margin = 0.0  # a difference in f that is worth nothing at that solution
        self._last_stall = inf  # f there
        self._tried, self._next_search, self._most_valleys = 0, _LONG_RUN, 0

    def review(self, state: State, step: Step, status: Status) -> State | Outcome:
        problem, model, scales = self._problem, state.model, state.scales
        if status is Status.UNBOUNDED:
            return Outcome(status, model, step)
        misled = model.rows and self._final_search.mend_scans(model, status is Status.STALLED)
        if misled and self._spend("mend"):
            return self._resume_rescanned(state) or self._stall(state, step)
        if status is Status.SOLVED and self._derivatives_hold(state, step):
            return self._confirm(state, step)

        measured = survey(problem, model, scales.sizes(model.point.x))
        scales.usual_slopes = model.largest_by_group(measured.size[1:])
        if resumed := self._rescale(state, measured) or self._allow_for_noise(state, measured):
            return resumed
        optimal = (
            step if status is Status.SOLVED else self._step_at_noise_floor(state, step, measured)
        )
        if optimal and leans_on_vanishing_gradient(model, optimal, scales):
            step, optimal = optimal, None
        if optimal and not self._derivatives_hold(state, optimal):
            optimal = None
            if self._spend("rescale") and scales.lower_floor(model.point.x):
                return self._resume(state, model.point) or self._stall(state, step)
        # Noise has minima of its own, so a stall in it must recur before it is believed.
        doubtful = status is not Status.SOLVED and measured.noise[0] > _ROUNDING * measured.size[0]
        if (doubtful or not optimal) and (resumed := self._retry(state, step)):
            return resumed
        if optimal := optimal or self._step_at_kink(state, measured):
            return self._confirm(state, optimal)
        detail = (
            state.undefined_trial
            and f"Just beyond it, {name_undefined(problem, state.undefined_trial)}."
        )
        failure = Status.STALLED if status is Status.SOLVED else status
        return self.settle(Outcome(failure, model, step, detail or ""))

    def audit(self, state: State, step: Step) -> State | None:
        """Scans that mislead a run may keep it from ever stopping, so doubt them now and then."""
        if not state.model.rows:
            return None
        self._tried += 1
        if self._tried % _LONG_RUN == 0 and self._final_search.mend_scans(
            state.model, stalled=False
        ):
            return self._resume_rescanned(state)
        return self._search_for_lost_valley(state, step) if self._options.refine else None

    def settle(self, outcome: Outcome) -> Outcome:
        """An earlier solution stands, unless going on from it has led somewhere lower."""
        if self._solution is None:
            return outcome
        point, f = outcome.model.point, self._solution.model.point.f
        if outcome.status is Status.SOLVED:
            better = point.f <= f + self._margin
        else:
            feasible = largest(point.violations) <= self._options.catol
            better = feasible and point.f < f - 1e3 * self._margin
        return outcome if better else self._solution

    def _stall(self, state: State, step: Step) -> Outcome:
        return self.settle(Outcome(Status.STALLED, state.model, step))

    def _spend(self, remedy: str) -> bool:
        self._used[remedy] += 1
        return self._used[remedy] <= _LIMITS[remedy]

    def _search_for_lost_valley(self, state: State, step: Step) -> State | None:
        valleys = sum([len(scan.valleys) for scan in state.model.point.scans])
        self._most_valleys = max(self._most_valleys, valleys)
        if self._tried < self._next_search or valleys == self._most_valleys:
            return None
        self._next_search = 3 * self._tried // 2
        found = self._final_search.searched(state.model, step)
        missed = state.scales.violation(found) > 2.0 * state.h + 1e-6
        return self._resume_at_miss(state, found) if missed else None

    def _derivatives_hold(self, state: State, step: Step) -> bool:
        problem, model = self._problem, state.model
        if leans_on_vanishing_gradient(model, step, state.scales):
            return False
        ftol = self._method.ftol(model)
        return not problem.is_differenced or differences_agree(problem, state, step, ftol)

    def _step_at_noise_floor(self, state: State, step: Step, measured: Survey) -> Step | None:
        """The step, or else one whose multipliers owe nothing to a collapsed radius or to H."""
        catol, method = self._options.catol, self._method
        if not is_at_noise_floor(state, step, measured, catol):
            step = method.propose(method.fresh_state(state.model, state.scales))
        return step if is_at_noise_floor(state, step, measured, catol) else None

    def _step_at_kink(self, state: State, measured: Survey) -> Step | None:
        model, scales = state.model, state.scales
        clean = measured.noise[0] <= _ROUNDING * measured.size[0]
        if not (clean and is_feasible(model, scales, self._options.catol)):
            return None
        step = step_at_kinked_minimum(self._problem, state)
        return None if step is None or leans_on_vanishing_gradient(model, step, scales) else step

    def _rescale(self, state: State, measured: Survey) -> State | None:
        point = state.model.point
        if (
            measured.is_smooth_closer
            and self._spend("rescale")
            and state.scales.lower_floor(point.x)
        ):
            return self._resume(state, point)
        return None

    def _allow_for_noise(self, state: State, measured: Survey) -> State | None:
        """Record the noise, and difference with a step that suits it."""
        problem, model, scales = self._problem, state.model, state.scales
        if not self._spend("noise"):
            return None
        noise, size, _ = measured
        noisier = noise[0] > 3 * scales.objective_noise(model.point.f)
        near = model.c <= 1e3 * noise[1:] + 1e-6 * size[1:]
        scales.f_noise = noise[0]
        scales.group_noise = np.minimum(
            model.largest_by_group(noise[1:] * near), NOISE_ALLOWANCE * self._options.catol
        )
        if problem.is_differenced:
            matters = np.append(True, model.c <= 0.1 * size[1:]) & (size > 30 * noise)
            relative = largest(noise[matters] / size[matters])
            wanted = min(max(CENTRAL_STEP, relative ** (1 / 3)), 0.05)
            if problem.differences.go_central(wanted):
                if relative <= _ROUNDING:
                    return self._resume(state, model.point, state.hessian)
                # Short differences of a noisy function said nothing of its scale or curvature.
                scales.steepest, scales.noisy_step = size[0], wanted**2
                return self._resume(state, model.point)
        return self._resume(state, model.point, state.hessian) if noisier else None

    def _retry(self, state: State, step: Step) -> State | None:
        """Forget H after a stall. Step aside from a singular point, or a trap of the violation."""
        point, variables = state.model.point, self._problem.variables
        if self._solution is not None and point.f > self._solution.model.point.f - self._margin:
            return None
        singular = leans_on_vanishing_gradient(state.model, step, state.scales)
        if not (singular or (step.relaxed and state.h)):
            progress = abs(self._last_stall - point.f) > 10 * state.scales.objective_noise(point.f)
            self._last_stall = point.f
            return self._resume(state, point) if progress and self._spend("restart") else None
        while self._spend("nudge"):
            tries = self._used["nudge"]
            base = point.x if tries == 1 else variables.start
            move = 0.03 * 4.0**tries * state.scales.sizes(base) * generic_vector(base.size, tries)
            if resumed := self._resume_at(state, base + variables.inward(base, move)):
                return resumed
        return None

    def _confirm(self, state: State, step: Step) -> State | Outcome:
        """Search the index sets, and then look for a way further down."""
        model, scales, options = state.model, state.scales, self._options
        found = self._final_search.searched(model, step)
        if not found.is_defined():
            return Outcome(Status.UNDEFINED, model, step)
        if found.scans and not is_feasible(model, scales, options.catol, found.violations):
            if not options.refine:
                return Outcome(Status.BETWEEN_NODES, model, step)
            resumed = self._spend("search") and self._resume_at_miss(state, found)
            return resumed or self._stall(state, step)

        earlier, f = self._solution, model.point.f
        self._solution = self.settle(Outcome(Status.SOLVED, model, step))
        self._margin = 10 * gap_tolerance(model, scales, DEFAULT_FTOL)
        is_new = earlier is None or f < earlier.model.point.f - self._margin
        if is_new and self._spend("probe") and (onward := self._explore(state, step)):
            return onward
        if self._solution.model is model and self._method.tighten(model, 1e3 * self._margin):
            return state
        return self._solution

    def _explore(self, state: State, step: Step) -> State | None:
        curvature = probe_unexplored(self._problem, state, step)
        if curvature is None:
            return None
        if (x := escape_from_saddle(self._problem, state, step, curvature)) is not None:
            return self._resume_at(state, x)
        if (hessian := corrected_hessian(self._problem, state, step, curvature)) is None:
            return None
        return self._method.fresh_state(state.model, state.scales, hessian)

    def _resume_at_miss(self, state: State, found: Point) -> State | None:
        """With scans that have learnt from the violations that a search `found`."""
        allowed = allowed_violations(state.model, state.scales, self._options.catol)
        self._final_search.refine_scans(found, allowed)
        point = self._problem.scanned(state.model.point)
        if not state.scales.violation(point) > 1e3:
            return self._resume(state, point, state.hessian)
        # What the scan missed dwarfs what it saw, so the scales measured from that are void.
        model = self._problem.first_model(point, first_sizes(self._problem.variables, point.x))
        return None if model is None else self._method.start(model)

    def _resume_rescanned(self, state: State) -> State | None:
        return self._resume(state, self._problem.scanned(state.model.point))

    def _resume_at(self, state: State, x: Array) -> State | None:
        return self._resume(state, self._problem.evaluate(self._problem.variables.clip(x)))

    def _resume(self, state: State, point: Point, hessian: Hessian | None = None) -> State | None:
        if not point.is_defined():
            return None
        model = self._problem.first_model(point, state.scales.sizes(point.x))
        if model is None:
            return None
        state.scales.reweigh(model)
        resumed = self._method.fresh_state(model, state.scales, hessian)
        if hessian is not None:
            resumed.steps = state.steps
        return resumed
