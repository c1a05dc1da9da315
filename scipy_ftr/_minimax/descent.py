"""The engine for hard minimax problems, which descends on the true maximum.

At each iterate the level is raised to the maximum that the final search finds, and a step must
lower that. The basis and the Hessian are measured afresh, in units of the error.
"""

from dataclasses import replace
from math import inf, nan

import numpy as np

from .._base.arrays import Array
from .._base.kernels import eigenpairs, euclidean, is_finite, norm, row_lengths
from .._base.tolerances import CENTRAL_STEP, TINY
from .._curvature.model import Hessian
from .._curvature.quasi_newton import QuasiNewton
from .._method.acceptance import judge
from .._method.engine import Bound, Handover, Iterate, Reason, Stop, Trial
from .._method.optimality import excess_violation, has_run_off
from .._method.progress import Progress
from .._method.steps import Subproblem, evaluate_step, linearization, second_order_rows
from .._probe.ellipsoid import Ellipsoid
from .._probe.geometry import Geometry
from .._problem.model import Model, Point
from .._problem.scales import Scales
from .._semi.rows import Active
from .._step.region import LEAST_CURVATURE, Step
from .fit import Fit
from .goal import BLURRED
from .peaks import at_maximum, closely_scanned, error_size, without_troughs

_CORRECTIONS = 3  # of one step; each costs a scan, and a fourth seldom helps
_GOOD, _POOR = 0.7, 0.25  # shares of its promise that a step delivers, as is customary
_SHRINK = 0.4  # of a rejected step; peaks move with x, so a half is often still too long
_LARGEST_RADIUS = 1e3  # in the ellipsoid's axes, and relative to the last step
_DAMPING = 0.1  # times the last gain: a curvature for the ripples that no row shows yet
_HELD = 10.0  # how much stiffer than the others the directions that rows hold count as
_NEAR = 0.3  # in the ellipsoid's axes, within which it changes too little to measure again
_SHORT_OF_BOUND = 0.99  # so that rounding cannot carry a step across
# A rounding, relative to the first error. Less is any function's own, and more is a warm start's.
_CANCELLING = 1e-12, 1e-4


def start_descent(
    fit: Fit, point: Point, scales: Scales, last: Ellipsoid | None
) -> "Descent | None":
    """Start at the point, unless its ellipsoid or its derivatives cannot be measured."""
    problem = fit.problem
    active = [Active(valley.side, valley.t, 0.0) for valley in point.scans[0].valleys]
    if not (point := closely_scanned(problem, point, active)).is_defined():
        return None
    if (ellipsoid := fit.ellipsoid(point := at_maximum(problem, point), last, scales)) is None:
        return None
    if problem.differences.scheme != "3-point":
        problem.differences.go_central(CENTRAL_STEP)
    problem.sharpen_scans()
    geometry = fit.geometry(point, ellipsoid, scales)
    if (model := without_troughs(geometry.install(problem, point))) is None:
        return None
    return Descent(fit, Handover(model, _scales_in(geometry, ellipsoid, model, scales)), ellipsoid)


class Descent:
    """The model's basis is that of the `ellipsoid`, which is centred at its point."""

    first_radius = 1.0
    wants_audit = True

    def __init__(self, fit: Fit, start: Handover, ellipsoid: Ellipsoid) -> None:
        self._fit, self._problem, self.ellipsoid = fit, fit.problem, ellipsoid
        scales = start.scales
        self.iterate = Iterate.first(start.model, scales, fit.problem.options)
        self._progress = Progress(fit.problem)
        damping = np.diag(_DAMPING * _error_size(scales) / scales.x**2)
        self._hessian: Hessian = start.hessian or QuasiNewton(damping, is_guess=False)
        self._travel = 0.0  # since the ellipsoid was measured, in its axes and in the error's size

    def propose(self, radius: float) -> Step:
        return self._subproblem(radius).solve(linearization(self.iterate.model))

    def stop_test(self, step: Step, radius: float) -> Stop | None:
        iterate = self.iterate
        reason = self._progress.reason(iterate, step, radius, is_start=False)
        if has_run_off(self._problem, iterate):
            reason = Reason.UNBOUNDED
        if reason in (Reason.CONVERGED, Reason.STALLED) and self._fit.runaway.is_spent:
            return Stop(Reason.STALLED, is_final=True)
        return reason and self._progress.stop(reason)

    def try_step(self, step: Step, radius: float) -> Trial:
        """Try the step, and corrections of it that have rows wherever the error has peaked."""
        problem, iterate = self._problem, self.iterate
        sizes, promised = iterate.scales.sizes(iterate.model.point.x), self._within_bounds(step)
        best = trial = self._judged(promised, promised)
        for _ in range(_CORRECTIONS):
            if (trial.kind and trial.ratio > _GOOD) or not trial.point.is_defined():
                break
            values = problem.row_values(trial.point, iterate.model.rows)
            iterate.model, values = problem.with_valleys_of(
                trial.point, iterate.model, values, sizes
            )
            if not is_finite(values):
                break
            rows = second_order_rows(iterate.model, trial.step.d, values)
            if (corrected := self._subproblem(radius).solve(rows)).relaxed and not step.relaxed:
                break
            last, trial = trial, self._judged(self._within_bounds(corrected), promised)
            if trial.kind and (best.kind is None or trial.ratio > best.ratio):
                best = replace(trial, corrected=True)
            if not trial.point.standing()[0] < last.point.standing()[0]:
                break
        return best

    def advance(self, trial: Trial, radius: float) -> float | None:
        fit, old, point = self._fit, self.iterate, at_maximum(self._problem, trial.point)
        ellipsoid = self.ellipsoid
        if not self._is_near(point) and (anew := fit.ellipsoid(point, ellipsoid, old.scales)):
            ellipsoid, self._travel = anew, 0.0
        geometry = fit.geometry(point, ellipsoid, old.scales)
        if (moved := self._next_model(point, trial, geometry)) is None:
            return None
        model, last = moved
        if ellipsoid.is_curved and self._is_feasible():
            fit.runaway.note(point)
        self._progress.note_acceptance(old, replace(trial, point=point))
        self._progress.forget_surprises()  # which were of the old basis
        radius = _next_radius(trial, radius, norm(trial.step.d / old.scales.x))
        scales, self.ellipsoid = _scales_in(geometry, ellipsoid, model, old.scales), ellipsoid
        self.iterate = Iterate.first(model, scales, self._problem.options)
        self._hessian = QuasiNewton(
            self._measured_hessian(last, trial.step, radius), is_guess=False
        )
        return radius

    def reject(self, trial: Trial, radius: float) -> float:
        self._progress.note_rejection(self.iterate, trial)
        return _SHRINK * min(radius, norm(trial.step.d / self.iterate.scales.x))

    def handover(self) -> Handover:
        return Handover(self.iterate.model, self.iterate.scales, self._hessian)

    def bound(self) -> Bound | None:
        """Along a curved or an endless valley, many gains that are too small to see can add up."""
        is_blurred = self.ellipsoid.is_curved and self.is_limited_by_rounding()
        return Bound(inf, 0.0) if is_blurred or self._fit.runaway.is_spent else None

    def is_limited_by_rounding(self) -> bool:
        rounding, point = self.ellipsoid.rounding, self.iterate.model.point
        low, high = (share * abs(self.iterate.scales.first_f) for share in _CANCELLING)
        return low < rounding < high and rounding > BLURRED * error_size(point, 0.0, 0.0)

    def _subproblem(self, radius: float) -> Subproblem:
        rejected = self._progress.rejections > 0
        return Subproblem(self._problem, self.iterate, radius, self._hessian, None, rejected)

    def _is_near(self, point: Point) -> bool:
        """Count the step to this point, and say whether the ellipsoid can serve there too."""
        move = (point.x - self.iterate.model.point.x) / self.iterate.scales.x
        self._travel += euclidean(move[:-1]) if self.ellipsoid.is_curved else 0.0
        self._travel += abs(move.item(-1)) * move.size**0.5
        return self._travel < _NEAR and not np.isfinite(self._problem.variables.own_bounds).any()

    def _next_model(self, point: Point, trial: Trial, new: Geometry) -> tuple[Model, Model] | None:
        """Return the models at the point and before the step, in the new geometry if it has one."""
        problem, basis, before = self._problem, new.basis, trial.model.basis
        assert basis is not None
        assert before is not None
        last = replace(trial.model, A=trial.model.A @ (before.inverse @ basis.matrix))
        problem.use_basis(basis)
        sizes = new.fit_differences(problem, basis.centre)
        model = problem.next_model(
            point.moved_to(basis.centre), sizes, last, trial.step.multipliers
        )
        if (model := without_troughs(model)) is None:
            problem.use_basis(before)
            return None
        return model, last

    def _measured_hessian(self, last: Model, step: Step, radius: float) -> Array:
        """Measure the Lagrangian's Hessian, make it positive, and damp it while steps gain much."""
        point, scales = self.iterate.model.point, self.iterate.scales
        sizes, size = scales.x, _error_size(scales)
        H = np.zeros((sizes.size, sizes.size))
        if not step.relaxed:
            H[:-1, :-1] = self._fit.hessian(point, last, step.multipliers, self.ellipsoid, size)
        if H.any():
            H = _made_positive(H, last.A[step.multipliers != 0.0] * sizes)
        gain = min(abs(last.point.f - point.f) / size, 1.0)
        damping = size * max(min(_DAMPING * gain / radius**2, _DAMPING), LEAST_CURVATURE)
        return (H + damping * np.eye(sizes.size)) / np.outer(sizes, sizes)

    def _judged(self, step: Step, promised: Step) -> Trial:
        """Judge by the true maximum, which is looked for closely only if the step would pass."""
        problem, model = self._problem, self.iterate.model
        trial = self._judged_at(point := evaluate_step(problem, model, step), step, promised)
        if trial.kind is None:
            return trial
        found = closely_scanned(problem, point, model.active_rows(step.multipliers)[0])
        if problem.best.lowest is point:
            problem.best.lowest = found if found.is_defined() else None
        return self._judged_at(found, step, promised)

    def _judged_at(self, point: Point, step: Step, promised: Step) -> Trial:
        iterate, rho0 = self.iterate, self._problem.options.rho0
        if not point.is_defined():
            return Trial(iterate.model, step, point, nan)
        raised = at_maximum(self._problem, point)
        if raised.f >= iterate.model.point.f and self._is_feasible():
            return Trial(iterate.model, step, point, iterate.scales.violation(raised))
        return replace(judge(iterate, self._hessian, raised, step, promised, rho0), point=point)

    def _is_feasible(self) -> bool:
        """Judge by the scans alone, since the level's rows may show rounding."""
        model, catol = self.iterate.model, self._problem.options.catol
        return excess_violation(model, self.iterate.scales, catol, model.point.violations) <= 0.0

    def _within_bounds(self, step: Step) -> Step:
        """Shorten a step that crosses a bound which the basis hides from the QP."""
        variables, model = self._problem.variables, self.iterate.model
        x, basis = model.point.x, model.basis
        if not (
            variables.bounded and (crossed := variables.crossed(variables.clip(x + step.d))).any()
        ):
            return step
        assert basis is not None
        own, move = basis.to_x(x)[crossed], basis.matrix.dot(step.d)[crossed]
        lb, ub = (bound[crossed] for bound in variables.own_bounds)
        share = _SHORT_OF_BOUND * ((np.where(move > 0.0, ub, lb) - own) / move).min()
        return replace(step, d=share * step.d, bound_multipliers=0.0 * step.d)


def _scales_in(geometry: Geometry, ellipsoid: Ellipsoid, model: Model, old: Scales) -> Scales:
    """Return the scales of a geometry that is in use. The measured noise stays."""
    scales = old.remeasured(model, geometry.lengths)
    scales.usual_slopes = scales.first_magnitudes  # they are small, but only as the error is
    noise = scales.noise
    if old.noise.at is not None:
        noise = old.noise._replace(at=model.point.x, variation=0.0, shortest_step=0.0)
    # The rows of a modulus may not show its rounding.
    scales.adopt_noise(noise._replace(objective=ellipsoid.rounding), model)
    return scales


def _error_size(scales: Scales) -> float:
    return float(scales.lengths.floor[-1] / scales.x.size**0.5)


def _made_positive(H: Array, active: Array) -> Array:
    """Add curvature where it changes the step least, which is along the `active` gradients."""
    held = active * (_HELD / (row_lengths(active)[:, None] + TINY))
    root = np.linalg.cholesky(np.eye(len(H)) + held.T @ held)
    values, vectors = eigenpairs(np.linalg.solve(root, np.linalg.solve(root, H).T))
    factor: Array = np.nan_to_num(root @ vectors * np.sqrt(np.maximum(values, 0.0)))
    return factor @ factor.T


def _next_radius(trial: Trial, radius: float, length: float) -> float:
    if trial.ratio < _POOR:
        radius = 0.5 * length
    elif trial.ratio > _GOOD:
        radius = max(radius, 2.0 * length)
    return np.float64(min(radius, _LARGEST_RADIUS, _LARGEST_RADIUS * length))
