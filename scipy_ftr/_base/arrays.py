"""Array types, and the conversion of what users pass and return."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPS = float(np.finfo(float).eps)


def plain_array(value: Any) -> NDArray[Any]:
    """Return `value` as an array in its own dtype. A tensor is parted from its gradient."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
    elif isinstance(value, list | tuple) and any(hasattr(item, "detach") for item in value):
        value = list(map(plain_array, value))
    return np.asarray(value)


def real_array(value: Any, what: str) -> Array:
    """Return a float64 copy of `value`, or raise an error that says why `what` is not one."""
    try:
        array = plain_array(value)
        kind = array.dtype.kind
        if kind in "fiu" or (kind == "c" and not array.imag.any()):
            return array.real.astype(float)
        if issparse(value):
            return real_array(value.toarray(), what)
        if kind == "O" and all(item is not None for item in array.flat):
            return array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must be a number or a regular array of numbers.") from error
    if kind == "c":
        raise ValueError(f"{what} is complex; take its real part or its absolute value.")
    if kind == "b":
        raise ValueError(f"{what} is boolean; use a difference such as a - b, not a >= b.")
    raise ValueError(f"{what} must be a number or an array of numbers, not {value!r}.")


@lru_cache(maxsize=32)
def generic_vector(size: int, seed: int = 0) -> Array:
    """Return a fixed vector, with entries of size 1/2 to 1, that has no symmetry."""
    phase: Any = (np.arange(1, size + 1) + 7.0 * seed) ** 2 * 0.6180339887498949 % 1.0
    return read_only(phase - (phase < 0.5))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Protect an array that is cached, and so shared between solves."""
    array.flags.writeable = False
    return array
