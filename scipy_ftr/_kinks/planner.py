"""Which step the bundle method tries next.

Most are proximal steps. Once those predict little, each goes to the nearest point at which the cuts
still allow a gain of about the tolerance. When there is none, duality bounds what is to be had.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from .._base.arrays import Array
from .._base.kernels import norm
from .._inputs.options import Options
from .._method.optimality import is_feasible, lagrangian_noise, objective_unit
from .._method.state import State
from .._step.qp import backend_chain
from .._step.region import Step
from .learning import Learner
from .merit import Merit
from .progress import Progress
from .subproblem import Solution, Subproblem

_FIRST_STEP = 1e-2  # in sizes
_DEPTH = 10.0  # the most by which a prediction may exceed the last
_LEVEL = 0.7  # of the tolerance; the margins take most of the rest
_FRESH = 3.0  # tolerances that may have been gained since a cut of the bound was taken
_ESCAPES = 3  # across concave kinks, from one point
_SETTLING = 0.1  # of the tolerance: what f may rise by, beyond the price of the violations


@dataclass(slots=True)
class BundleState(State):
    gain: float = inf  # the bound on what is still to be had
    tolerance: float = 0.0  # on that


@dataclass(slots=True)
class Plan:
    """What lies behind the step that was last proposed."""

    subproblem: Subproblem
    shares: Array
    predicted: float
    is_level: bool = False
    is_escape: bool = False  # across a concave kink, and taken whatever it costs


class Planner:
    plan: Plan

    def __init__(self, learner: Learner, options: Options, smooth: State) -> None:
        self._learner, self._functions, self._sizes = (
            learner,
            learner.functions,
            learner.functions.sizes,
        )
        self._catol, self._chain = options.catol, backend_chain(options.qp_solver)
        self._origin = smooth.model.point.x
        self.merit = Merit(smooth.scales.groups)
        self.progress = Progress(self._origin.size, options.ftol)
        self.multipliers = np.zeros(smooth.model.c.size)  # of the last proximal step
        slope = float(np.linalg.norm(learner.slopes)) or smooth.scales.f
        self._stride = _FIRST_STEP / slope  # the inverse of the weight on a step's length
        self._expected = _FIRST_STEP * slope  # the gain that was last predicted
        self._left_at, self._escapes = inf, 0  # an f to which the run may come back, and tries left

    def propose(self, state: BundleState) -> Step:
        subproblem, state.gain = self._learner.subproblem(state.model), inf
        if (step := self._proximal_step(state, subproblem)) is None:
            found = subproblem.restoring_step(state.radius, self.merit.weights, self._chain)
            return self._planned(state, subproblem, found, is_relaxed=True)
        if self.plan.predicted > _LEVEL * state.tolerance:
            return step
        if is_feasible(state.model, state.scales, self._catol):
            return self._level_step(state, subproblem, step)
        if self._turn_slack_equalities(state, step):
            return step
        return self._settling_step(state, subproblem, step)

    def predict(self, state: State, subproblem: Subproblem, d: Array, is_relaxed: bool) -> float:
        here = self._functions.values(state.model.point)
        return self.merit.gain(here, subproblem.values_after(d), is_relaxed)

    def scale_stride(self, factor: float) -> None:
        """A level step does not depend on it, and so says nothing of it."""
        if not self.plan.is_level:
            self._stride *= factor

    def reach(self, state: State) -> float:
        """Of the bound: a size, or as far as the run has come."""
        return max(1.0, norm((state.model.point.x - self._origin) / self._sizes))

    def _proximal_step(self, state: BundleState, subproblem: Subproblem) -> Step | None:
        """None if the rows cannot be met. It also sets the prices and the tolerance."""
        merit, model, axes = self.merit, state.model, self._learner.axes
        depth = _DEPTH * max(self._expected, state.tolerance)
        self._stride = min(self._stride, subproblem.longest_stride(axes, depth))
        found = subproblem.proximal_step(axes, state.radius, merit.margins, self._stride, depth)
        if found.d is None and merit.margins.any():  # the feasible set may have no interior
            merit.margins[:] = 0.0
            found = subproblem.proximal_step(axes, state.radius, merit.margins, self._stride, depth)
        if found.d is None:
            return None
        step = self._planned(state, subproblem, found)
        self.multipliers, state.tolerance = step.multipliers, self._tolerance(state, step)
        merit.reprice(model, step.multipliers, self._functions.is_cut, state.tolerance)
        self._expected = self.plan.predicted = self.predict(state, subproblem, found.d, False)
        return step

    def _level_step(self, state: BundleState, subproblem: Subproblem, proximal: Step) -> Step:
        """Or else the bound, with a step that has its multipliers."""
        learner, reach, aim = self._learner, self.reach(state), _LEVEL * state.tolerance
        for margins in (self.merit.margins, 0.0 * self.merit.margins):
            found = subproblem.level_step(learner.axes, reach, margins, aim)
            if (bound := subproblem.bound(found.shares, reach)) <= state.tolerance:
                return self._conclude(state, subproblem, found.shares, bound)
            if found.d is not None:
                step = self._planned(state, subproblem, found)
                self.plan.is_level = True
                return replace(proximal, d=step.d)
        return proximal

    def _conclude(
        self, state: BundleState, subproblem: Subproblem, shares: Array, bound: float
    ) -> Step:
        """Take the bound that these multipliers give, unless their cuts are in doubt."""
        learner, point = self._learner, state.model.point
        step = Step(0.0 * point.x, *subproblem.multipliers(shares), False, shares.size)
        if point.f < self._left_at - _FRESH * state.tolerance:
            self._left_at, self._escapes = point.f, _ESCAPES
        if self._escapes and (move := learner.across_concave_kink(shares, point)) is not None:
            self._escapes, self.plan.is_escape = self._escapes - 1, True
            return replace(step, d=move)
        walls = learner.bundle.drop_walls(point.x / self._sizes, _FRESH * state.tolerance)
        if shares[: walls.size][walls].any():
            return self.propose(state)
        state.gain = bound
        return step

    def _settling_step(self, state: BundleState, subproblem: Subproblem, proximal: Step) -> Step:
        """The shortest that meets the rows at about their price. Being so short, it is exact."""
        merit, point = self.merit, state.model.point
        rise = merit.penalty(self._functions.values(point)) + _SETTLING * state.tolerance
        found = subproblem.level_step(self._learner.axes, state.radius, merit.margins, -rise)
        if found.d is None:
            return proximal
        step = self._planned(state, subproblem, found, is_relaxed=True)
        self.plan.is_level = True
        return replace(proximal, d=step.d, relaxed=True)

    def _planned(
        self, state: State, subproblem: Subproblem, found: Solution, is_relaxed: bool = False
    ) -> Step:
        d, shares = found
        assert d is not None
        self._learner.bundle.note_use(shares)
        self.plan = Plan(subproblem, shares, self.predict(state, subproblem, d, is_relaxed))
        return Step(d * self._sizes, *subproblem.multipliers(shares), is_relaxed, shares.size)

    def _turn_slack_equalities(self, state: State, step: Step) -> bool:
        """Says if there was one."""
        functions, e = self._functions, self._functions.equalities
        is_slack = functions.values(state.model.point)[1 : 1 + e] < -self._catol
        for row in (rows := np.flatnonzero(is_slack & (step.multipliers[:e] == 0.0)).tolist()):
            self._learner.hold_other_side(row)
        return bool(rows)

    def _tolerance(self, state: State, step: Step) -> float:
        """Relative to f, whose rounding limits how close to a kink a gradient can be had.

        Its slopes cap that, since a constant can swell it.
        """
        model, scales = state.model, state.scales
        size = min(abs(model.point.standing()[0]), float(self._learner.slopes.sum()))
        unit = max(objective_unit(model.point, scales), size)
        return self.progress.ftol * unit + lagrangian_noise(model, step, scales)
