"""A cost that keeps the residuals and the Jacobian which it is made of."""

from collections import deque
from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array
from .._base.kernels import is_finite, rows_of
from .._base.matrices import Matrix, Sparse, as_dense, as_sparse, entries, real_matrix
from .._base.status import Status
from .._evaluator.evaluator import Evaluator
from .._functions.differences import Stencil
from .._functions.grouped import ColumnGroups
from .._functions.objective import Objective, Residuals
from .._inputs.bounds import Variables
from .losses import Loss

_KEPT = 3  # points whose residuals may still be wanted: an iterate, a trial and its correction
_LEAST_WEIGHT = 0.1  # of a residual's slope; an outlier's own curvature may be 0 or negative


class SumOfSquares(Objective):
    """Its `calls` leave out those for differences, as SciPy's do, and stop at `most_calls`."""

    is_scalar = False

    def __init__(
        self,
        evaluator: Evaluator,
        functions: tuple[Callable[..., Any], Callable[..., Any] | None],
        loss: Loss,
        variables: Variables,
        sparsity: Sparse | None,
        most_calls: float = inf,
    ) -> None:
        super().__init__(evaluator, functions[0], None, (), what="The value of fun")
        self.loss, self._variables, self._sparsity = loss, variables, sparsity
        self.calls, self._most_calls, self._size = 0, most_calls, -1
        self._recent: deque[tuple[bytes, Array]] = deque(maxlen=_KEPT)
        self._groups: ColumnGroups | None = None
        self.has_gradient = functions[1] is not None
        if functions[1] is not None:
            self._jac = evaluator.wrap(functions[1], (), "The Jacobian of fun", _read_matrix).call

    def known_residuals(self, x: Array) -> Array | None:
        key = x.tobytes()
        return next((r for place, r in self._recent if place == key), None)

    def residuals_at(self, x: Array) -> Array:
        if (r := self.known_residuals(x)) is None:
            self._returned(x)
        return self._recent[-1][1] if r is None else r

    def leave_at(self, x: Array, f: float) -> None:
        """SciPy does not promise a last call at the answer, so none is spent on that."""

    def given_gradient(self, x: Array) -> Array | None:
        self._evaluator.njev += 1
        if self._jac is None:
            return None
        r, J = self.residuals_at(x), self._jac(x)
        if J.shape != (r.size, x.size):
            if J.ndim > 2 or min(r.size, x.size) > 1 or np.prod(J.shape) != r.size * x.size:
                raise ValueError(
                    f"The Jacobian of fun has shape {J.shape}; it needs {(r.size, x.size)}, a row "
                    "for each residual and a column for each variable."
                )
            J = as_dense(J).reshape(r.size, x.size)
        if not is_finite(entries(J)):
            return np.full(x.size, np.nan)  # so that it is differenced
        return self._linearized(r, self._variables.restrict(J)).pulls @ J

    def differenced_gradient(self, f: float, stencil: Stencil) -> Array:
        r = self.residuals_at(self._variables.expand(stencil.x))
        if self._sparsity is None or self._variables.basis is not None:
            J: Matrix = stencil.jacobian(self._many, r)
        else:
            self._groups = self._groups or self._column_groups(self._sparsity)
            J = self._groups.jacobian(stencil, self._many, r)
        return (self._linearized(r, J).pulls @ J)[None]

    def _linearized(self, r: Array, J: Matrix) -> Residuals:
        if (weights := self.loss.weights(r)) is None:
            self.residuals = Residuals(r, J, r, None)
        else:
            first, second = weights
            self.residuals = Residuals(r, J, first * r, np.maximum(second, _LEAST_WEIGHT * first))
        return self.residuals

    def _returned(self, x: Array) -> float:
        if self.calls >= self._most_calls:
            self._evaluator.stop(Status.CALL_LIMIT)
        self._evaluator.count_objective()
        self.calls, self._last_run = self.calls + 1, x
        self._recent.append((x.tobytes(), r := self._checked(self._fun(x))))
        return self.loss.cost(r)

    def _many(self, points: Array) -> Array:
        values = np.empty((len(points), self._size), points.dtype)
        at = [i for i, x in enumerate(points) if self.admits is None or self.admits(x)]
        if len(at) < len(points):
            values[:] = np.nan
        self._evaluator.count_objective(len(at))
        self._last_run = None
        for i, r in zip(at, self._evaluator.map(self._fun, rows_of(points[at])), strict=True):
            values[i] = self._checked(r)
        return values

    def _checked(self, r: Array) -> Array:
        if r.ndim != 1:
            if r.size != max(r.shape, default=1):
                raise ValueError(
                    f"fun returned shape {r.shape}; it must return a vector of residuals. If a "
                    "column was broadcast against a row, flatten both."
                )
            r = r.ravel()
        if r.size != self._size:
            if self._size >= 0 or not r.size:
                before = f"{self._size} residuals at x0 and " * (self._size >= 0)
                raise ValueError(
                    f"fun returned {before}{r.size} now; it must return the same number, and at "
                    "least one, at every x. Give a dropped point the residual 0."
                )
            self._size = r.size
        return r

    def _column_groups(self, sparsity: Sparse) -> ColumnGroups:
        if sparsity.shape[0] != self._size:
            raise ValueError(
                f"jac_sparsity has {sparsity.shape[0]} rows; it needs one for each of the "
                f"{self._size} residuals."
            )
        return ColumnGroups(self._variables.restrict(sparsity))


def _read_matrix(value: Any, what: str) -> Matrix:
    """An operator is read off by its products, a column at a time."""
    if not isinstance(value, LinearOperator):
        return real_matrix(value, what)
    return as_sparse(real_matrix(value @ np.eye(value.shape[1]), what))
