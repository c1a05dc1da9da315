"""Signs that a run has arrived, or is getting nowhere. The review has the last word on both."""

from math import inf, isfinite

import numpy as np

from .._base.arrays import EPS, Array
from .._base.kernels import dot, norm
from .._base.tolerances import CLEAR, FIRM, FORWARD_STEP, VISIBLE
from .._inputs.options import DEFAULT_FTOL
from .._probe.noise import jumps_along
from .._probe.sites import ModelProbe
from .._problem.model import Point
from .._problem.problem import Problem
from .._step.region import Step
from .acceptance import predicted_feasibility
from .engine import Iterate, Kind, Reason, Stop, Trial
from .optimality import (
    complementarity,
    gain_unit,
    gap,
    is_feasible,
    is_stationary,
    lagrangian_noise,
    objective_unit,
    residual,
    stationarity,
)

# Shares of the tolerance on the gain.
_AIM = 1e-2  # H may overestimate the curvature, and x lags behind f
_START_AIM = 0.3  # at the start H knows nothing, and to learn would take a whole solve
_QUICK_AIM = 0.5  # where the model has the last word, as in other solvers
_NEGLIGIBLE = _AIM**2  # even a hundred steps that gain this much would not matter
_ANY_NOISE = 1e-6  # a gain above this share of the slope is taken without a look at the noise

_PATIENCE = 8  # accepted steps without a measurable gain
_CRAWL = 30  # restoration steps that must take a twentieth off the violation
_FEASIBLE = 1e-9  # a weighted violation that the QP cannot tell from none

# Lengths of steps, in sizes.
_JUMP_WATCH = 0.03  # rejected steps are compared from here down, where the model's error is small
_JUMP = _JUMP_WATCH / CLEAR  # an error that has lasted down to here may be a jump
_LEAST_JUMP = 1e-12  # relative to the slope; less may be rounding
_SHORTEST = 1e-13  # with accurate derivatives; rounding distorts a shorter step


class Progress:
    """What the steps of one smooth engine have shown, and whether that is a reason to stop."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._options = problem, problem.options
        self.rejections = 0  # in a row
        self._undefined: Point | None = None  # a trial point since the last step
        self._restored: list[float] = []  # the share of h left by each restoration step in a row
        self._idle = 0  # accepted steps in a row that gained next to nothing
        self._last_gained = inf  # f before those
        self._least_prediction = inf  # the smallest predicted gain among those
        # For f and then each group: the model's errors at short rejected steps, with the lengths
        # from which they have not shrunk; and those that have proved to be jumps.
        self._surprises: tuple[Array, Array] | None = None
        self._jumps: Array | None = None

    def stop(self, reason: Reason, kink: int | None = None) -> Stop:
        return Stop(reason, kink, self._jumps, self._undefined)

    def reason(self, iterate: Iterate, step: Step, radius: float, is_start: bool) -> Reason | None:
        """Say why the step is not worth trying. `is_start` means that H is only a guess."""
        length = norm(step.d / iterate.scales.x)
        if step.relaxed:
            return self._restoration_reason(iterate, step, radius, length)
        is_held_back = 0.99 * radius < length and radius < 1.0 and not self.rejections
        if not is_held_back and self._has_converged(iterate, step, is_start):
            return Reason.CONVERGED
        return Reason.STALLED if self._has_stalled(iterate, step, length) else None

    def forget_surprises(self) -> None:
        self._surprises = None

    def note_acceptance(self, iterate: Iterate, trial: Trial) -> None:
        """Take note of a step from `iterate`, before the engine moves on."""
        self.rejections, self._undefined = 0, None
        is_restoring = trial.step.relaxed and iterate.h > 0.0
        self._restored = (
            [*self._restored[1 - _CRAWL :], trial.h / iterate.h] if is_restoring else []
        )
        is_infeasible = iterate.h > _FEASIBLE
        if is_infeasible or (trial.kind is Kind.OBJECTIVE and self._has_gained(iterate, trial)):
            self._idle, self._least_prediction = 0, inf
            self._last_gained = inf if is_infeasible else trial.point.f
            return
        promise = abs(dot(trial.model.g, trial.step.d))
        self._idle = 0 if promise < 0.7 * self._least_prediction else self._idle + 1
        self._least_prediction = min(self._least_prediction, promise)

    def note_rejection(self, iterate: Iterate, trial: Trial) -> None:
        self.rejections += 1
        if isfinite(trial.point.f + trial.h):
            self._watch_for_jumps(iterate, trial.point)
        else:
            self._undefined = trial.point

    def _has_converged(self, iterate: Iterate, step: Step, is_start: bool) -> bool:
        """Say whether the point is feasible, and the model sees no gain that is worth a step."""
        model, scales, ftol = iterate.model, iterate.scales, self._options.ftol
        aim = _START_AIM * ftol if is_start else max(_AIM * ftol, min(ftol, _AIM * DEFAULT_FTOL))
        if is_quick := self._options.verify == "quick":
            aim = max(aim, _QUICK_AIM * ftol) * objective_unit(model.point, scales)
        else:
            aim *= gain_unit(model, step, scales)
        far = aim + _ANY_NOISE * scales.f + scales.objective_noise(model.point.f)
        if abs(dot(model.g, step.d)) > far and scales.noise.at is None:
            return False
        noise = lagrangian_noise(model, step, scales)
        if scales.noise.at is not None and not scales.noise.is_stepped:
            noise /= FIRM  # long differences resolve a gain of less than the noise
        if not (left := gap(model, step)) <= aim + noise:
            return False
        # A further step could show nothing then.
        is_settled = is_start or is_quick or noise > min(aim, left)
        is_settled = is_settled or is_stationary(model, step, scales, ftol)
        return is_settled and is_feasible(model, scales, self._options.catol)

    def _has_stalled(self, iterate: Iterate, step: Step, length: float) -> bool:
        """Detect a stall, and sooner on forward differences, which the review can make central."""
        problem = self._problem
        is_forward = problem.is_differenced and problem.differences.scheme == "2-point"
        shortest, patience = (FIRM * FORWARD_STEP, 1) if is_forward else (_SHORTEST, _PATIENCE)
        model, scales = iterate.model, iterate.scales
        # A size may be far too long, so only x itself can say that a step is lost in its rounding.
        is_lost_in_x = not (abs(step.d) > EPS * scales.lengths.magnitudes(model.point.x)).any()
        is_short = is_lost_in_x or (self.rejections > 1 and length < shortest)
        if is_short or self._idle >= patience or self._jumps is not None:
            return True
        if not is_forward or problem.objective.has_gradient:
            return False
        # Forward differences of a large f may not resolve the gradient that is left.
        signal = norm(residual(model, step) * problem.differences.steps(scales.x))
        signal += FORWARD_STEP * complementarity(model, step)  # the way to a limit is plain enough
        is_lost = signal < FIRM * EPS * abs(model.point.f)
        ftol = max(self._options.ftol, DEFAULT_FTOL * bool(iterate.h))  # a violation comes first
        return is_lost and stationarity(model, step, scales) > FIRM * ftol

    def _restoration_reason(
        self, iterate: Iterate, step: Step, radius: float, length: float
    ) -> Reason | None:
        """Restoration ends where the violation is stationary, or falls too slowly."""
        if len(self._restored) == _CRAWL and 0.95 < (left := float(np.prod(self._restored))) <= 1.0:
            return Reason.INFEASIBLE if left > 0.999 else Reason.STALLED
        h, promise = predicted_feasibility(iterate.model, iterate.scales, step)
        is_least = promise <= _FEASIBLE * radius * min(h, 1.0) + FIRM * EPS * h
        is_stuck = self.rejections and (
            promise <= _FEASIBLE / FIRM * h or length < FIRM * _SHORTEST
        )
        if not (is_least or is_stuck):
            return None
        is_flat = promise <= 1e-3 * radius * max(h, 1.0)
        is_met = is_feasible(iterate.model, iterate.scales, self._options.catol)
        return Reason.INFEASIBLE if is_flat and not is_met else Reason.STALLED

    def _has_gained(self, iterate: Iterate, trial: Trial) -> bool:
        """Say whether f fell by more than noise, and enough to matter. A cycle is no gain."""
        point, scales = iterate.model.point, iterate.scales
        f = min(point.f, self._last_gained)
        least = _NEGLIGIBLE * self._options.ftol * objective_unit(point, scales)
        return f - trial.point.f > max(scales.objective_noise(f), least)

    def _watch_for_jumps(self, iterate: Iterate, rejected: Point) -> None:
        """The model's error shrinks with the step, unless it is noise or a jump.

        An adaptive integrator is smooth between small jumps, so only a step across one shows them.
        """
        model, scales = iterate.model, iterate.scales
        d = rejected.x - model.point.x
        if scales.noise.is_stepped or not (length := norm(d / scales.x)) < _JUMP_WATCH:
            return
        rows = self._problem.row_values(rejected, model.rows)
        surprise = np.append(rejected.f - model.point.f, rows - model.c) - model.linear_change(d)
        errors = np.append(abs(surprise[0]), model.largest_by_group(abs(surprise[1:])))
        earlier, lengths = self._surprises or (0.0 * errors, 0.0 * errors)
        persists = (errors > 0.5 * earlier) & (errors < 2.0 * earlier)
        self._surprises = np.where(persists, earlier, errors), np.where(persists, lengths, length)

        known = np.append(scales.objective_noise(model.point.f), scales.noise.groups)
        jumps = persists & (CLEAR * length < lengths) & (length < _JUMP)
        slopes = np.append(scales.f, scales.groups)
        jumps &= errors > np.maximum(VISIBLE * known, _LEAST_JUMP * slopes)
        if not jumps.any():
            return
        # A kink's error lasts too, while the steps shrink only in other variables.
        shares = jumps / slopes
        weights = np.sign(surprise) * np.append(shares[0], shares[1:][model.group])
        if jumps_along(ModelProbe(self._problem, model), d, weights) is not None:
            self._jumps = errors * jumps
