"""Robust losses rho(z), of the squared residuals z, each with its first two derivatives."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .._base.arrays import Array, real_array

Derivatives = tuple[Array, Array, Array]


def _soft_l1(z: Array) -> Derivatives:
    root = np.sqrt(1.0 + z)
    return 2.0 * z / (root + 1.0), 1.0 / root, -0.5 / root**3


def _huber(z: Array) -> Derivatives:
    root, is_inlier = np.sqrt(np.maximum(z, 1.0)), z <= 1.0
    return np.where(is_inlier, z, 2.0 * root - 1.0), 1.0 / root, -0.5 * ~is_inlier / root**3


def _cauchy(z: Array) -> Derivatives:
    return np.log1p(z), 1.0 / (1.0 + z), -1.0 / (1.0 + z) ** 2


def _arctan(z: Array) -> Derivatives:
    return np.arctan(z), 1.0 / (1.0 + z * z), -2.0 * z / (1.0 + z * z) ** 2


_NAMED: dict[str, Callable[[Array], Derivatives] | None] = {
    "linear": None,
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": _cauchy,
    "arctan": _arctan,
}


class Loss:
    """The cost is the sum of scale**2 rho(r**2 / scale**2) / 2, as in SciPy."""

    def __init__(self, loss: Any, scale: Any) -> None:
        if not (callable(loss) or (isinstance(loss, str) and loss in _NAMED)):
            raise ValueError(f"loss must be a function or one of {list(_NAMED)}, not {loss!r}.")
        if not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
            raise ValueError(f"f_scale must be a positive number, not {scale!r}.")
        self._rho, self._scale = loss if callable(loss) else _NAMED[loss], float(scale)

    def cost(self, r: Array) -> float:
        if self._rho is None:
            return 0.5 * r.dot(r).item()
        return float(0.5 * self._scale**2 * self._derivatives(r)[0].sum())

    def weights(self, r: Array) -> tuple[Array, Array] | None:
        """Return the cost's slope over r and its curvature in each residual, unless both are 1."""
        if self._rho is None:
            return None
        _, first, second = self._derivatives(r)
        return first, first + 2.0 * second * (r / self._scale) ** 2

    def _derivatives(self, r: Array) -> Array:
        assert self._rho is not None
        values = real_array(self._rho((r / self._scale) ** 2), "The value of loss")
        if values.shape != (3, r.size):
            raise ValueError(
                f"loss returned shape {values.shape}; it needs {(3, r.size)}: rho(z) and its "
                "first two derivatives."
            )
        return values
