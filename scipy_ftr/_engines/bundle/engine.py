"""The bundle engine takes a step if it gains a share of what the cuts predicted.

Taken or not, each step leaves new cuts.
"""

from dataclasses import replace
from math import inf

import numpy as np

from ..._base.kernels import norm
from ..._method.engine import Bound, Handover, Iterate, Kind, Reason, Stop, Trial
from ..._method.optimality import has_run_off
from ..._method.steps import second_order_rows
from ..._probe.kinks import kink_at
from ..._probe.sites import ModelProbe
from ..._problem.model import Point
from ..._problem.problem import Problem
from ..._step.region import Step
from .learning import Learner
from .planner import Planner

_SERIOUS, _GOOD = 0.1, 0.5  # ratios of actual to predicted gain, as in Kiwiel's method
_ASTRAY = 10.0  # a loss of this many predicted gains, from which a cut is too far off to be of use
_RETREATS = 8  # from such a loss, each of which takes a half to nine tenths off the step
_GROWTH = 5.0  # of the stride, after a step that did all that was predicted
_CUT_OFF = 0.7  # of its predicted gain, below which new cuts have ruled a step out
# A cut is lowered by its error times its distance, so on a flat floor only a near one rules out.
# If those fail too, the floor is curved, and needs the far ones again.
_NEARER, _NEAREST = 0.1, 5e-3
_FAR_FROM_FEASIBLE = 1e-6  # an h from which the rows, and not the stride, set a step's length
_STATIONARY = 1e-9  # a share of h that the QP of a restoring step cannot resolve
_LEAST_RADIUS = 1e-13  # in sizes; rounding distorts a shorter step
_FAILED_SAMPLES = 4  # in a row, which chance would not explain, so that they show noise


class BundleMethod:
    """It hands the run back once it has taken `patience` steps without meeting a kink."""

    first_radius = 1.0
    wants_audit = False

    def __init__(
        self, problem: Problem, iterate: Iterate, learner: Learner, kink: int, patience: int
    ) -> None:
        self._problem, self.iterate, self._learner = problem, iterate, learner
        self._planner = Planner(problem, learner, iterate)
        self._functions, self._sizes = learner.functions, learner.functions.sizes
        self._kink, self._patience = kink, patience
        self._failures = self._smooth_steps = 0  # in a row
        self._share = 1.0  # of the planned step, that the last trial took
        self._level_share = 1.0  # that the next trial of a level step will take
        self._undefined: Point | None = None  # a trial point since the last step

    def propose(self, radius: float) -> Step:
        return self._planner.propose(radius)

    def stop_test(self, step: Step, radius: float) -> Stop | None:
        planner, h = self._planner, self.iterate.h
        if planner.gain <= planner.tolerance:
            return self._final(
                Reason.CONVERGED if self._learner.metric.is_resolved else Reason.STALLED
            )
        if self._learner.jumps.any():
            return Stop(Reason.STALLED, None, self._learner.jumps)
        if self._failures >= _FAILED_SAMPLES:  # kinks are not all that is wrong
            return Stop(Reason.STALLED, None, None, self._undefined)
        if self._smooth_steps >= self._patience and self._has_left_kinks(step):
            return Stop(Reason.UNSUITED)
        if step.relaxed and h and not planner.plan.predicted > _STATIONARY * h:
            # A slight violation may be noise, which other remedies can measure.
            return (
                self._final(Reason.INFEASIBLE) if h > _FAR_FROM_FEASIBLE else Stop(Reason.STALLED)
            )
        if has_run_off(self._problem, self.iterate):
            return self._final(Reason.UNBOUNDED)
        f, samples = self.iterate.model.point.f, self._learner.sampler.count
        has_stalled = planner.progress.has_stalled(f, h, planner.tolerance, samples)
        return self._final(Reason.STALLED) if has_stalled or radius < _LEAST_RADIUS else None

    def try_step(self, step: Step, radius: float) -> Trial:
        """Try a step, and cut it short if it goes astray, since values cost far less than cuts."""
        plan = self._planner.plan
        self._share = self._level_share if plan.is_level and not step.relaxed else 1.0
        trial = self._judged(replace(step, d=self._share * step.d))
        if plan.is_escape:
            return replace(trial, kind=Kind.VIOLATION, ratio=0.0)
        is_whole = self._share == 1.0
        if is_whole and trial.kind is None and not step.relaxed and trial.point.is_defined():
            step = (trial := self._corrected(trial)).step
        for _ in range(_RETREATS):
            if (loss := -trial.ratio * self._share) <= _ASTRAY:
                break
            # Were the loss quadratic, this would bring it to half of what is borne.
            self._share *= min(max((0.5 * _ASTRAY / loss) ** 0.5, 0.1), 0.5)
            trial = self._judged(replace(step, d=self._share * step.d))
        return trial

    def advance(self, trial: Trial, radius: float) -> float | None:
        learner, planner = self._learner, self._planner
        learner.check_farthest(planner.plan.shares, trial.point)
        gain = trial.ratio * self._share * planner.plan.predicted
        learner.bundle.note_gain(planner.merit.worth(gain, trial.step.relaxed))
        if not self._learn(trial):
            return None
        if planner.plan.is_escape:
            learner.forget(planner.multipliers)
            planner.progress.restart(learner.sampler.count)
        elif self._share < 1.0:
            planner.scale_stride(self._share**0.5)
        elif trial.ratio >= _GOOD:  # go to the minimum of a parabola with that ratio
            planner.scale_stride(1.0 / max(2.0 * (1.0 - trial.ratio), 1.0 / _GROWTH))
        self.iterate.model, self.iterate.h = learner.model_at(trial.point), trial.h
        self._undefined, self._level_share = None, 1.0
        # Near feasibility it is the stride that limits a step, and null steps wear the radius down.
        least = self.first_radius if trial.h <= _FAR_FROM_FEASIBLE else radius
        return max(radius, least, _GROWTH * norm(trial.step.d / self._sizes))

    def reject(self, trial: Trial, radius: float) -> float:
        """Add cuts from a null step, and shorten the next step unless they turn it."""
        planner, step = self._planner, trial.step
        d = step.d / self._sizes
        if not trial.point.is_defined():
            self._undefined = trial.point
            self._failures += 1
        elif trial.kind is None and self._learn(trial):
            subproblem = self._learner.subproblem(self.iterate.model)
            least = _CUT_OFF * planner.plan.predicted
            if planner.plan.is_level and not step.relaxed:
                is_cut_off = planner.predict(subproblem, d / self._share, False) < least
                share = self._level_share * (2.0 if is_cut_off else _NEARER)
                self._level_share = share if _NEAREST < share < 1.0 else 1.0
            if planner.predict(subproblem, d, step.relaxed) < least:
                planner.scale_stride(self._share**0.5)
                return radius
        planner.scale_stride(0.5)
        is_restoring = step.relaxed or self.iterate.h > _FAR_FROM_FEASIBLE
        return 0.5 * norm(d) if is_restoring and not planner.plan.is_level else radius

    def handover(self) -> Handover:
        return Handover(self.iterate.model, self.iterate.scales)

    def bound(self) -> Bound:
        gain = self._planner.gain if self._learner.metric.is_resolved else inf
        return Bound(gain, self._planner.tolerance)

    def _has_left_kinks(self, step: Step) -> bool:
        """Search the point for a kink, since samples can pass by the tip of a cone unawares."""
        self._smooth_steps, probe = 0, ModelProbe(self._problem, self.iterate.model)
        return kink_at(probe, self.iterate.scales, step) is None

    def _final(self, reason: Reason) -> Stop:
        return Stop(reason, self._kink, is_final=True)

    def _corrected(self, trial: Trial) -> Trial:
        """Try a second-order correction, if the smooth rows may be what spoilt the step."""
        plan, model, c = self._planner.plan, trial.model, trial.point.c
        spoilt = np.maximum(trial.point.violations[: c.size], 0.0) * self._functions.is_smooth_row
        cost = self._planner.merit.prices[: c.size].dot(spoilt)
        if plan.again is None or not cost > _SERIOUS * plan.predicted:
            return trial
        rows = second_order_rows(model, trial.step.d, np.append(c, model.c[c.size :]))
        if (d := plan.again(plan.subproblem.with_rows(rows.c)).d) is None:
            return trial
        second = self._judged(replace(trial.step, d=d * self._sizes))
        return replace(second, corrected=True) if second.ratio > trial.ratio else trial

    def _judged(self, step: Step) -> Trial:
        model, values, ratio = self.iterate.model, self._functions.values, -inf
        point = self._problem.evaluate(self._problem.variables.clip(model.point.x + step.d))
        if point.is_defined():
            gain = self._planner.merit.gain(values(model.point), values(point), step.relaxed)
            predicted = self._share * self._planner.plan.predicted
            ratio = gain / predicted if predicted > 0.0 else 0.0
        h = self.iterate.scales.violation(point)
        trial = Trial(model, step, point, h, ratio=ratio)
        if ratio >= _SERIOUS:
            kind = Kind.OBJECTIVE if point.f < model.point.f else Kind.VIOLATION
            trial.kind = Kind.RESTORATION if step.relaxed else kind
        return trial

    def _learn(self, trial: Trial) -> bool:
        """Take cuts beside the trial point, and say whether that could be done."""
        planner, centre = self._planner, trial.model.point
        kinks = self._learner.learn(
            trial.point, centre, planner.multipliers, planner.merit.forces, planner.plan.predicted
        )
        if kinks is None:
            self._failures += 1
            return False
        self._failures = 0
        self._smooth_steps = 0 if kinks.size else self._smooth_steps + (trial.kind is not None)
        self._kink = kinks.item(0) - 1 if kinks.size else self._kink
        return True
