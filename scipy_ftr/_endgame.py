"""The second look at a point where the iteration would stop.

Each check either lets the verdict stand, or finds a reason to go on and a state to go on from.
"""

import numpy as np

from ._arrays import EPS, Array, generic_vector, largest, norm
from ._curvature import feasible_move, probe_unexplored
from ._diagnosis import name_undefined
from ._differences import CENTRAL_STEP
from ._hessian import Hessian
from ._model import Point
from ._noise import Survey, differences_agree, survey
from ._optimality import (
    allowed_violations,
    gap,
    gap_tolerance,
    is_feasible,
    reference_slope,
    residual,
)
from ._options import DEFAULT_FTOL
from ._region import Step
from ._repaired import Repaired
from ._state import Outcome, State
from ._status import Status
from ._verifier import Verifier


class Endgame:
    def __init__(self, method: Repaired, verifier: Verifier) -> None:
        self._method, self._verifier = method, verifier
        self._problem, self._options = method.problem, method.options
        self._allowance = {"noise": 6, "restart": 2, "nudge": 3, "search": 40, "probe": 4}
        self._solution: Outcome | None = None
        self._margin = 0.0

    def review(self, state: State, step: Step, status: Status) -> State | Outcome:
        if status is Status.SOLVED and self._differences_hold(state, step):
            return self._confirm(state, step)
        if status is not Status.UNBOUNDED:
            measured = survey(self._problem, state.model, state.scales.sizes(state.model.point.x))
            if resumed := self._adapt_to_noise(state, step, measured):
                return resumed
            if status is Status.SOLVED or self._is_at_noise_floor(state, step, measured):
                return self._confirm(state, step)
            if resumed := self._retry(state, step):
                return resumed
        detail = ""
        if state.obstacle is not None:
            detail = f"Just beyond it, {name_undefined(self._problem, state.obstacle)}."
        return self.settle(Outcome(status, state.model, step, detail))

    def settle(self, outcome: Outcome) -> Outcome:
        """An earlier solution stands, unless going on from it has led somewhere lower."""
        if self._solution is None or outcome.status is Status.UNBOUNDED:
            return outcome
        point = outcome.model.point
        if outcome.status is Status.SOLVED:
            better = point.f <= self._solution.model.point.f + self._margin
        else:
            lower = point.f < self._solution.model.point.f - 1e3 * self._margin
            better = lower and largest(point.violations) <= self._options.catol
        return outcome if better else self._solution

    def _spend(self, purpose: str) -> bool:
        self._allowance[purpose] -= 1
        return self._allowance[purpose] >= 0

    def _differences_hold(self, state: State, step: Step) -> bool:
        problem, model, scales = self._problem, state.model, state.scales
        if not problem.is_differenced or self._allowance["noise"] < 6:
            return True
        tolerance = 3 * max(self._method.ftol, 1e-9) * reference_slope(model, step, scales)
        return differences_agree(problem, model, step, scales.sizes(model.point.x), tolerance)

    def _adapt_to_noise(self, state: State, step: Step, measured: Survey) -> State | None:
        """Allow for the measured noise, and difference with a step that suits it."""
        problem, model, scales = self._problem, state.model, state.scales
        if not self._spend("noise"):
            return None
        noise, size = measured
        noisier = noise[0] > 3 * scales.objective_noise(model.point.f)
        scales.f_noise, scales.group_noise = noise[0], np.zeros(scales.groups.size)
        np.maximum.at(
            scales.group_noise,
            np.arange(scales.groups.size)[model.group],
            noise[1:] * (model.c <= 1e3 * noise[1:] + 1e-6 * size[1:]),
        )
        scales.group_noise = np.minimum(scales.group_noise, 100 * self._options.catol)

        if problem.is_differenced:
            matters = np.append(True, model.c <= 0.1 * size[1:]) & (size > 30 * noise)
            relative = largest(noise[matters] / size[matters])
            wanted = min(max(CENTRAL_STEP, relative ** (1 / 3)), 0.05)
            if problem.differences.go_central(wanted, scales.sizes(model.point.x)):
                # Forward differences of a noisy function say nothing of its scale or curvature.
                keep = relative < 1e-11
                if not keep:
                    scales.steepest = size[0]
                return self._resume(state, model.point, state.hessian if keep else None)
        return self._resume(state, model.point, state.hessian) if noisier else None

    def _is_at_noise_floor(self, state: State, step: Step, measured: Survey) -> bool:
        """Whether the gain still to be had is too small for the functions to show."""
        model, scales = state.model, state.scales
        if not is_feasible(model, scales, self._options.catol):
            return False
        weights = np.append(1.0, abs(step.multipliers))
        noise = float(weights.dot(measured.noise)) + scales.objective_noise(model.point.f)
        slope = reference_slope(model, step, scales)
        size = max(measured.size[0], slope)
        allowed = max(10 * DEFAULT_FTOL * slope, min(5 * (noise * size) ** 0.5, 0.03 * size))
        return norm(residual(model, step) * scales.x) <= allowed and gap(model, step) <= (
            100 * gap_tolerance(model, scales, DEFAULT_FTOL) + 30 * noise
        )

    def _retry(self, state: State, step: Step) -> State | None:
        """Forget H after a stall. Step aside from what may be a mere trap of the violation."""
        point, variables = state.model.point, self._problem.variables
        if self._solution is not None:
            return None
        if not (step.relaxed and state.h):
            return self._resume(state, point) if state.steps and self._spend("restart") else None
        while self._spend("nudge"):
            tries = 3 - self._allowance["nudge"]
            base = point.x if tries == 1 else variables.start
            move = 0.03 * 4.0**tries * state.scales.sizes(base) * generic_vector(base.size, tries)
            if resumed := self._moved(state, base + variables.inward(base, move)):
                return resumed
        return None

    def _confirm(self, state: State, step: Step) -> State | Outcome:
        model, scales, options = state.model, state.scales, self._options
        found = self._verifier.searched(model, step)
        if any(scan.undefined is not None for scan in found.scans):
            return Outcome(Status.UNDEFINED, model, step)
        if found.scans and not is_feasible(model, scales, options.catol, found.violations):
            if not options.refine:
                return Outcome(Status.BETWEEN_NODES, model, step)
            self._verifier.refine_scans(found, allowed_violations(model, scales, options.catol))
            point = self._problem.scanned(model.point)
            resumed = self._spend("search") and self._resume(state, point, state.hessian, step)
            return resumed or self.settle(Outcome(Status.STALLED, model, step))

        earlier = self._solution
        self._solution = self.settle(Outcome(Status.SOLVED, model, step))
        self._margin = 10 * gap_tolerance(model, scales, DEFAULT_FTOL)
        progress = earlier is None or model.point.f < earlier.model.point.f - self._margin
        if progress and self._spend("probe") and (resumed := self._explore(state, step)):
            return resumed
        if options.ftol < self._method.ftol and self._solution.model is model:
            self._method.ftol = options.ftol
            return state
        return self._solution

    def _explore(self, state: State, step: Step) -> State | None:
        """Leave a saddle, or correct H where it hides a gain."""
        curvature = probe_unexplored(self._problem, state, step)
        if curvature is None:
            return None
        model, scales = state.model, state.scales
        values, vectors = curvature
        slope = reference_slope(model, step, scales)
        slopes = (residual(model, step) * scales.x).dot(vectors)
        if values[0] < -1e-4 * max(slope, values[-1]):
            move = vectors[:, 0] * scales.x * (0.1 if slopes[0] <= 0.0 else -0.1)
            return self._moved(
                state, model.point.x + feasible_move(self._problem, model.point.x, move, scales.x)
            )

        error = (1e-7 if self._problem.is_differenced else 1e-13) * norm(model.g * scales.x)
        values = np.maximum(values, abs(slopes) + EPS * slope)
        gain = (slopes**2 / values)[abs(slopes) > error].sum()
        if not gain > 10 * gap_tolerance(model, scales, self._method.ftol):
            return None
        H = state.hessian.matrix * scales.x * scales.x[:, None]
        H -= vectors @ (vectors.T @ H)
        H -= (H @ vectors) @ vectors.T
        H += (vectors * values) @ vectors.T
        state.hessian.matrix = (H + H.T) / (2 * scales.x * scales.x[:, None])
        return self._method.fresh_state(model, scales, state.hessian)

    def _moved(self, state: State, x: Array) -> State | None:
        point = self._problem.evaluate(self._problem.variables.clip(x))
        return self._resume(state, point)

    def _resume(
        self, state: State, point: Point, hessian: Hessian | None = None, step: Step | None = None
    ) -> State | None:
        if not point.is_defined():
            return None
        model = self._problem.first_model(point, state.scales.sizes(point.x))
        if not model.is_finite():
            return None
        state.scales.reweigh(model)
        resumed = self._method.fresh_state(model, state.scales, hessian)
        if hessian is not None:
            resumed.steps = state.steps
        return resumed
