"""What can be tried at a doubtful stop. A remedy gives a state to go on from, if it has one."""

from collections import Counter
from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, generic_vector
from .._base.kernels import dot, largest
from .._curvature.model import Hessian
from .._curvature.newton import Newton
from .._default.level import LevelMethod
from .._default.method import DefaultMethod
from .._functions.differences import CENTRAL_STEP
from .._kinks.handover import hand_over
from .._method.optimality import NOISE_ALLOWANCE, allowed_violations, gap, residual
from .._method.state import State
from .._problem.final_search import FinalSearch
from .._problem.measuring import MOST_MEASURED, Geometry, geometry_near_bounds, measure_geometry
from .._problem.model import Model, Point
from .._step.region import Step
from .evidence import Findings
from .noise import survey

_FURTHER = 1e-2  # of the last predicted gain, down to which a run that goes on must get
_OVERESTIMATED = 0.25  # a measured curvature below this share of H's replaces it
_ESCAPE = 0.1  # from a saddle, in sizes
DISPLACEMENTS = (0.12, 0.48, 1.92)  # in sizes: from the point, and then twice from the start
_ROUNDING = 1e-11  # noise, relative to a function's size, that is no more than rounding
_LONGEST_DIFFERENCE = 0.05  # in sizes
MANY_KINKS = 10  # steps over one
_DWARFING = 1e3  # a missed violation that voids the weights measured without it


class Stop(NamedTuple):
    state: State
    step: Step
    findings: Findings
    is_stall: bool


class Remedies:
    def __init__(self, method: DefaultMethod, final_search: FinalSearch) -> None:
        self._method, self._final_search = method, final_search
        self._problem, self._options = method.problem, method.options
        self._aligned = np.zeros(self._problem.n, bool)  # variables that a basis must leave alone
        self._confirmed_at: Model | None = None  # where the geometry in use was last found right
        self.in_all: Counter[Remedy] = Counter()
        self.tried: Counter[Remedy] = Counter()  # since the run last made progress
        self._went_on_from = inf  # f, when it last went on

    def go_on(self, stop: Stop) -> State | None:
        """The run stopped too soon, perhaps as H has curvature that is not there."""
        state, step, findings, is_stall = stop
        f, before = state.model.point.f, self._went_on_from
        if (
            self.tried[Remedies.go_on] > 1
            and not f < before - _FURTHER * findings.evidence.tolerance
        ):
            return None
        self._went_on_from = f
        sizes, hessian = state.scales.sizes(state.model.point.x), state.hessian
        if findings.gain.probes:
            direction, slope, curvature, _ = max(findings.gain.probes, key=lambda probe: probe.gain)
            if (curvature := max(curvature, slope)) < _OVERESTIMATED * hessian.along(
                direction * sizes
            ):
                hessian = hessian.corrected(direction[:, None], np.array([curvature]), sizes)
                is_stall = False
        if is_stall:
            return None
        resumed = self._method.fresh_state(state.model, state.scales, hessian)
        resumed.secants, resumed.aim = (
            state.secants,
            _FURTHER * min(state.aim, gap(state.model, step)),
        )
        return resumed

    def allow_for_noise(self, stop: Stop) -> State | None:
        """Record the noise, and go over to central differences with a step that suits it."""
        problem, state = self._problem, stop.state
        model, scales = state.model, state.scales
        is_far_off = stop.findings.evidence.scanned_excess > NOISE_ALLOWANCE * self._options.catol
        if is_far_off and not (
            problem.is_differenced or state.rejections or state.jumps is not None
        ):
            return None  # it could excuse nothing, and has spoilt neither a slope nor a step
        noise, size, is_stepped = survey(problem, state)
        if scales.noise_at is not None:  # jumps show only now and then
            noise = np.maximum(noise, np.append(scales.f_noise, scales.measured_noise[model.group]))
        near = model.c <= 1e3 * noise[1:] + 1e-6 * size[1:]
        measured = model.largest_by_group(noise[1:] * near)
        is_noisier = noise[0] > 3 * scales.objective_noise(model.point.f) or bool(
            (measured > 3 * scales.measured_noise).any()
        )
        scales.f_noise, scales.f_variation, scales.measured_noise = noise[0], size[0], measured
        scales.noise_at = model.point.x
        scales.group_noise = np.minimum(measured, NOISE_ALLOWANCE * self._options.catol)
        scales.usual_slopes = model.largest_by_group(size[1:])
        if is_stepped:
            scales.is_stepped = True
            problem.differences.go_forward()
            return self.resume(state, model.point, state.hessian) if is_noisier else None
        if problem.is_differenced and not scales.is_stepped:
            matters = np.append(True, model.c <= 0.1 * size[1:]) & (size > 30 * noise)
            relative = largest(noise[matters] / size[matters])
            wanted = min(max(CENTRAL_STEP, relative ** (1 / 3)), _LONGEST_DIFFERENCE)
            if problem.differences.go_central(wanted):
                self._reopen(Remedies.go_on, Remedies.return_to_lowest)
                state.secants.clear()
                if relative <= _ROUNDING:
                    return self.resume(state, model.point, state.hessian)
                # Short differences of a noisy function said nothing of its scale or curvature.
                scales.steepest, scales.noisy_step = size[0], wanted**2
                return self.resume(state, model.point)
        return self.resume(state, model.point, state.hessian) if is_noisier else None

    def measure_lengths(self, stop: Stop) -> State | None:
        """Before the noise, which sharp bends would feign. At first without a costly basis."""
        if self._problem.variables.basis or self.in_all[Remedies.measure_lengths] > 1:
            return self.measure_geometry(stop)
        return self.in_new_geometry(stop.state, with_basis=False)

    def measure_geometry(self, stop: Stop) -> State | None:
        return self.in_new_geometry(stop.state)

    def follow_kinks(self, stop: Stop) -> State | None:
        return hand_over(self._method, stop.state, stop.step)

    def ignore_kinks(self, stop: Stop) -> State | None:
        """For a while. The smooth method may get by, if the solution is not on one."""
        self._method.kinks_borne = MANY_KINKS
        return self.resume(stop.state, stop.state.model.point, stop.state.hessian)

    def forget_curvature(self, stop: Stop) -> State | None:
        return None if stop.step.relaxed else self.resume(stop.state, stop.state.model.point)

    def leave_saddle(self, stop: Stop) -> State | None:
        state, step, findings, _ = stop
        assert findings.gain.saddle is not None
        x, variables = state.model.point.x, self._problem.variables
        move = _ESCAPE * findings.gain.saddle * state.scales.sizes(x)
        downhill = -move if dot(residual(state.model, step), move) > 0.0 else move
        ahead, behind = variables.clip(x + downhill), variables.clip(x - downhill)
        is_free = abs(dot(ahead - x, move)) >= 0.99 * abs(dot(behind - x, move))
        return self._resume_at(state, ahead if is_free else behind)

    def displace(self, stop: Stop) -> State | None:
        """Step aside from a singular point, or from a local minimum of the violation."""
        state, variables = stop.state, self._problem.variables
        if not (stop.step.relaxed or stop.findings.evidence.rests_on_vanishing_gradient):
            return None
        tries = self.in_all[Remedies.displace]
        base = state.model.point.x if tries == 1 else variables.coordinates(variables.start)
        move = (
            DISPLACEMENTS[tries - 1] * state.scales.sizes(base) * generic_vector(base.size, tries)
        )
        return self._resume_at(state, base + variables.inward(base, move))

    def return_to_lowest(self, stop: Stop) -> State | None:
        problem, variables = self._problem, self._problem.variables
        if (lowest := problem.lowest) is None:
            return None
        point = problem.scanned(lowest.moved_to(variables.coordinates(lowest.full[variables.free])))
        # Its violation may be all that makes it lower.
        problem.lowest = None if point.standing()[1] > 0.0 else point
        return self.resume(stop.state, point)

    def drop_weights(self, stop: Stop) -> State | None:
        """So that the violation that is reported is the least in the user's own units."""
        scales = stop.state.scales
        if not stop.step.relaxed or scales.groups.size < 2:
            return None
        scales.is_unweighted = True
        return self.resume(stop.state, stop.state.model.point)

    def refine_scans(self, stop: Stop) -> State | None:
        return self.with_sharper_scans(stop.state, stop.findings.searched)

    def descend_if_due(self, state: State) -> State | None:
        method = self._method
        is_due = isinstance(method, LevelMethod) and method.is_due_to_descend(state)
        return self.in_new_geometry(state) if is_due else None

    def in_new_geometry(self, state: State, with_basis: bool = True) -> State | None:
        """None if the lengths and basis, when measured, are about those in use."""
        problem, model, scales = self._problem, state.model, state.scales
        if problem.is_sparse and (resumed := self._shorten_near_bounds(state)):
            return resumed
        if problem.n > MOST_MEASURED:
            return None
        if isinstance(self._method, LevelMethod) and self._method.can_descend(state):
            return self._method.descend(state)
        with_basis &= not (problem.is_sparse or state.kinks)
        variables = problem.variables
        is_blocked = False
        if variables.basis is not None and state.undefined_trial is not None:
            crossed = variables.crossed(state.undefined_trial.x)
            self._aligned, is_blocked = self._aligned | crossed, bool(crossed.any())
        self._aligned &= is_blocked  # only while one bound after another is met
        if not is_blocked and self._is_confirmed(state):
            return None
        geometry = measure_geometry(problem, model, scales, with_basis, self._aligned)
        in_use, own = Geometry(scales.lengths, variables.basis), model.point.full[variables.free]
        is_blind = with_basis and in_use.basis and geometry.is_too_coarse_for_a_basis(own)
        if (is_blind or geometry.resembles(in_use, own)) and not is_blocked:
            self._confirmed_at = model if with_basis else self._confirmed_at
            return None
        self._confirmed_at = None
        problem.differences.shorten()
        if (anew := geometry.install(problem, model.point)) is None:
            return None
        self._reopen(Remedies.allow_for_noise, Remedies.go_on, Remedies.return_to_lowest)
        return self._method.first_state(anew, scales.remeasured(anew, geometry.lengths))

    def with_sharper_scans(self, state: State, found: Point) -> State | None:
        """With scans that have learnt from the violations that a search `found`."""
        if not self._options.refine:
            return None
        problem, scales = self._problem, state.scales
        self._final_search.refine_scans(
            found, allowed_violations(state.model, scales, self._options.catol)
        )
        point = problem.scanned(state.model.point)
        if not scales.violation(point) > _DWARFING:
            return self.resume(state, point, state.hessian)
        model = problem.first_model(point, scales.sizes(point.x))
        if model is None:
            return None
        return self._method.first_state(model, scales.remeasured(model, scales.lengths))

    def resume(self, state: State, point: Point, hessian: Hessian | None = None) -> State | None:
        """With a new model, weights and filter, and by default no memory of curvature."""
        if not point.is_defined():
            return None
        model = self._problem.first_model(point, state.scales.sizes(point.x))
        if model is None:
            return None
        if state.rules and state.kinks:  # they have not gone away
            self._reopen(Remedies.follow_kinks)
        state.scales.reweigh(model)
        resumed = self._method.fresh_state(model, state.scales, hessian)
        if hessian is not None:
            resumed.secants = state.secants
        return resumed

    def _shorten_near_bounds(self, state: State) -> State | None:
        problem, point, scales = self._problem, state.model.point, state.scales
        if not isinstance(state.hessian, Newton):
            return None
        diagonal = state.hessian.known.diagonal()
        geometry = geometry_near_bounds(problem, point, scales.objective_unit(point.f), diagonal)
        if geometry.resembles(Geometry(scales.lengths), point.x):
            return None
        if (anew := geometry.install(problem, point)) is None:
            return None
        return self._method.first_state(anew, scales.remeasured(anew, geometry.lengths))

    def _is_confirmed(self, state: State) -> bool:
        """Whether measuring the geometry again, at many calls a variable, would be in vain.

        With given derivatives, wrong lengths cannot feign a least violation, so once is enough.
        """
        if self._confirmed_at is None:
            return False
        is_restoring = state.last_step is None and state.h > 0.0
        return self._confirmed_at is state.model or (
            is_restoring and not self._problem.is_differenced
        )

    def _reopen(self, *remedies: "Remedy") -> None:
        """They may do better with what has just been learnt."""
        for remedy in remedies:
            self.tried[remedy] = 0

    def _resume_at(self, state: State, x: Array) -> State | None:
        return self.resume(state, self._problem.evaluate(self._problem.variables.clip(x)))


Remedy = Callable[[Remedies, Stop], State | None]
