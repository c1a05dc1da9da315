"""The goal of a fit is its cost, and its result has the fields of SciPy's `least_squares`."""

from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import eye

from .._base.arrays import EPS, Array
from .._base.kernels import is_finite, norm
from .._base.matrices import Matrix, as_dense, scaled
from .._base.status import Status
from .._base.tolerances import CENTRAL_STEP
from .._functions.differences import Neighbourhood
from .._functions.objective import Residuals
from .._problem.goal import Goal
from .._problem.model import Model
from .._problem.problem import Problem
from .._step.region import Step
from .covariance import Covariance, covariance
from .objective import SumOfSquares
from .roster import lengths_by_jacobian

_LEAST_UNIT = 1e-34  # of the first cost or of 1; a fit that tends to 0 slowly must end somewhere
_MOST_FOR_COV = 300  # sparse variables, past which a dense covariance costs more than the fit
_LIMITS = (Status.ITERATION_LIMIT, Status.CALL_LIMIT, Status.TIME_LIMIT)


class Cost(Goal):
    """The goal of a fit, for which `ftol` is relative to the cost, whatever its size."""

    least = 0.0
    problem: Problem

    def __init__(self, objective: SumOfSquares, gtol: float, needs_cov: bool) -> None:
        self._objective, self._gtol, self._needs_cov = objective, gtol, needs_cov
        self.covariance: Covariance | None = None

    def unit(self, value: float, first: float) -> float:
        return max(abs(value), _LEAST_UNIT * (min(1.0, abs(first)) or 1.0))

    def present(self, result: OptimizeResult, model: Model, step: Step) -> OptimizeResult:
        status, variables, x = Status(result.status), self.problem.variables, result.x
        result.cost, result.grad = float(result.fun), result.jac
        result.fun, result.jac = self._residuals_and_jacobian(model, status)
        del result["hess_inv"], result["nhev"]
        left = model.g - step.multipliers @ model.A - step.bound_multipliers
        left = left if model.basis is None else left @ model.basis.inverse
        result.optimality = norm(left)
        lb, ub = map(variables.with_fixed, variables.own_bounds)
        result.active_mask = np.where(x <= lb, -1, (x >= ub).astype(int))
        result.nfev, result.cov = self._objective.calls, None
        if status is Status.SOLVED:
            result.status = 1 if result.optimality < self._gtol else 2
            self._add_covariance(result, model, step)
        else:
            result.status = (
                0 if status in _LIMITS else -2 if status is Status.CALLBACK else -int(status)
            )
        return result

    def _residuals_and_jacobian(
        self, model: Model, status: Status
    ) -> tuple[Array | None, Matrix | None]:
        """As in SciPy, the Jacobian is weighted so that J'J is the curvature of a robust cost."""
        objective, variables, full = self._objective, self.problem.variables, model.point.full
        if (fit := model.residuals) is None:
            may_call = status is not Status.EXCEPTION
            return (objective.residuals_at if may_call else objective.known_residuals)(full), None
        J = fit.jacobian
        if model.basis is not None:
            J = as_dense(J) @ model.basis.inverse
        if (weights := objective.loss.weights(fit.values)) is not None:
            J = scaled(J, np.sqrt(np.maximum(weights[1], EPS)))
        if not variables.all_free:
            J = J @ eye(variables.total, format="csr")[variables.free]
        return fit.values, J

    def _weighted(self, fit: Residuals) -> Residuals:
        weights = self._objective.loss.weights(fit.values)
        return fit if weights is None else replace(fit, weights=np.maximum(weights[1], EPS))

    def _add_covariance(self, result: OptimizeResult, model: Model, step: Step) -> None:
        problem, fit = self.problem, model.residuals
        if fit is None or (problem.is_sparse and problem.n > _MOST_FOR_COV and not self._needs_cov):
            return
        # A basis stretches a redundant direction until its errors look like a slope.
        is_stretched = model.basis is not None
        if is_stretched:
            model = self._in_users_variables(model)
        is_differenced = not self._objective.has_gradient
        is_forward = is_differenced and problem.differences.scheme == "2-point"
        found = None if is_stretched and is_differenced else self._covariance(model, step)
        if found is None or (is_forward and found.unidentified.any()):
            # What forward differences cannot tell apart, central ones may.
            found = self._covariance(model := self._by_central_differences(model), step)
            result.jac = self._residuals_and_jacobian(model, Status.SOLVED)[1]
        self.covariance = found
        result.cov = found.scaled(result.cost)
        if found.unidentified.any():
            names = ", ".join(f"x[{i}]" for i in found.unidentified.nonzero()[0])
            result.message = f"{result.message.rstrip('.')}. The data do not determine {names}."

    def _covariance(self, model: Model, step: Step) -> Covariance:
        assert model.residuals is not None
        fit = self._weighted(model.residuals)
        return covariance(self.problem, model, step, fit, self._sizes(model))

    def _sizes(self, model: Model) -> Array:
        assert model.residuals is not None
        return lengths_by_jacobian(self.problem, model, model.residuals.gram).sizes(model.point.x)

    def _in_users_variables(self, model: Model) -> Model:
        assert model.basis is not None
        assert model.residuals is not None
        problem, inverse = self.problem, model.basis.inverse
        problem.use_basis(None)
        problem.differences.allow_for_rounding(1.0)
        fit = replace(model.residuals, jacobian=as_dense(model.residuals.jacobian) @ inverse)
        point = model.point.moved_to(model.point.full[problem.variables.free])
        return replace(model, point=point, A=as_dense(model.A) @ inverse, residuals=fit, basis=None)

    def _by_central_differences(self, model: Model) -> Model:
        differences, point = self.problem.differences, model.point
        if differences.scheme == "2-point":
            differences.go_central(CENTRAL_STEP)
        stencil = Neighbourhood(differences, point.x, self._sizes(model)).stencil()
        is_defined = is_finite(self._objective.differenced_gradient(point.f, stencil))
        return replace(model, residuals=self._objective.residuals) if is_defined else model
