"""A function of (x, w) that always gets the same number of w, so that JAX compiles it once."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.matrices import is_sparse
from .user import UserFunction

JAX_BATCH = 256  # w: one call then costs little more than its dispatch, and a scan takes one or two


class Batched:
    """It pads the last batch with repeats. `axis` is that of w in what the function returns."""

    def __init__(self, function: UserFunction, size: int, axis: int) -> None:
        self.function, self._size, self._axis = function, size, axis
        self.what, self.precision = function.what, function.precision

    def call(self, x: Array, w: Array) -> Any:
        count, size = w.shape[-1], self._size
        padded = w[..., np.minimum(np.arange(-(-max(count, 1) // size) * size), count - 1)]
        parts = [
            self._checked(self.function.call(x, batch.copy()))
            for batch in np.split(padded, padded.shape[-1] // size, axis=-1)
        ]
        return np.concatenate(parts, self._axis).take(np.arange(count), self._axis)

    def _checked(self, values: Any) -> Any:
        if is_sparse(values) or values.ndim < -self._axis or values.shape[self._axis] != self._size:
            raise ValueError(
                f"{self.what} has shape {values.shape} for a batch of {self._size} values of w. "
                "With batch_size it must take an array of w, and return dense values for each."
            )
        return values
