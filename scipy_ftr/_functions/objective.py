"""The objective: its values and its gradient, with their shapes checked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.kernels import eigenpairs, euclidean, rows_of
from .._base.matrices import Matrix, as_dense, scaled
from .._base.tolerances import FORWARD_STEP, SUM_ROUNDING, TINY
from .._evaluator.evaluator import Evaluator
from .._evaluator.sentinels import Sentinels
from .._inputs.hessians import GivenHessian
from .._inputs.paired import split_pair
from .differences import Stencil

_MOST_ENTRIES = 5e7  # of a Jacobian that is worth a dense copy


@dataclass
class Residuals:
    """The residuals of a fit at a point, and their Jacobian in the solver's coordinates."""

    values: Array
    jacobian: Matrix
    pulls: Array  # the slope of the cost in each
    weights: Array | None  # its curvature in each, unless that is 1

    @cached_property
    def gram(self) -> Matrix:
        """This is the Gauss-Newton matrix J'J."""
        J = self.jacobian
        return J.T @ (J if self.weights is None else scaled(J, self.weights))

    def rounding(self, magnitudes: Array) -> float:
        """Return the error in the cost, if each residual is off by the rounding of its terms."""
        error = SUM_ROUNDING * float(np.sqrt(self.gram.diagonal()).dot(magnitudes))
        return error * (euclidean(self.pulls) / self.pulls.size**0.5 + error)

    def cost_error(self, error: float) -> float:
        """Return the error in the cost, if each residual is off by that much at random."""
        return error * (euclidean(self.pulls) + error)

    def factor(self) -> Array:
        """Return an R with R'R = J'J. It is from J itself if the product would lose too much."""
        gram = as_dense(self.gram)
        lengths = np.sqrt(gram.diagonal()) + TINY
        values, vectors = eigenpairs(gram / lengths / lengths[:, None])
        if values[0] > FORWARD_STEP * values[-1] or np.prod(self.jacobian.shape) > _MOST_ENTRIES:
            return np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * lengths
        J = self.jacobian if self.weights is None else scaled(self.jacobian, np.sqrt(self.weights))
        return np.asarray(np.linalg.qr(as_dense(J), "r"))


class Objective:
    """The objective and its gradient, whose calls are counted as SLSQP counts them."""

    is_scalar = True  # if not, it is a cost of residuals, and those are what is differenced
    residuals: Residuals | None = None  # at the last gradient

    def __init__(
        self,
        evaluator: Evaluator,
        fun: Any,
        jac: Any,
        args: tuple[Any, ...],
        hess: GivenHessian | None = None,
        what: str = "The value of the objective",
    ) -> None:
        if not callable(fun):
            raise TypeError(f"The objective must be callable, not {fun!r}.")
        if jac is True:  # only in a direct call: minimize splits such a function itself
            fun, jac = split_pair(fun, "the objective")
        self._evaluator, self.hess = evaluator, hess
        function = evaluator.wrap(fun, args, what)
        function.may_stay_here = False
        self._fun, self.precision, self.sentinels = function.call, function.precision, Sentinels()
        self.beside: Callable[[Array], Array] | None = None  # gives a point very near another
        self._jac = None
        if callable(jac):
            gradient = evaluator.wrap(jac, args, "The gradient")
            self._jac, gradient.precision.is_settled = gradient.call, True  # none asks for it
        self.has_gradient = self._jac is not None
        self.admits: Callable[[Array], bool] | None = None  # where it does not, the value is NaN
        self._last_run: Array | None = None

    def run_at(self, x: Array) -> None:
        """See that the last call was at x, for the sake of a model that keeps its state."""
        if not self._ran_last_at(x):
            self.value(x)

    def leave_at(self, x: Array, f: float) -> None:
        """Leave a model that keeps its state at the answer, where its value was f.

        One whose inner solver starts from its last run needs a second to forget a distant probe.
        """
        is_unsettled = not self._ran_last_at(x) and abs(self.value(x) - f) > 0.0
        if is_unsettled and self._evaluator.has_calls_left:
            self.value(x)

    def _ran_last_at(self, x: Array) -> bool:
        return x is self._last_run or np.array_equal(x, self._last_run)  # type: ignore[arg-type]

    def value(self, x: Array) -> float:
        """Return the value, which is NaN wherever the function has failed, however it says so."""
        if self.admits is not None and not self.admits(x):
            return np.nan
        value = self._returned(x)
        if value.real > self.sentinels.ceiling and self._is_failure(x, value):
            return np.nan
        return value

    def _is_failure(self, x: Array, value: float) -> bool:
        def beside() -> float:
            assert self.beside is not None
            near = self.beside(x)
            return self._returned(near) if self.admits is None or self.admits(near) else np.nan

        return x.dtype.kind == "f" and self.sentinels.is_failure(value, beside)

    def _returned(self, x: Array) -> float:
        self._evaluator.count_objective()
        self._last_run = x
        value = self._fun(x)
        if value.size != 1:
            raise ValueError(
                "The user-provided objective function must return a scalar value, not shape "
                f"{value.shape}. If it returns the gradient too, pass jac=True."
            )
        return value.item()

    def values(self, points: Array) -> Array:
        """Evaluate at each row of `points`, on the workers if there are any."""
        evaluator = self._evaluator
        if evaluator.map is map:
            return np.array([self.value(x) for x in rows_of(points)], points.dtype)
        values = np.full(len(points), np.nan, points.dtype)
        at = [i for i, x in enumerate(points) if self.admits is None or self.admits(x)]
        evaluator.count_objective(len(at))
        self._last_run = None
        values[at] = [value.item() for value in evaluator.map(self._fun, rows_of(points[at]))]
        return values

    def differenced_gradient(self, f: float, stencil: Stencil) -> Array:
        """Return the gradient as a Jacobian of one row."""
        return stencil.jacobian(lambda points: self.values(points)[:, None], np.array([f]))

    def given_gradient(self, x: Array) -> Array | None:
        self._evaluator.njev += 1
        if self._jac is None:
            return None
        given = self._jac(x)
        if given.ndim > 1 and given.size != max(given.shape):
            raise ValueError(
                f"The gradient has shape {given.shape}; jac must return a vector with an entry for "
                f"each of the {x.size} variables. If it has a row for each term, add them up."
            )
        gradient = given.ravel()
        if gradient.size < x.size:
            raise ValueError(
                f"The gradient has {gradient.size} entries; jac must return one for each of "
                f"the {x.size} variables."
            )
        return gradient[: x.size]  # SLSQP ignores a surplus, and working programs have one


@dataclass(slots=True)
class Companion:
    """An objective that is to be differenced too, and its gradient once that has been done."""

    value: Callable[[Array], float]
    f: float
    gradient: Array | None = None
