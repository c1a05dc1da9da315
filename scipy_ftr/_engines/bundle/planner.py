"""Which step the bundle method tries next.

Most are proximal steps. Once those predict little, each goes to the nearest point at which the cuts
still allow a gain of about the tolerance. When there is none, duality bounds what is to be had.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from ..._base.arrays import Array
from ..._base.kernels import euclidean, norm
from ..._method.engine import Iterate
from ..._method.optimality import is_feasible, lagrangian_noise, objective_unit
from ..._problem.problem import Problem
from ..._step.region import Step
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
class Plan:
    """What lies behind the step that was last proposed."""

    subproblem: Subproblem
    shares: Array
    predicted: float
    is_level: bool = False
    is_escape: bool = False  # across a concave kink, and taken whatever it costs
    # It gives the same kind of step from other rows, for a second-order correction.
    again: Callable[[Subproblem], Solution] | None = None


class Planner:
    plan: Plan

    def __init__(self, problem: Problem, learner: Learner, iterate: Iterate) -> None:
        self._learner, self._iterate, self._functions = learner, iterate, learner.functions
        self._sizes = learner.functions.sizes
        self._catol, self._chain = problem.options.catol, problem.chain
        self.gain = inf  # the bound on what is still to be had
        self.tolerance = 0.0  # on that
        self._radius = inf  # of the step that is being planned
        self._origin = iterate.model.point.x
        self.merit = Merit(iterate.scales.groups)
        self.progress = Progress(self._origin.size, problem.options.ftol)
        self.multipliers = np.zeros(iterate.model.c.size)  # of the last proximal step
        slope = euclidean(learner.slopes) or iterate.scales.f
        self._stride = _FIRST_STEP / slope  # the inverse of the weight on a step's length
        self._expected = _FIRST_STEP * slope  # the gain that was last predicted
        self._left_at, self._escapes = inf, 0  # an f to which the run may come back, and tries left

    def propose(self, radius: float) -> Step:
        self._radius = radius
        subproblem, self.gain = self._learner.subproblem(self._iterate.model), inf
        if (step := self._proximal_step(subproblem)) is None:
            found = subproblem.restoring_step(self._radius, self.merit.weights, self._chain)
            return self._planned(subproblem, found, is_relaxed=True)
        if self.plan.predicted > _LEVEL * self.tolerance:
            return step
        if is_feasible(self._iterate.model, self._iterate.scales, self._catol):
            return self._level_step(subproblem, step)
        if self._turn_slack_equalities(step):
            return step
        return self._settling_step(subproblem, step)

    def predict(self, subproblem: Subproblem, d: Array, is_relaxed: bool) -> float:
        here = self._functions.values(self._iterate.model.point)
        return self.merit.gain(here, subproblem.values_after(d), is_relaxed)

    def scale_stride(self, factor: float) -> None:
        """Change the stride. A level step does not depend on it, so can only show it too short."""
        if not self.plan.is_level or factor > 1.0:
            self._stride *= factor

    def reach(self) -> float:
        """Return the radius within which the duality bound holds: a size, or the way come."""
        return max(1.0, norm((self._iterate.model.point.x - self._origin) / self._sizes))

    def _proximal_step(self, subproblem: Subproblem) -> Step | None:
        """Plan a proximal step, unless the rows cannot be met, and set prices and tolerance."""
        merit, model, axes = self.merit, self._iterate.model, self._learner.metric.axes
        depth = _DEPTH * max(self._expected, self.tolerance)
        self._stride = min(self._stride, subproblem.longest_stride(axes, depth))
        solve = partial(
            Subproblem.proximal_step,
            axes=axes,
            radius=self._radius,
            margins=merit.margins,
            stride=self._stride,
            depth=depth,
        )
        found = solve(subproblem)
        if found.d is None and merit.margins.any():  # the feasible set may have no interior
            merit.margins[:] = 0.0
            found = solve(subproblem)
        if found.d is None:
            return None
        step = self._planned(subproblem, found)
        self.plan.again = solve
        self.multipliers, self.tolerance = step.multipliers, self._tolerance(step)
        merit.reprice(model, step.multipliers, self._functions.is_cut, self.tolerance)
        self._expected = self.plan.predicted = self.predict(subproblem, found.d, False)
        return step

    def _level_step(self, subproblem: Subproblem, proximal: Step) -> Step:
        """Plan a level step. If there is none, take the bound that duality gives."""
        learner, reach, aim = self._learner, self.reach(), _LEVEL * self.tolerance
        for margins in (self.merit.margins, 0.0 * self.merit.margins):
            solve = partial(
                Subproblem.level_step,
                axes=learner.metric.axes,
                radius=reach,
                margins=margins,
                gain=aim,
            )
            found = solve(subproblem)
            if (bound := subproblem.bound(found.shares, reach)) <= self.tolerance:
                return self._conclude(subproblem, found.shares, bound)
            if found.d is not None:
                step = self._planned(subproblem, found)
                self.plan.is_level, self.plan.again = True, solve
                return replace(proximal, d=step.d)
        return proximal

    def _conclude(self, subproblem: Subproblem, shares: Array, bound: float) -> Step:
        """Take the bound that these multipliers give, unless their cuts are in doubt."""
        learner, point = self._learner, self._iterate.model.point
        step = Step(0.0 * point.x, *subproblem.multipliers(shares), False, shares.size)
        if point.f < self._left_at - _FRESH * self.tolerance:
            self._left_at, self._escapes = point.f, _ESCAPES
        if self._escapes and (move := learner.across_concave_kink(shares, point)) is not None:
            self._escapes, self.plan.is_escape = self._escapes - 1, True
            return replace(step, d=move)
        walls = learner.bundle.drop_walls(point.x / self._sizes, _FRESH * self.tolerance)
        if shares[: walls.size][walls].any():
            return self.propose(self._radius)
        self.gain = bound
        return step

    def _settling_step(self, subproblem: Subproblem, proximal: Step) -> Step:
        """Plan the shortest step that meets the rows at about their price."""
        merit, point = self.merit, self._iterate.model.point
        rise = merit.penalty(self._functions.values(point)) + _SETTLING * self.tolerance
        found = subproblem.level_step(self._learner.metric.axes, self._radius, merit.margins, -rise)
        if found.d is None:
            return proximal
        step = self._planned(subproblem, found, is_relaxed=True)
        self.plan.is_level = True
        return replace(proximal, d=step.d, relaxed=True)

    def _planned(self, subproblem: Subproblem, found: Solution, is_relaxed: bool = False) -> Step:
        d, shares = found
        assert d is not None
        self._learner.bundle.note_use(shares)
        self.plan = Plan(subproblem, shares, self.predict(subproblem, d, is_relaxed))
        return Step(d * self._sizes, *subproblem.multipliers(shares), is_relaxed, shares.size)

    def _turn_slack_equalities(self, step: Step) -> bool:
        """Hold each slack equality on its other side, and say if there was one."""
        functions, e = self._functions, self._functions.equalities
        is_slack = functions.values(self._iterate.model.point)[1 : 1 + e] < -self._catol
        for row in (rows := np.flatnonzero(is_slack & (step.multipliers[:e] == 0.0)).tolist()):
            self._learner.hold_other_side(row)
        return bool(rows)

    def _tolerance(self, step: Step) -> float:
        """Return the gain that is worth nothing, relative to f or to its slopes if those are less.

        The rounding of f limits how close to a kink a gradient can be had.
        """
        model, scales = self._iterate.model, self._iterate.scales
        size = min(abs(model.point.standing()[0]), float(self._learner.slopes.sum()))
        unit = max(objective_unit(model.point, scales), size)
        return self.progress.ftol * unit + lagrangian_noise(model, step, scales)
