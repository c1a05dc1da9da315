"""Reading `hess` and `hessp`, in the forms that trust-constr takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array, real_array
from .._base.matrices import Matrix, real_matrix
from .._evaluator.evaluator import Evaluator
from .options import warn_ignored

Product = Callable[[Array], Array]  # v -> Hv

_OBJECTIVE = "the objective"


class GivenHessian:
    """It maps x, or (x, v) for a constraint, to a matrix or a `Product`."""

    def __init__(
        self,
        evaluator: Evaluator,
        hess: Any,
        args: tuple[Any, ...],
        of: str,
        is_product: bool = False,
    ) -> None:
        self.what = f"The {'product with the ' * is_product}Hessian of {of}"
        self._evaluator, self._is_product = evaluator, is_product
        self._is_counted = of == _OBJECTIVE
        self._call = evaluator.wrap(hess, args, self.what, _matrix_or_operator).call

    def __call__(self, x: Array, *weights: Array) -> Matrix | Product:
        if self._is_product:
            return lambda v: self._vector(self._counted(x, v.copy()), x.size)
        found, n = self._counted(x, *weights), x.size
        if n == 1 and isinstance(found, np.ndarray) and found.size == 1:
            return found.reshape(1, 1)
        if found.shape != (n, n):
            raise ValueError(
                f"{self.what} has shape {found.shape}; it needs {(n, n)}, a row and a column for "
                "each variable. For a diagonal one, use scipy.sparse.diags."
            )
        if not isinstance(found, LinearOperator):
            return found
        matvec = self._evaluator.wrap(found.matvec, (), self.what).call
        return lambda v: self._vector(matvec(v), n)

    def _counted(self, x: Array, *more: Array) -> Any:
        self._evaluator.nhev += self._is_counted
        return self._call(x, *more)

    def _vector(self, product: Any, n: int) -> Array:
        product = real_array(product, self.what).ravel()
        if product.size != n:
            raise ValueError(
                f"{self.what} has {product.size} entries; it needs one for each of the {n} "
                "variables."
            )
        return product


def read_objective_hessian(
    evaluator: Evaluator, hess: Any, hessp: Any, args: tuple[Any, ...]
) -> GivenHessian | None:
    """Read the objective's Hessian. As in SciPy, `hess` goes before `hessp`."""
    if isinstance(hess, np.ndarray | LinearOperator) or issparse(hess):  # a constant one
        return GivenHessian(evaluator, lambda _: hess, (), _OBJECTIVE)
    for name, given in (("hess", hess), ("hessp", hessp)):
        if is_function(given):
            return GivenHessian(evaluator, given, args, _OBJECTIVE, is_product=name == "hessp")
        if not asks_for_estimate(given):
            warn_ignored(f"ftr ignores {name}, which is not a function.", RuntimeWarning)
    return None


def is_function(hess: Any) -> bool:
    return callable(hess) and not isinstance(hess, HessianUpdateStrategy | LinearOperator | type)


def asks_for_estimate(hess: Any) -> bool:
    return hess is None or isinstance(hess, HessianUpdateStrategy | str)


def _matrix_or_operator(value: Any, what: str) -> Any:
    return value if isinstance(value, LinearOperator) else real_matrix(value, what)
