"""The method as printed by Su, Xu and Ren, on its fixed grid."""

from dataclasses import replace

import numpy as np

from .._base.arrays import EPS
from .._base.kernels import largest, norm
from .._base.tolerances import FORWARD_STEP, UNBOUNDED
from .._curvature.quasi_newton import DampedBFGS
from .._method.engine import Handover, Iterate, Kind, Reason, Stop, Trial
from .._method.filter import Filter
from .._method.steps import linearization, trust_region
from .._problem.model import Model
from .._problem.problem import Problem
from .._problem.scales import Lengths, Scales
from .._semi.working_set import WorkingSet
from .._step.printed import printed_step
from .._step.region import Step


class PrintedMethod:
    """Steps 1 to 5 of the paper's algorithm."""

    wants_audit = False

    def __init__(self, problem: Problem, model: Model) -> None:
        self._problem, self._options = problem, (options := problem.options)
        if model.equalities:
            raise ValueError("variant='paper' takes no equalities; use the default variant.")
        if any(any(axis.open) for semi in problem.semis for axis in semi.domain.axes):
            raise ValueError(
                "variant='paper' cannot lay its grid on an infinite interval; give finite ends, "
                "or use the default variant."
            )
        ones = np.ones(model.g.size)
        scales, h = Scales(model, Lengths(ones)), largest(model.point.violations)
        scales.use_unit_weights()
        self.iterate = Iterate(model, scales, h, Filter(options.beta, options.gamma))
        self.first_radius = options.initial_tr_radius
        self._hessian = DampedBFGS(np.diag(ones))
        self._z, self._objective_multiplier = 0.0, 1.0  # of the last subproblem

    def propose(self, radius: float) -> Step:
        options, rows = self._options, linearization(self.iterate.model)
        region, H = trust_region(self._problem, self.iterate, radius), self._hessian.for_step()
        step = printed_step(rows, H, region, options.gamma0, options.gamma_w, self._problem.chain)
        self._z, self._objective_multiplier = step.z, step.objective_multiplier
        # Equation (44) turns the subproblem's multipliers into the problem's.
        share = step.objective_multiplier if step.objective_multiplier > FORWARD_STEP else 1.0
        return replace(
            step,
            multipliers=step.multipliers / share,
            bound_multipliers=step.bound_multipliers / share,
        )

    def stop_test(self, step: Step, radius: float) -> Stop | None:
        if abs(self._z) <= self._options.ftol:
            return Stop(Reason.CONVERGED)
        is_lost = not norm(step.d) > EPS * norm(self.iterate.model.point.x)
        return Stop(Reason.STALLED) if is_lost else None

    def try_step(self, step: Step, radius: float) -> Trial:
        model, d = self.iterate.model, step.d
        point = self._problem.evaluate(self._problem.variables.clip(model.point.x + d))
        trial = Trial(model, step, point, largest(point.violations))
        promise = -(self._options.gamma0 * self._z + 0.5 * self._hessian.along(d))
        ratio = np.divide(model.point.f - point.f, promise)
        if point.is_defined() and ratio >= self._options.rho0:
            trial.kind, trial.ratio = Kind.OBJECTIVE, ratio
        elif self.iterate.filter.accepts(trial.h, point.f):
            trial.kind = Kind.VIOLATION
        return trial

    def advance(self, trial: Trial, radius: float) -> float | None:
        iterate, last, point = self.iterate, trial.model, trial.point
        same_grid = [WorkingSet(rows) for rows in last.rows]
        model = self._problem.linearize(point, iterate.scales.sizes(point.x), same_grid)
        if model is None:
            return None
        if trial.kind is Kind.VIOLATION:
            iterate.filter.add(trial.h, point.f)
        weights = trial.step.multipliers * self._objective_multiplier  # as the subproblem gave them
        change = model.g - last.g - weights.dot(model.A - last.A)
        self._hessian.update(point.x - last.point.x, change)
        iterate.model, iterate.h = model, trial.h
        return min(2.0 * radius, UNBOUNDED)  # doubling at every step would overflow

    def reject(self, trial: Trial, radius: float) -> float:
        return radius / 2.0

    def handover(self) -> Handover:
        return Handover(self.iterate.model, self.iterate.scales, self._hessian)

    def bound(self) -> None:
        """The gain is left to be measured."""
