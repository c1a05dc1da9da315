"""The SQP on a fit, whose Jacobian gives its curvature, its lengths and its basis."""

import numpy as np

from .._base.arrays import EPS, Array, generic_vector
from .._base.kernels import (
    dot,
    eigenpairs,
    euclidean,
    is_finite,
    largest,
    norm,
    outer,
    singular_triplets,
)
from .._base.matrices import Matrix, as_dense, as_sparse, is_sparse, plus_diagonal
from .._base.tolerances import CLEAR, FORWARD_STEP
from .._curvature.limited_memory import LimitedMemory
from .._curvature.model import Hessian
from .._curvature.newton import Newton
from .._engines.roster import Roster
from .._inputs.basis import Basis
from .._method.curvature import Curvature
from .._method.engine import Engine, Handover, Iterate, Stop
from .._probe.geometry import Geometry
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._problem.scales import Lengths, Scales, guessed_lengths
from .._step.region import Step
from .objective import SumOfSquares

_QUICK_FALL = 0.8  # of the cost in a step: below it Gauss-Newton does well (Fletcher and Xu)
_DAMPINGS = 0.6 ** np.arange(90)  # shares of one that would keep any step within the radius
_SKEW = 1e5  # a condition of J, from which J'J leaves a step too few digits
_TELLING_MOVES = (0.01, 0.03, 0.1)  # of x; the first seldom leaves too few distinct changes
_SLIGHT = 1e-4  # of the guessed curvature, from which a limited memory starts beside J'J


class FitCurvature(Curvature):
    """It is J'J, and a secant estimate of the remainder wherever that has predicted better."""

    is_newton, needs_multipliers = True, False

    def __init__(self, problem: Problem, objective: SumOfSquares) -> None:
        super().__init__(problem)
        self._objective = objective
        self._remainder: Array | None = None

    def choose_path(self, model: Model, sizes: Array) -> Model:
        assert model.residuals is not None
        is_dense = not (is_sparse(model.residuals.jacobian) or self._problem.options.sparse)
        return self._problem.go_dense(model) if is_dense else model

    def first(self, model: Model, scales: Scales, multipliers: Array) -> Hessian:
        self._remainder = None
        return Newton(self._gauss_newton(model), None)

    def updated(
        self, hessian: Hessian, last: Model, model: Model, scales: Scales, step: Step, change: Array
    ) -> Hessian:
        if step.relaxed:
            return super().updated(hessian, last, model, scales, step, change)
        assert model.residuals is not None
        assert last.residuals is not None
        known, d = self._gauss_newton(model), model.point.x - last.point.x
        of_rows = change - (model.g - last.g)
        is_bent = norm(of_rows * scales.x) > CLEAR * FORWARD_STEP * norm(model.g * scales.x)
        if model.basis is None and not is_sparse(known):
            scales.adopt(lengths_by_jacobian(self._problem, model, known))
            self._problem.differences.allow_for_rounding(_coarseness(model, scales.x))
        if self._problem.is_sparse:
            memory = hessian.remainder if isinstance(hessian, Newton) else None
            if memory is None and is_bent:
                memory = LimitedMemory(_SLIGHT * scales.f / scales.x**2)
            if memory is not None:
                memory.update(d, of_rows)
            return Newton(known, memory)
        y = model.g - model.residuals.pulls @ last.residuals.jacobian + of_rows
        has_predicted = self._learn_remainder(d, y, scales.x)
        is_slow = model.point.f > _QUICK_FALL * last.point.f
        is_used = is_bent or (is_slow and has_predicted)
        return Newton(known + self._remainder if is_used else known, None)

    def damped(
        self, hessian: Hessian, iterate: Iterate, last: Step | None, radius: float
    ) -> Hessian:
        """Add Levenberg and Marquardt's damping, until the step is about as long as the radius.

        A box alone would send each parameter that hardly matters to its edge, and onto a plateau.
        """
        model, sizes, whole = iterate.model, iterate.scales.x, hessian.whole()
        if not isinstance(whole, np.ndarray):
            return hessian
        known, g, free = whole, model.g, np.ones(sizes.size, bool)
        if last is not None and (model.c.size or self._problem.variables.bounded):
            free = last.bound_multipliers == 0.0
            if last.multipliers[model.point.c.size :].any():  # such rows change with each step
                return hessian
            g = g - last.multipliers[: model.point.c.size] @ model.A[: model.point.c.size]
        if not free.all():
            known, g, sizes = known[np.ix_(free, free)], g[free], sizes[free]
        if not g.any():
            return hessian
        values, vectors = eigenpairs(known * outer(sizes, sizes))
        slopes = (g * sizes).dot(vectors)
        dampings = euclidean(slopes) / radius * _DAMPINGS
        lengths = abs(vectors.dot(slopes[:, None] / (abs(values)[:, None] + dampings))).max(axis=0)
        if not lengths[at := int((lengths >= radius).argmax())] >= radius:
            return hessian
        return Newton(plus_diagonal(whole, dampings[at] / iterate.scales.x**2), None)

    def gradient_shift(self, model: Model, trial: Point) -> Array | None:
        fit, r = model.residuals, self._objective.known_residuals(trial.full)
        if fit is None or r is None:
            return None
        surprise = r - fit.values - fit.jacobian.dot(trial.x - model.point.x)
        return (surprise if fit.weights is None else fit.weights * surprise) @ fit.jacobian

    def _gauss_newton(self, model: Model) -> Matrix:
        assert model.residuals is not None
        return (as_sparse if self._problem.is_sparse else as_dense)(model.residuals.gram)

    def _learn_remainder(self, s: Array, y: Array, sizes: Array) -> bool:
        """Size it as NL2SOL does and update it by SR1. Say whether it predicted y better than 0."""
        S = np.zeros((s.size, s.size)) if self._remainder is None else self._remainder
        predicted, measured = dot(s, S.dot(s)), dot(s, y)
        if abs(predicted) > abs(measured):
            S = S * abs(measured / predicted)
        along = dot(s, error := y - S.dot(s))
        if abs(along) > FORWARD_STEP**0.5 * euclidean(s / sizes) * euclidean(error * sizes):
            S = updated if is_finite(updated := S + outer(error, error / along)) else S
        self._remainder = S
        return abs(measured - predicted) < abs(measured)


class FitRoster(Roster):
    def __init__(self, problem: Problem, objective: SumOfSquares) -> None:
        super().__init__(problem)
        self._objective, self._curvature = objective, FitCurvature(problem, objective)

    def smooth(self, start: Handover) -> Engine:
        """No Hessian from another point is as good as J'J at this one."""
        return super().smooth(start._replace(hessian=None))

    def remeasured(self, engine: Engine, step: Step, stop: Stop | None) -> Engine | None:
        model, scales = engine.iterate.model, engine.iterate.scales
        geometry = _basis_by_jacobian(self.problem, model, scales)
        if geometry is None or (anew := geometry.install(self.problem, model.point)) is None:
            return super().remeasured(engine, step, stop) if stop else None
        return self.smooth(Handover(anew, scales.remeasured(anew, geometry.lengths)))

    def _first_scales(self, model: Model) -> tuple[Model, Scales]:
        model = self._with_rounding_allowed_for(model)
        assert model.residuals is not None
        if self.problem.is_sparse:
            return super()._first_scales(model)
        guess = guessed_lengths(self.problem.variables).sizes(model.point.x)
        geometry = Geometry(lengths_by_jacobian(self.problem, model, model.residuals.gram))
        if self.problem.is_differenced and (coarseness := _coarseness(model, guess)) > _SKEW:
            self.problem.differences.allow_for_rounding(coarseness)
            model = self.problem.first_model(model.point, guess) or model
            geometry = Geometry(guessed_lengths(self.problem.variables))
        elif self.problem.is_differenced and largest(guess / geometry.lengths.floor) > _SKEW:
            model = geometry.install(self.problem, model.point) or model
        return model, Scales(model, geometry.lengths)

    def _with_rounding_allowed_for(self, model: Model) -> Model:
        """Look for a rounded model behind the data, if some difference has changed nothing."""
        problem, objective, fit, x = self.problem, self._objective, model.residuals, model.point.x
        assert fit is not None
        if objective.has_gradient or problem.rounding.is_coarse or fit.gram.diagonal().all():
            return model
        sizes = np.where(x, abs(x), guessed_lengths(problem.variables).floor)
        changes = np.zeros(0)
        for seed, length in enumerate(_TELLING_MOVES):
            move = length * sizes * generic_vector(x.size, seed)
            there = problem.evaluate(x + problem.inward(x, move), scan=False)
            if (r := objective.known_residuals(there.full)) is not None:
                changes = np.append(changes, r - fit.values)
                if objective.precision.conclude_from_changes(changes, norm(changes) / length):
                    break
        problem.rounding.allow_for(problem.differences)
        return (problem.rounding.is_coarse and problem.first_model(model.point, sizes)) or model


def lengths_by_jacobian(problem: Problem, model: Model, gram: Matrix) -> Lengths:
    """Cut each guessed length down to the move that changes the residuals by their largest term."""
    slopes, guess = np.sqrt(gram.diagonal()), guessed_lengths(problem.variables).floor
    each = slopes * abs(model.point.x)
    # The long differences of a rounded model cannot afford lengths that an offset has swollen.
    term = float(np.median(each)) if problem.rounding.is_coarse else largest(each)
    terms = max((2.0 * model.point.f) ** 0.5, term)
    return Lengths(np.fmin(guess, terms / slopes) if terms else guess)


def _coarseness(model: Model, sizes: Array) -> float:
    """Return the residuals over their change in a size, as their rounding blurs J by that much."""
    assert model.residuals is not None
    change = largest(np.sqrt(model.residuals.gram.diagonal()) * sizes)
    return (
        min(euclidean(model.residuals.values) / change, 1.0 / EPS) if change else 1.0 / FORWARD_STEP
    )


def _basis_by_jacobian(problem: Problem, model: Model, scales: Scales) -> Geometry | None:
    """Return coordinates in which the columns of J are orthonormal, if they are far from it now."""
    assert model.residuals is not None
    if problem.is_sparse or np.isfinite(problem.variables.own_bounds).any():
        return None
    sizes = scales.sizes(model.point.x)
    _, values, directions = singular_triplets(model.residuals.factor() * sizes)
    if not (values.size == sizes.size and values[0] > _SKEW * values[-1] > _SKEW * EPS * values[0]):
        return None
    axes = sizes[:, None] * directions.T * ((2.0 * model.point.f) ** 0.5 / values)
    x = model.point.full[problem.variables.free]
    basis = Basis(
        x, axes if model.basis is None else model.basis.matrix @ axes, np.zeros(x.size, bool)
    )
    return Geometry(Lengths(np.ones(x.size), basis.centre, abs(basis.inverse).dot(abs(x))), basis)
