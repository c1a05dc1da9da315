"""The SQP engine: the paper's method, with the repairs that docs/algorithm.md explains."""

from dataclasses import replace
from math import inf

import numpy as np

from ..._base.arrays import Array
from ..._base.kernels import dot, is_finite, is_nonzero, norm
from ..._curvature.model import Hessian
from ..._method.acceptance import judge
from ..._method.curvature import Curvature
from ..._method.engine import Handover, Iterate, Kind, Reason, Stop, Trial
from ..._method.optimality import has_run_off
from ..._method.progress import Progress
from ..._method.steps import Subproblem, evaluate_step, held_rows, linearization, second_order_rows
from ..._problem.model import Model
from ..._problem.problem import Problem
from ..._step.region import LEAST_CURVATURE, Step
from .kink_signs import KinkWatch
from .radius import is_held_back_by_curvature, radius_after_acceptance, shrinkage

_SHORT = 1e-3  # in sizes: a step from which convergence should be superlinear
_UNBALANCED = 0.3  # of the gradient: multipliers that leave more of it are poor
_RESOLVED = LEAST_CURVATURE  # the relative change that a QP's solution can show


class SQP:
    """Each step solves a QP with a quasi-Newton or known Hessian, and is judged by the filter."""

    wants_audit = True

    def __init__(
        self, problem: Problem, start: Handover, curvature: Curvature, kinks: KinkWatch
    ) -> None:
        self._problem, self._curvature, self._kinks = problem, curvature, kinks
        self.iterate = Iterate.first(start.model, start.scales, problem.options)
        self.first_radius = problem.options.initial_tr_radius
        self._progress = Progress(problem)
        self._hessian = start.hessian or curvature.guess(start.scales)
        self._violation_hessian: Hessian | None = None  # while steps are relaxed
        self._last_step = start.guess  # its active set may serve again
        self._warm_step = start.guess  # its multipliers weight the first known Hessian
        self._valleys_may_move = False  # their movement's curvature has been offset at a fixed w
        self._last_length = inf

    def propose(self, radius: float) -> Step:
        if self._hessian.is_guess and self._curvature.is_newton:
            self._take_known_hessian(radius)
        step = self._subproblem(radius).solve(linearization(self.iterate.model))
        self._last_step = None if step.relaxed else step
        return step

    def stop_test(self, step: Step, radius: float) -> Stop | None:
        iterate = self.iterate
        if self._kinks.has_met_many:
            return Stop(Reason.STALLED, self._kinks.last, is_final=self._kinks.is_final)
        is_start = self._hessian.is_guess and self._last_length == inf
        reason = self._progress.reason(iterate, step, radius, is_start)
        if reason is not Reason.CONVERGED and has_run_off(self._problem, iterate):
            reason = Reason.UNBOUNDED
        return reason and self._progress.stop(reason, self._kinks.last)

    def try_step(self, step: Step, radius: float) -> Trial:
        trial = self._judged(step, step)
        if trial.point.is_defined() and (
            trial.kind is None
            or is_held_back_by_curvature(self.iterate, self._hessian, trial, radius)
        ):
            second = self._corrected(trial, radius)
            is_worse = (
                second and trial.kind and second.point.f > trial.point.f and second.h >= trial.h
            )
            trial = trial if second is None or is_worse else second
        return trial

    def advance(self, trial: Trial, radius: float) -> float | None:
        iterate, last, step, point = self.iterate, trial.model, trial.step, trial.point
        scales = iterate.scales
        sizes = scales.sizes(point.x)
        model = self._problem.next_model(
            point, sizes, last, step.multipliers, self._valleys_may_move
        )
        if model is None:
            return None
        if trial.kind is Kind.RESTORATION:
            iterate.filter.admit(trial.h, point.f / scales.f)
        if trial.kind is not Kind.OBJECTIVE and iterate.h > 0.0:
            iterate.filter.add(iterate.h, last.point.f / scales.f)

        length = norm((d := point.x - last.point.x) / scales.x)
        radius = radius_after_acceptance(iterate, self._hessian, trial, radius, length)
        if model.rows and 0.5 * self._last_length < length < _SHORT:
            self._problem.sharpen_scans()  # short steps shrink fast, unless rows miss their valleys
        self._last_length = length
        self._kinks.watch(trial, model, scales, self._progress.rejections > 0)
        self._progress.note_acceptance(iterate, trial)
        if length > scales.noise.shortest_step:
            model = self._learn(last, model, step, d)
        iterate.model, iterate.h = model, trial.h
        scales.follow(model, sizes)
        return radius

    def reject(self, trial: Trial, radius: float) -> float:
        self._progress.note_rejection(iterate := self.iterate, trial)
        return shrinkage(iterate, trial) * min(radius, norm(trial.step.d / iterate.scales.x))

    def handover(self) -> Handover:
        return Handover(self.iterate.model, self.iterate.scales, self._hessian)

    def bound(self) -> None:
        """The gain is left to be measured."""

    def _subproblem(self, radius: float) -> Subproblem:
        hessian = self._curvature.damped(self._hessian, self.iterate, self._last_step, radius)
        hessians, rejected = (hessian, self._violation_hessian), self._progress.rejections > 0
        return Subproblem(self._problem, self.iterate, radius, *hessians, rejected, self._guess())

    def _guess(self) -> Step | None:
        """Semi-infinite rows change between steps, so of those the violated ones are the guess."""
        step, model = self._last_step, self.iterate.model
        if step is None or not model.rows:
            return step
        if not (self._problem.is_sparse or self._curvature.is_newton):
            return None
        finite = model.point.c.size
        tight = (model.c <= 1e-10 * self.iterate.scales.groups[model.group])[finite:]
        return replace(step, multipliers=np.append(step.multipliers[:finite], 1e-30 * tight))

    def _take_known_hessian(self, radius: float) -> None:
        """Weight it with the multipliers of a QP with the guessed H, in which no row gets worse."""
        model, step = self.iterate.model, self._warm_step
        self._warm_step = None
        if step is None and self._curvature.needs_multipliers:
            step = self._last_step = self._subproblem(radius).exact(held_rows(linearization(model)))
        multipliers = np.zeros(model.c.size) if step is None else step.multipliers
        self._hessian = self._curvature.first(model, self.iterate.scales, multipliers)

    def _judged(self, step: Step, promised: Step) -> Trial:
        point = evaluate_step(self._problem, self.iterate.model, step)
        return judge(self.iterate, self._hessian, point, step, promised, self._problem.options.rho0)

    def _corrected(self, trial: Trial, radius: float) -> Trial | None:
        """Return the second-order correction of a step, if it is accepted."""
        model, step, point, scales = trial.model, trial.step, trial.point, self.iterate.scales
        values, length = self._problem.row_values(point, model.rows), norm(step.d / scales.x)
        surprise = values - model.c - model.A.dot(step.d)
        if trial.kind is None and not step.relaxed and (modelled := self._hessian.along(step.d)):
            rise = point.f - model.point.f - model.g.dot(step.d) - step.multipliers.dot(surprise)
            self._hessian.stiffen(float(2.0 * rise / modelled))
        shift = None if step.relaxed else self._curvature.gradient_shift(model, point)
        if point.scans and trial.h:
            sizes = scales.sizes(model.point.x)
            model, values = self._problem.with_valleys_of(point, model, values, sizes)
            self.iterate.model = model
        elif shift is None and not norm(surprise / scales.groups[model.group]) > _RESOLVED * length:
            return None  # the constraints did as the model said
        if not (
            is_finite(values) and (trial.h or is_nonzero(step.multipliers) or shift is not None)
        ):
            return None

        subproblem, rows = self._subproblem(radius), second_order_rows(model, step.d, values)
        rows = rows if shift is None else rows._replace(g=rows.g + shift)
        if (
            corrected := subproblem.solve(rows) if step.relaxed else subproblem.exact(rows)
        ) is None:
            return None
        # New semi-infinite rows can rightly turn the step anywhere; curvature alone cannot.
        change = norm((corrected.d - step.d) / scales.x)
        if not _RESOLVED * length < change < (inf if point.scans else length):
            return None
        second = self._judged(corrected, step)
        return None if second.kind is None else replace(second, corrected=True)

    def _learn(self, last: Model, model: Model, step: Step, d: Array) -> Model:
        """Update the Hessian to which the step's multipliers belong, and return the next model."""
        source, scales = self._curvature, self.iterate.scales
        change = step.multipliers @ last.A - model.weighted_gradient_of(step.multipliers)
        if step.relaxed:
            if source.is_newton:  # it is of the last point, and its multipliers are stale
                self._hessian = source.guess(scales)
            elif self._hessian.is_guess and (model.g - last.g).dot(d) > 0.0:
                self._hessian.update(d, model.g - last.g)
            hessian = self._violation_hessian or source.guess(scales, of_violation=True)
            self._violation_hessian = source.updated(hessian, last, model, scales, step, change)
        else:
            change += model.g - last.g
            is_weighted = source.is_whole and source.needs_multipliers
            if is_weighted and _has_poor_multipliers(last, model, scales.x, step):
                self._hessian = source.guess(scales)  # which loses nothing that steps have taught
            else:
                self._hessian = source.updated(self._hessian, last, model, scales, step, change)
            self._violation_hessian = None

        if model.reduction is None or (curvature := dot(d, change)) >= 0.0:
            return model
        # H cannot hold negative curvature, but the term that it offsets can be lessened.
        bent = model.reduction.dot(d)
        left = max(0.1, 1.0 + curvature / bent.dot(bent))
        self._valleys_may_move |= bool(left < 0.5)
        return replace(model, reduction=model.reduction * left**0.5)


def _has_poor_multipliers(last: Model, model: Model, sizes: Array, step: Step) -> bool:
    """Say whether the step's multipliers balance H d or the trust region as much as the gradient.

    A Hessian that is weighted with them would make the next ones larger still. That is no worry
    if they balance the gradient well at the `model` that the step has led to.
    """
    free, limit = step.bound_multipliers == 0.0, _UNBALANCED * norm(last.g * sizes)

    def imbalance(at: Model) -> float:
        return norm(((at.g - step.multipliers @ at.A) * sizes)[free])

    if not (imbalance(last) > limit and norm(step.d / sizes) > _SHORT):
        return False
    return bool(model.rows) or imbalance(model) > limit
