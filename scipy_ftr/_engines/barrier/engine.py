"""The barrier engine follows the central path, and leaves whatever it cannot finish to the SQP."""

from dataclasses import replace
from math import inf

import numpy as np

from ..._base.arrays import Array, generic_vector
from ..._base.kernels import dot, is_finite, norm
from ..._base.tolerances import CENTRAL_STEP, FIRM, FORWARD_STEP
from ..._curvature.model import Hessian
from ..._method.curvature import Curvature
from ..._method.engine import Handover, Iterate, Kind, Reason, Stop, Trial
from ..._method.optimality import (
    excess_violation,
    gain_unit,
    is_feasible,
    is_stationary,
    lagrangian_noise,
)
from ..._method.steps import evaluate_step
from ..._problem.model import Model
from ..._problem.problem import Problem
from ..._problem.scales import Scales
from ..._semi.working_set import WorkingSet
from ..._step.region import Step
from .centring import FIRST_BARRIER, adapted
from .interior import Direction, Interior
from .line_search import Candidate, LineSearch
from .restoration import Restoration
from .start import estimate_multipliers, first_units, grown_units, model_inside

_AIM = 0.3  # of the tolerance on the gain, and of that for the barrier's own part
_NEARLY_SOLVED = 1e-8  # a mean product of gaps and duals, in units of f
_JAMMED = 1e3  # such a product shows that the linearised rows cannot be met inside the bounds
_LARGE_SHIFT = 1e2  # in units: it outweighs the gradient over a hundredth of one
_FAR = 1e10  # in the first units: a run that gets so far may be unbounded
_GROWTH = 4.0  # of a step; a third of the shift should give no more than three times the last
_LANDING = 0.9  # of its gap: Newton's step closes only half, if the bound is weakly active
_PATIENCE = 12  # steps in a row that make no progress
_FEW_VARIABLES = 50  # in fewer, an exact active set and `hess_inv` are worth a few more QPs


def start_barrier(
    problem: Problem, model: Model, scales: Scales, curvature: Curvature
) -> "Barrier | None":
    """Start the engine, unless the functions have no value just inside the bounds."""
    if (inner := model_inside(problem, model, scales)) is None:
        return None
    if inner is not model:
        scales.reweigh(inner)
    return Barrier(problem, Iterate.first(inner, scales, problem.options), curvature)


class Barrier:
    """Each step is Newton's on the barrier problem. Semi-infinite rows stay at their first w."""

    first_radius = 10.0  # the radius limits only steps that a shift has made convex
    wants_audit = False

    def __init__(self, problem: Problem, iterate: Iterate, curvature: Curvature) -> None:
        self._problem, self.iterate, self._curvature = problem, iterate, curvature
        model = iterate.model
        self._needs_hessian = curvature.is_whole and not problem.options.barrier
        units = first_units(model, iterate.scales)
        self._barrier, self._far = FIRST_BARRIER * units.f, _FAR * units.x
        self._interior = interior = Interior(problem.variables, model, units, self._barrier)
        if curvature.needs_multipliers and model.equalities:
            estimate_multipliers(interior, model)
        self._hessian = self._new_hessian(interior.multipliers)
        self._gradient = model.g - interior.multipliers @ model.A
        self._search = LineSearch(problem, interior, model)
        self._restoration: Restoration | None = None
        self._direction: Direction | None = None  # None if the engine can get no further
        self._has_converged = False
        self._landed: Step | None = None  # the last multipliers, once the bounds have been tried
        self._aim, self._idle = 0.0, 0
        self._records = inf, inf, inf  # the least violation, f and barrier so far

    def propose(self, radius: float) -> Step:
        if self._landed is not None:
            return self._landed
        model, interior = self.iterate.model, self._interior
        is_restoring = self._restoration is not None
        step = Step(0.0 * model.g, *interior.active_multipliers(), is_restoring, model.c.size)
        if self._has_converged or self._idle >= _PATIENCE:
            return step
        self._aim = _AIM * self._problem.options.ftol * gain_unit(model, step, self.iterate.scales)
        self._aim += self.iterate.scales.objective_noise(model.point.f)
        if self._restoration is not None:
            self._direction = self._restoration.direction(self.iterate)
        elif self._factorize():
            self._direction = self._newtons_direction()
            is_long = self._length(self._direction.x) > radius
            if is_long and interior.system.shift and interior.system.stiffen():
                self._direction = self._newtons_direction()
        else:
            self._direction = None
        if self._direction is None or not is_finite(self._direction.x):
            self._idle = _PATIENCE
            return step
        step.d = self._direction.x
        self._has_converged = not is_restoring and self._is_solved(step)
        return step

    def stop_test(self, step: Step, radius: float) -> Stop | None:
        model, problem = self.iterate.model, self._problem
        if self._has_converged:
            if model.rows or model.residuals is not None or problem.n < _FEW_VARIABLES:
                return Stop(Reason.UNSUITED)
            if step.bound_multipliers.any() and self._landed is None:
                return None
            self.iterate.scales.reweigh(model)
            return Stop(Reason.CONVERGED)
        is_far = (abs(model.point.x) > self._far).any()
        lacks_hessian = self._needs_hessian and self._hessian.whole() is None
        if self._idle >= _PATIENCE or is_far or lacks_hessian or problem.guard is not None:
            return Stop(Reason.UNSUITED)
        return None

    def try_step(self, step: Step, radius: float) -> Trial:
        model, direction = self.iterate.model, self._direction
        assert direction is not None
        if self._has_converged:
            return self._onto_bounds(step)
        if self._restoration is not None:
            found = self._restoration.search(model, direction)
        else:
            found = self._search.search(model, self._gradient, direction, self._barrier)
        self._found, h = found, self.iterate.scales.violation(found.point)
        return Trial(model, step, found.point, h, found.kind, corrected=found.is_corrected)

    def advance(self, trial: Trial, radius: float) -> float | None:
        iterate, last = self.iterate, trial.model
        sizes, same_w = iterate.scales.sizes(trial.point.x), list(map(WorkingSet, last.rows))
        if (model := self._problem.linearize(trial.point, sizes, same_w)) is None:
            return None
        iterate.model, iterate.h = model, trial.h
        iterate.scales.follow(model, sizes)
        if self._has_converged:
            self._landed = replace(trial.step, d=0.0 * model.g)
        else:
            self._move(self._found, last, trial.step)
        return max(_GROWTH * self._length(trial.step.d), FORWARD_STEP)

    def reject(self, trial: Trial, radius: float) -> float:
        """Try restoration next, and then another engine."""
        if self._has_converged:
            return radius
        if self._restoration is None and not self._is_feasible():
            self._restoration = Restoration(self._interior, self._search, self._curvature)
        else:
            self._idle = _PATIENCE
        return radius

    def handover(self) -> Handover:
        model, scales = self.iterate.model, self.iterate.scales
        if not self._search.is_nearly_feasible:
            return Handover(model, scales)
        guess = Step(0.0 * model.g, *self._interior.active_multipliers(), False, 0)
        is_convex = self._has_converged and not self._interior.system.shift
        return Handover(model, scales, self._hessian, guess, self._softest if is_convex else None)

    def bound(self) -> None:
        """The gain is left to be measured."""

    def _length(self, move: Array) -> float:
        return norm(move / self._interior.units.x)

    def _new_hessian(self, multipliers: Array) -> Hessian:
        model, scales, curvature = self.iterate.model, self.iterate.scales, self._curvature
        if curvature.is_newton:
            return curvature.first(model, scales, multipliers)
        return curvature.guess(scales)

    def _factorize(self) -> bool:
        """Factor Newton's system. Refit the multipliers after a large shift, which swells them."""
        model, interior = self.iterate.model, self._interior
        if not interior.factorize(self._hessian.for_step(), model):
            return False
        is_weighted = model.equalities and self._curvature.is_whole
        if not (is_weighted and interior.system.shift > _LARGE_SHIFT):
            return True
        estimate_multipliers(interior, model)
        self._gradient = model.g - interior.multipliers @ model.A
        self._hessian = self._new_hessian(interior.multipliers)
        return interior.factorize(self._hessian.for_step(), model)

    def _newtons_direction(self) -> Direction:
        model, interior, search = self.iterate.model, self._interior, self._search
        least = _AIM * self._aim / max(interior.gaps.size, 1)
        barrier, direction = adapted(interior, self._gradient, model.c, self._barrier, least)
        if search.is_nearly_feasible and search.slope(model, direction, barrier) > 0.0:
            direction = interior.direction(self._gradient, model.c, interior.centre(barrier))
        if barrier != self._barrier:
            search.filter.entries, self._barrier = [], barrier
        return direction

    def _is_solved(self, step: Step) -> bool:
        """Say whether the duality gap and the gain of Newton's step are both negligible."""
        model, scales, interior = self.iterate.model, self.iterate.scales, self._interior
        gap = float(interior.gaps.dot(interior.duals))
        if gap > self._aim + _NEARLY_SOLVED * interior.units.f * interior.gaps.size:
            return False
        gap += abs(dot(self._gradient - interior.on_variables(interior.duals), step.d))
        gap += float(abs(interior.multipliers).dot(abs(interior.misfit(model.c, interior.gaps))))
        allowed = self._aim + lagrangian_noise(model, step, scales)
        if not gap <= allowed / _AIM:
            return False
        if gap <= allowed and self._is_feasible():
            return is_stationary(model, step, scales, self._problem.options.ftol)
        # Long steps over a flat, concave floor gain next to nothing, and spoil the rows anew.
        interior.system.least_shift = FIRM * interior.system.shift
        return False

    def _is_feasible(self) -> bool:
        """Judge by the model's rows, since semi-infinite ones are only a sample."""
        model = self.iterate.model
        if model.rows:
            return self._search.is_nearly_feasible
        return is_feasible(model, self.iterate.scales, self._problem.options.catol)

    def _onto_bounds(self, step: Step) -> Trial:
        """Take the step that has no barrier, which puts each variable that is held on its bound.

        That last move upsets the rows a little, so a second try allows for what the first left.
        """
        model, scales, interior = self.iterate.model, self.iterate.scales, self._interior
        self._landed = replace(step, d=0.0 * step.d)
        problem, c, x = self._problem, model.c.copy(), model.point.x
        room = np.minimum(x - problem.variables.lb, problem.variables.ub - x)
        for _ in range(2):
            direction = interior.direction(self._gradient, c, 0.0 * interior.gaps)
            step = Step(direction.x, *interior.active_multipliers(direction), False, c.size)
            held = step.bound_multipliers * (abs(step.d) > _LANDING * room)
            point = evaluate_step(problem, model, replace(step, bound_multipliers=held))
            excess = excess_violation(model, scales, problem.options.catol, point.violations)
            if not excess > 0.0:
                break
            c += np.where(step.multipliers != 0.0, point.c, 0.0)
        is_as_good = excess <= 0.0 and point.f <= model.point.f + self._aim
        kind = Kind.OBJECTIVE if is_as_good and point.is_defined() else None
        return Trial(model, step, point, scales.violation(point), kind)

    def _move(self, found: Candidate, last: Model, step: Step) -> None:
        """Bring the interior point, the Hessian and the signs of progress up to the new model."""
        model, interior, search = self.iterate.model, self._interior, self._search
        interior.move(found.direction, found.gaps, found.lengths, self._barrier)
        interior.units = grown_units(interior.units, model.point.x)
        search.violation = found.violation
        self._note_progress(found)
        if self._restoration is not None and not self._restoration.has_succeeded:
            return
        if self._restoration is not None:
            interior.recentre(self._barrier)
        y = interior.multipliers
        self._gradient = model.g - y @ model.A
        if self._restoration is not None:
            self._restoration, search.filter.entries = None, []
            self._hessian = self._new_hessian(y)
            return
        change, step = self._gradient - (last.g - y @ last.A), replace(step, multipliers=y)
        self._hessian = self._curvature.updated(
            self._hessian, last, model, self.iterate.scales, step, change
        )
        is_jammed = interior.gaps.dot(interior.duals) > _JAMMED * interior.units.f * found.gaps.size
        if is_jammed and not search.is_nearly_feasible:
            self._restoration = Restoration(interior, search, self._curvature)

    def _note_progress(self, found: Candidate) -> None:
        """A step must halve the violation or the barrier, or lower f; far out, just move on."""
        violation, f, barrier = self._records
        has_gained = found.point.f < f - self._aim or self._barrier < 0.5 * barrier
        has_moved = found.lengths[0] * self._length(found.direction.x) > CENTRAL_STEP
        has_gained = has_gained if self._search.is_nearly_feasible else has_moved
        if has_gained or found.violation < 0.5 * violation:
            self._idle, self._records = 0, (found.violation, found.point.f, self._barrier)
        else:
            self._idle += 1

    def _softest(self) -> Array:
        """Return moves along which a gain would show, by one step of inverse iteration."""
        model, sizes, system = self.iterate.model, self.iterate.scales.x, self._interior.system
        multipliers, at_bounds = self._interior.active_multipliers()
        pulls = [
            model.g - multipliers @ model.A - at_bounds,
            (model.point.x - self._problem.variables.start) / sizes**2,
            generic_vector(sizes.size) / sizes,
        ]
        moves = [system.solve(np.append(pull, 0.0 * model.c))[: sizes.size] for pull in pulls]
        return np.nan_to_num(np.transpose(moves))
