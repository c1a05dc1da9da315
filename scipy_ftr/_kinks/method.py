"""The loop's rules at kinks.

A step is taken if it gains a share of what the cuts predicted. Taken or not, it leaves new cuts.
"""

from dataclasses import replace
from math import inf

import numpy as np

from .._base.kernels import norm
from .._method.state import Kind, State, Trial
from .._method.status import Status
from .._problem.problem import Problem
from .._step.region import Step
from .learning import Learner
from .metric import is_resolved
from .planner import BundleState, Planner

_SERIOUS, _GOOD = 0.1, 0.5  # ratios of actual to predicted gain
_ASTRAY = 10.0  # a loss of this many predicted gains, from which a cut is too far off to be of use
_RETREATS = 8  # from such a loss, along one step
_GROWTH = 5.0  # of the stride, after a step that did all that was predicted
_CUT_OFF = 0.7  # of its predicted gain, below which new cuts have ruled a step out
_FAR_FROM_FEASIBLE = 1e-6  # an h from which the rows, and not the stride, set a step's length
_STATIONARY = 1e-9  # a share of h that is not worth a restoring step
_LEAST_RADIUS = 1e-13  # in sizes
_UNBOUNDED = 1e20  # in sizes
_FAILED_SAMPLES = 4  # in a row, that show noise


class BundleMethod:
    def __init__(self, problem: Problem, learner: Learner, planner: Planner) -> None:
        self._problem, self._learner, self._planner = problem, learner, planner
        self._functions, self._sizes = learner.functions, learner.functions.sizes
        self._failures = 0  # to get a sample, in a row

    def propose(self, state: BundleState) -> Step:
        return self._planner.propose(state)

    def stop_test(self, state: BundleState, step: Step) -> Status | None:
        if state.gain <= state.tolerance:
            if is_resolved(self._learner.axes):
                return Status.SOLVED
            state.gain = inf
            return Status.STALLED
        if self._learner.jumps.any():
            state.jumps = self._learner.jumps
        if self._failures >= _FAILED_SAMPLES or state.jumps is not None:
            state.kinks.clear()  # they are not all that is wrong
            return Status.STALLED
        if step.relaxed and state.h and not self._planner.plan.predicted > _STATIONARY * state.h:
            if state.h > _FAR_FROM_FEASIBLE:
                return Status.INFEASIBLE
            state.kinks.clear()  # so slight a violation may be noise
            return Status.STALLED
        if self._planner.reach(state) > _UNBOUNDED and state.h <= _FAR_FROM_FEASIBLE:
            return Status.UNBOUNDED
        f, samples = state.model.point.f, self._learner.sampler.count
        has_stalled = self._planner.progress.has_stalled(f, state.h, state.tolerance, samples)
        return Status.STALLED if has_stalled or state.radius < _LEAST_RADIUS else None

    def try_step(self, state: BundleState, step: Step) -> Trial:
        """Values cost far less than cuts, so a step that goes astray is first cut short."""
        trial = self._judged(state, step, 1.0)
        if self._planner.plan.is_escape:
            return replace(trial, kind=Kind.VIOLATION, ratio=0.0)
        if trial.kind is None and not step.relaxed and trial.point.is_defined():
            trial = self._corrected(state, trial)
        whole = trial.step
        for _ in range(_RETREATS):
            if (loss := -trial.ratio * trial.share) <= _ASTRAY:
                break
            # Were the loss quadratic, this would bring it to half of what is borne.
            share = trial.share * min(max((0.5 * _ASTRAY / loss) ** 0.5, 0.1), 0.5)
            trial = self._judged(state, replace(whole, d=share * whole.d), share)
        return trial

    def advance(self, state: BundleState, trial: Trial) -> bool:
        self._learner.check_farthest(self._planner.plan.shares, trial.point)
        gain = trial.ratio * trial.share * self._planner.plan.predicted
        self._learner.bundle.note_gain(self._planner.merit.worth(gain, trial.step.relaxed))
        if not self._learn(state, trial):
            return False
        if self._planner.plan.is_escape:
            self._learner.forget(self._planner.multipliers)
            self._planner.progress.restart(self._learner.sampler.count)
        elif trial.share < 1.0:
            self._planner.scale_stride(trial.share**0.5)
        elif trial.ratio >= _GOOD:  # to the minimum of a parabola with that ratio
            self._planner.scale_stride(1.0 / max(2.0 * (1.0 - trial.ratio), 1.0 / _GROWTH))
        state.radius = max(state.radius, _GROWTH * norm(trial.step.d / self._sizes))
        state.model, state.h = self._learner.model_at(trial.point), trial.h
        state.undefined_trial = None
        return True

    def shrink(self, state: BundleState, step: Step, trial: Trial) -> None:
        """New cuts should turn the next step. If they do not, it must be shorter."""
        d = step.d / self._sizes
        if not trial.point.is_defined():
            state.undefined_trial = trial.point
            self._failures += 1
        elif trial.kind is None and self._learn(state, trial):
            subproblem = self._learner.subproblem(state.model)
            if (
                self._planner.predict(state, subproblem, d, step.relaxed)
                < _CUT_OFF * self._planner.plan.predicted
            ):
                self._planner.scale_stride(trial.share**0.5)
                return
        self._planner.scale_stride(0.5)
        if not self._planner.plan.is_level and (step.relaxed or state.h > _FAR_FROM_FEASIBLE):
            state.radius = 0.5 * norm(d)

    def _corrected(self, state: State, trial: Trial) -> Trial:
        """With a second-order correction, if the smooth rows may be what spoilt it."""
        plan, step, c = self._planner.plan, trial.step, trial.point.c
        spoilt = np.maximum(trial.point.violations[: c.size], 0.0) * self._functions.is_smooth_row
        if not self._planner.merit.prices[: c.size].dot(spoilt) > _SERIOUS * plan.predicted:
            return trial
        d = plan.subproblem.corrected(step.d / self._sizes, c, plan.shares, self._learner.axes)
        second = self._judged(state, replace(step, d=d * self._sizes), 1.0)
        return replace(second, corrected=True) if second.ratio > trial.ratio else trial

    def _judged(self, state: State, step: Step, share: float) -> Trial:
        """The step is this `share` of the one that was planned."""
        here, values, ratio = state.model.point, self._functions.values, -inf
        point = self._problem.evaluate(self._problem.variables.clip(here.x + step.d))
        if point.is_defined():
            gain = self._planner.merit.gain(values(here), values(point), step.relaxed)
            predicted = self._planner.plan.predicted
            ratio = gain / (share * predicted) if predicted > 0.0 else 0.0
        trial = Trial(point, state.scales.violation(point), step, ratio=ratio, share=share)
        if ratio >= _SERIOUS:
            kind = Kind.OBJECTIVE if point.f < here.f else Kind.VIOLATION
            trial.kind = Kind.RESTORATION if step.relaxed else kind
        return trial

    def _learn(self, state: State, trial: Trial) -> bool:
        centre, forces, at_stake = (
            state.model.point,
            self._planner.merit.forces,
            self._planner.plan.predicted,
        )
        kinks = self._learner.learn(
            trial.point, centre, self._planner.multipliers, forces, at_stake
        )
        if kinks is None:
            self._failures += 1
            return False
        self._failures = 0
        state.kinks += [kink for kink in (kinks - 1).tolist() if kink not in state.kinks]
        return True
