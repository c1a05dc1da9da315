"""The method as printed by Su, Xu and Ren, on its fixed grid."""

from dataclasses import replace

import numpy as np

from .._base.arrays import EPS
from .._base.kernels import largest, norm
from .._curvature.quasi_newton import DampedBFGS
from .._inputs.options import Options
from .._problem.model import Model
from .._problem.problem import Problem
from .._problem.scales import Lengths, Scales
from .._semi.working_set import WorkingSet
from .._step.qp import backend_chain
from .._step.region import Step
from .._step.subproblem import printed_step
from .filter import Filter
from .state import Kind, State, Trial
from .status import Status

_LARGEST_RADIUS = 1e20  # doubling at every step would overflow


class PaperMethod:
    """Steps 1 to 5."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._chain = backend_chain(options.qp_solver)

    def start(self, model: Model) -> State:
        options = self._options
        if model.equalities:
            raise ValueError("variant='paper' takes no equalities; use the default variant.")
        if any(any(axis.open) for semi in self._problem.semis for axis in semi.domain.axes):
            raise ValueError(
                "variant='paper' cannot lay its grid on an infinite interval; give finite ends, "
                "or use the default variant."
            )
        ones = np.ones(model.g.size)
        scales = Scales(model, Lengths(ones))
        scales.use_unit_weights()
        h, empty = largest(model.point.violations), Filter(options.beta, options.gamma)
        return State(model, h, scales, DampedBFGS(np.diag(ones)), empty, options.initial_tr_radius)

    def propose(self, state: State) -> Step:
        options, region = self._options, state.region(self._problem.variables)
        H = state.hessian.for_step()
        assert isinstance(H, np.ndarray)
        step = printed_step(
            state.linearization(), H, region, options.gamma0, options.gamma_w, self._chain
        )
        # Equation (44) turns the subproblem's multipliers into the problem's.
        share = step.objective_multiplier if step.objective_multiplier > 1e-8 else 1.0
        return replace(
            step,
            multipliers=step.multipliers / share,
            bound_multipliers=step.bound_multipliers / share,
        )

    def stop_test(self, state: State, step: Step) -> Status | None:
        if abs(step.z) <= self._options.ftol:
            return Status.SOLVED
        return Status.STALLED if norm(step.d) <= EPS * norm(state.model.point.x) else None

    def try_step(self, state: State, step: Step) -> Trial:
        current, d = state.model.point, step.d
        point = self._problem.evaluate(self._problem.variables.clip(current.x + d))
        h = largest(point.violations)
        promise = -(self._options.gamma0 * step.z + 0.5 * state.hessian.along(d))
        ratio = (current.f - point.f) / promise
        if point.is_defined() and ratio >= self._options.rho0:
            return Trial(point, h, step, Kind.OBJECTIVE, ratio)
        return Trial(point, h, step, Kind.VIOLATION if state.filter.accepts(h, point.f) else None)

    def advance(self, state: State, trial: Trial) -> bool:
        last, point, step = state.model, trial.point, trial.step
        same_grid = [WorkingSet(rows) for rows in last.rows]
        model = self._problem.linearize(point, state.scales.sizes(point.x), same_grid)
        if model is None:
            return False
        if trial.kind is Kind.VIOLATION:
            state.filter.add(trial.h, point.f)
        weights = step.multipliers * step.objective_multiplier  # as the subproblem gave them
        change = model.g - last.g - weights.dot(model.A - last.A)
        state.hessian.update(point.x - last.point.x, change)
        state.model, state.h = model, trial.h
        state.radius = min(2.0 * state.radius, _LARGEST_RADIUS)
        return True

    def shrink(self, state: State, step: Step, trial: Trial) -> None:
        state.radius /= 2.0
