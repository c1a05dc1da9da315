"""The rules of the bundle method.

A step is taken if it gains a share of what the cuts predicted. Taken or not, it leaves new cuts.
Once little is predicted, each step goes to the nearest point at which the cuts still allow a gain
of about the tolerance. When there is none, duality bounds the gain that is still to be had.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from .._base.arrays import Array
from .._base.kernels import norm
from .._default.method import DefaultMethod
from .._method.optimality import is_feasible, lagrangian_noise, objective_unit
from .._method.state import Kind, State, Trial
from .._method.status import Status
from .._problem.model import Model
from .._step.qp import backend_chain
from .._step.region import Step
from .learning import Learner
from .merit import Merit
from .metric import is_resolved
from .progress import Progress
from .sampling import Sampler
from .subproblem import Solution, Subproblem

_SERIOUS, _GOOD = 0.1, 0.5  # ratios of actual to predicted gain
_ASTRAY = 10.0  # a loss of this many predicted gains, from which a cut is too far off to be of use
_RETREATS = 8  # from such a loss, along one step
_FIRST_STEP = 1e-2  # in sizes
_GROWTH = 5.0  # of the stride, after a step that did all that was predicted
_DEPTH = 10.0  # the most by which a prediction may exceed the last
_LEVEL = 0.7  # of the tolerance; the margins take most of the rest
_FRESH = 3.0  # tolerances that may have been gained since a cut of the bound was taken
_CUT_OFF = 0.7  # of its predicted gain, below which new cuts have ruled a step out
_FAR_FROM_FEASIBLE = 1e-6  # an h from which the rows, and not the stride, set a step's length
_STATIONARY = 1e-9  # a share of h that is not worth a restoring step
_LEAST_RADIUS = 1e-13  # in sizes
_UNBOUNDED = 1e20  # in sizes
_FAILED_SAMPLES = 4  # in a row, that show noise


@dataclass(slots=True)
class BundleState(State):
    gain: float = inf  # the bound on what is still to be had
    tolerance: float = 0.0  # on that


@dataclass(slots=True)
class _Plan:
    """What lies behind the step that was last proposed."""

    subproblem: Subproblem
    shares: Array
    predicted: float
    is_level: bool = False
    is_escape: bool = False  # across a concave kink, and taken whatever it costs


class BundleMethod:
    _plan: _Plan

    def __init__(
        self, method: DefaultMethod, sampler: Sampler, learner: Learner, smooth: State
    ) -> None:
        self._problem, self._catol = method.problem, method.options.catol
        self._chain = backend_chain(method.options.qp_solver)
        self._sampler, self._learner, self._smooth = sampler, learner, smooth
        self._sizes, self._functions = sampler.sizes, learner.functions
        self._merit = Merit(smooth.scales.groups)
        self._progress = Progress(self._problem.n, method.options.ftol)
        slope = float(np.linalg.norm(learner.slopes)) or smooth.scales.f
        self._stride = _FIRST_STEP / slope  # the inverse of the weight on a step's length
        self._expected = _FIRST_STEP * slope  # the gain that was last predicted
        self._multipliers = np.zeros(smooth.model.c.size)
        self._failures = 0
        self._left_at = inf  # f at the last escape, to which the run may come back

    def start(self, model: Model) -> BundleState:
        smooth = self._smooth
        state = BundleState(model, smooth.h, smooth.scales, smooth.hessian, smooth.filter, 1.0)
        state.rules, state.kinks = self, smooth.kinks[-1:]
        return state

    def propose(self, state: BundleState) -> Step:
        subproblem, state.gain = self._learner.subproblem(state.model), inf
        if (step := self._proximal_step(state, subproblem)) is None:
            found = subproblem.restoring_step(state.radius, self._merit.weights, self._chain)
            return self._planned(state, subproblem, found, is_relaxed=True)
        if self._plan.predicted > _LEVEL * state.tolerance:
            return step
        if is_feasible(state.model, state.scales, self._catol):
            return self._level_step(state, subproblem, step)
        if self._turn_slack_equalities(state, step):
            return step
        return self._settling_step(state, subproblem, step)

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
        if step.relaxed and state.h and not self._plan.predicted > _STATIONARY * state.h:
            return Status.INFEASIBLE
        if self._reach(state) > _UNBOUNDED and state.h <= _FAR_FROM_FEASIBLE:
            return Status.UNBOUNDED
        f, samples = state.model.point.f, self._sampler.count
        has_stalled = self._progress.has_stalled(f, state.h, state.tolerance, samples)
        return Status.STALLED if has_stalled or state.radius < _LEAST_RADIUS else None

    def try_step(self, state: BundleState, step: Step) -> Trial:
        """Values cost far less than cuts, so a step that goes astray is first cut short."""
        trial = self._judged(state, step, 1.0)
        if self._plan.is_escape:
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
        self._learner.check_farthest(self._plan.shares, trial.point)
        gain = trial.ratio * trial.share * self._plan.predicted
        self._learner.bundle.note_gain(self._merit.worth(gain, trial.step.relaxed))
        if not self._learn(state, trial):
            return False
        if self._plan.is_escape:
            self._learner.forget(self._multipliers)
            self._progress.restart(self._sampler.count)
        elif trial.share < 1.0:
            self._scale_stride(trial.share**0.5)
        elif trial.ratio >= _GOOD:  # to the minimum of a parabola with that ratio
            self._scale_stride(1.0 / max(2.0 * (1.0 - trial.ratio), 1.0 / _GROWTH))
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
            if self._predict(state, subproblem, d, step.relaxed) < _CUT_OFF * self._plan.predicted:
                self._scale_stride(trial.share**0.5)
                return
        self._scale_stride(0.5)
        if not self._plan.is_level and (step.relaxed or state.h > _FAR_FROM_FEASIBLE):
            state.radius = 0.5 * norm(d)

    def _proximal_step(self, state: BundleState, subproblem: Subproblem) -> Step | None:
        """None if the rows cannot be met. It also sets the prices and the tolerance."""
        merit, model, axes = self._merit, state.model, self._learner.axes
        depth = _DEPTH * max(self._expected, state.tolerance)
        self._stride = min(self._stride, subproblem.longest_stride(axes, depth))
        found = subproblem.proximal_step(axes, state.radius, merit.margins, self._stride, depth)
        if found.d is None and merit.margins.any():  # the feasible set may have no interior
            merit.margins[:] = 0.0
            found = subproblem.proximal_step(axes, state.radius, merit.margins, self._stride, depth)
        if found.d is None:
            return None
        step = self._planned(state, subproblem, found)
        self._multipliers, state.tolerance = step.multipliers, self._tolerance(state, step)
        merit.reprice(model, step.multipliers, self._functions.is_cut, state.tolerance)
        self._expected = self._plan.predicted = self._predict(state, subproblem, found.d, False)
        return step

    def _level_step(self, state: BundleState, subproblem: Subproblem, proximal: Step) -> Step:
        """Or else the bound, with a step that has its multipliers."""
        learner, reach, aim = self._learner, self._reach(state), _LEVEL * state.tolerance
        for margins in (self._merit.margins, 0.0 * self._merit.margins):
            found = subproblem.level_step(learner.axes, reach, margins, aim)
            if (bound := subproblem.bound(found.shares, reach)) <= state.tolerance:
                return self._conclude(state, subproblem, found.shares, bound)
            if found.d is not None:
                step = self._planned(state, subproblem, found)
                self._plan.is_level = True
                return replace(proximal, d=step.d)
        return proximal

    def _conclude(
        self, state: BundleState, subproblem: Subproblem, shares: Array, bound: float
    ) -> Step:
        """Take the bound that these multipliers give, unless their cuts are in doubt."""
        learner, point = self._learner, state.model.point
        step = Step(0.0 * point.x, *subproblem.multipliers(shares), False, shares.size)
        if (
            point.f < self._left_at - _FRESH * state.tolerance
            and (move := learner.across_concave_kink(shares, point)) is not None
        ):
            self._left_at, self._plan.is_escape = point.f, True
            return replace(step, d=move)
        walls = learner.bundle.drop_walls(point.x / self._sizes, _FRESH * state.tolerance)
        if shares[: walls.size][walls].any():
            return self.propose(state)
        state.gain = bound
        return step

    def _settling_step(self, state: BundleState, subproblem: Subproblem, proximal: Step) -> Step:
        """The shortest that meets the rows at about their price. Being so short, it is exact."""
        merit, point = self._merit, state.model.point
        rise = merit.penalty(self._functions.values(point)) + _SERIOUS * state.tolerance
        found = subproblem.level_step(self._learner.axes, state.radius, merit.margins, -rise)
        if found.d is None:
            return proximal
        step = self._planned(state, subproblem, found, is_relaxed=True)
        self._plan.is_level = True
        return replace(proximal, d=step.d, relaxed=True)

    def _planned(
        self, state: State, subproblem: Subproblem, found: Solution, is_relaxed: bool = False
    ) -> Step:
        d, shares = found
        assert d is not None
        self._learner.bundle.note_use(shares)
        self._plan = _Plan(subproblem, shares, self._predict(state, subproblem, d, is_relaxed))
        return Step(d * self._sizes, *subproblem.multipliers(shares), is_relaxed, shares.size)

    def _turn_slack_equalities(self, state: State, step: Step) -> bool:
        """Says if there was one."""
        functions, e = self._functions, self._functions.equalities
        is_slack = functions.values(state.model.point)[1 : 1 + e] < -self._catol
        for row in (rows := np.flatnonzero(is_slack & (step.multipliers[:e] == 0.0)).tolist()):
            self._learner.hold_other_side(row)
        return bool(rows)

    def _corrected(self, state: State, trial: Trial) -> Trial:
        """With a second-order correction, if the smooth rows may be what spoilt it."""
        plan, step, c = self._plan, trial.step, trial.point.c
        spoilt = np.maximum(trial.point.violations[: c.size], 0.0) * self._functions.is_smooth_row
        if not self._merit.prices[: c.size].dot(spoilt) > _SERIOUS * plan.predicted:
            return trial
        d = plan.subproblem.corrected(step.d / self._sizes, c, plan.shares, self._learner.axes)
        second = self._judged(state, replace(step, d=d * self._sizes), 1.0)
        return replace(second, corrected=True) if second.ratio > trial.ratio else trial

    def _judged(self, state: State, step: Step, share: float) -> Trial:
        """The step is this `share` of the one that was planned."""
        here, values, ratio = state.model.point, self._functions.values, -inf
        point = self._problem.evaluate(self._problem.variables.clip(here.x + step.d))
        if point.is_defined():
            gain, predicted = (
                self._merit.gain(values(here), values(point), step.relaxed),
                self._plan.predicted,
            )
            ratio = gain / (share * predicted) if predicted > 0.0 else 0.0
        trial = Trial(point, state.scales.violation(point), step, ratio=ratio, share=share)
        if ratio >= _SERIOUS:
            kind = Kind.OBJECTIVE if point.f < here.f else Kind.VIOLATION
            trial.kind = Kind.RESTORATION if step.relaxed else kind
        return trial

    def _predict(self, state: State, subproblem: Subproblem, d: Array, is_relaxed: bool) -> float:
        here = self._functions.values(state.model.point)
        return self._merit.gain(here, subproblem.values_after(d), is_relaxed)

    def _learn(self, state: State, trial: Trial) -> bool:
        centre, forces, at_stake = state.model.point, self._merit.forces, self._plan.predicted
        kinks = self._learner.learn(trial.point, centre, self._multipliers, forces, at_stake)
        if kinks is None:
            self._failures += 1
            return False
        self._failures = 0
        state.kinks += [kink for kink in (kinks - 1).tolist() if kink not in state.kinks]
        return True

    def _scale_stride(self, factor: float) -> None:
        """A level step does not depend on it, and so says nothing of it."""
        if not self._plan.is_level:
            self._stride *= factor

    def _reach(self, state: State) -> float:
        """Of the bound: a size, or as far as the run has come."""
        return max(1.0, norm((state.model.point.x - self._smooth.model.point.x) / self._sizes))

    def _tolerance(self, state: State, step: Step) -> float:
        """Relative to f, whose rounding limits how close to a kink a gradient can be had.

        Its slopes cap that, since a constant can swell it.
        """
        model, scales = state.model, state.scales
        size = min(abs(model.point.standing()[0]), float(self._learner.slopes.sum()))
        unit = max(objective_unit(model.point, scales), size)
        return self._progress.ftol * unit + lagrangian_noise(model, step, scales)
