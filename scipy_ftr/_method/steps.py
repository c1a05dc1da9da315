"""From an iterate to its quadratic subproblem, and from a step to its trial point."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.kernels import dot, norm
from .._base.matrices import Quadratic
from .._curvature.model import Hessian
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._step.region import Linearization, Region, Step
from .._step.restoration import Restoration
from .._step.subproblem import exact_step, relaxed_step, step_without
from .engine import Iterate
from .optimality import is_feasible

# Equalities count as dependent to within 100 times the error of their gradients.
_DEPENDENCE_GIVEN, _DEPENDENCE_DIFFERENCED = 1e-10, 1e-6
_AT_CUSP = 1e4  # times the slope of f: only a nearly parallel row gives a bound such a multiplier
_SHORT_OF_BOUND = 0.1  # of the way; a variable that is left much nearer is slow to come back
_WORTH_STEERING = 0.1  # of the violation; a step that removes less is left to restoration alone


@dataclass(slots=True)
class Subproblem:
    """Minimise g.d + d.Hd/2 within the radius, subject to rows that are relaxed if need be."""

    problem: Problem
    iterate: Iterate
    radius: float
    hessian: Hessian
    violation_hessian: Hessian | None = None  # it is known after a relaxed step
    follows_rejection: bool = False
    guess: Step | None = None  # its active set is tried first

    def solve(self, rows: Linearization) -> Step:
        step = self.exact(rows) or self._relaxed(rows)
        iterate, catol = self.iterate, self.problem.options.catol
        if step.relaxed and is_feasible(iterate.model, iterate.scales, catol):
            # The rows conflict only within the tolerance, so it is enough to hold them there.
            return self.exact(held := held_rows(rows)) or self._relaxed(held)
        return step

    def exact(self, rows: Linearization) -> Step | None:
        """Return the step that meets all the rows, if there is one."""
        H, region, weights = self._curvatures()[0], self._region(), self._weights()
        guess = self.guess if self.guess and self.guess.multipliers.size == rows.c.size else None
        how, scales = (self.problem.chain, self._dependence()), self.iterate.scales
        if guess and norm(guess.bound_multipliers * scales.x) > _AT_CUSP * scales.f:
            pinned = guess.bound_multipliers != 0.0
            if step := step_without(pinned, rows, H, region, weights, *how):
                return step
        return exact_step(rows, H, region, weights, *how, guess)

    def _relaxed(self, rows: Linearization) -> Step:
        H, B = self._curvatures()
        share = 1.0 if self.follows_rejection else 0.0 if B is None else _WORTH_STEERING
        restoration, chain = Restoration(self._weights(), B, share), self.problem.chain
        return relaxed_step(rows, H, self._region(), restoration, chain, self._dependence())

    def _curvatures(self) -> tuple[Array | Quadratic, Array | Quadratic | None]:
        """Return the Hessians of the Lagrangian and, while steps are relaxed, of the violation."""
        H, factor = self.hessian.for_step(), self.iterate.model.reduction
        B = None if self.violation_hessian is None else self.violation_hessian.for_step()
        if factor is None:
            return H, B
        reduction = factor.T.dot(factor)  # it belongs with the multipliers that weighted it
        return (H + reduction, B) if B is None else (H, B + reduction)

    def _region(self) -> Region:
        return trust_region(self.problem, self.iterate, self.radius)

    def _weights(self) -> Array:
        return self.iterate.scales.groups[self.iterate.model.group]

    def _dependence(self) -> float:
        return _DEPENDENCE_DIFFERENCED if self.problem.is_differenced else _DEPENDENCE_GIVEN


def linearization(model: Model) -> Linearization:
    return Linearization(model.g, model.c, model.A, model.equalities)


def held_rows(rows: Linearization) -> Linearization:
    """Return the rows with each violation taken as allowed."""
    held = rows._replace(c=np.maximum(rows.c, 0.0))
    held.c[: rows.equalities] = 0.0
    return held


def second_order_rows(model: Model, d: Array, values: Array) -> Linearization:
    """Shift the rows so that after the step d they give the `values` that were found there.

    The subproblem with these rows gives the second-order correction of that step.
    """
    return Linearization(model.g, values - model.A.dot(d), model.A, model.equalities)


def trust_region(problem: Problem, iterate: Iterate, radius: float) -> Region:
    variables, x = problem.variables, iterate.model.point.x
    bounds = (variables.lb - x, variables.ub - x) if variables.bounded else None
    return Region(radius * iterate.scales.x, bounds)


def evaluate_step(problem: Problem, model: Model, step: Step) -> Point:
    variables, held = problem.variables, step.bound_multipliers
    x = variables.clip(model.point.x + step.d)
    if dot(held, step.d):  # a move onto a bound, which x + (bound - x) can miss by rounding
        at = held.nonzero()
        x[at] = np.where(np.signbit(held), variables.ub, variables.lb)[at]
    return evaluate_towards(problem, model.point.x, x)


def evaluate_towards(problem: Problem, start: Array, x: Array) -> Point:
    """Evaluate at x, or else short of the bounds that it lands on, where x log x has no value.

    A smaller radius would hold every variable to the pace of the one that is nearest to its bound.
    """
    point, variables = problem.evaluate(x), problem.variables
    if point.is_defined():
        return point
    lands = (x != start) & ((x == variables.lb) | (x == variables.ub))
    return problem.evaluate(x + _SHORT_OF_BOUND * lands * (start - x)) if lands.any() else point
