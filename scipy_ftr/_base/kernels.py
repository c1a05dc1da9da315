"""The array operations of the inner loop.

On a small problem an operation costs what its call costs, and a direct call of BLAS costs a third
of NumPy's. BLAS refuses empty arrays, hence the guards.
"""

from collections.abc import Callable
from functools import lru_cache
from math import inf, nan
from typing import Any

import numpy as np
from scipy.linalg.blas import dasum, daxpy, ddot, dger, dscal, idamax

from .arrays import Array, read_only

# NumPy converts a Python float anew in each call, which costs more than the arithmetic.
HALF, ONE, MINUS_ONE, TWO = (read_only(np.array(value)) for value in (0.5, 1.0, -1.0, 2.0))

# These two are so frequent that they go unguarded. `scaled(factor, scratch)` may overwrite.
dot: Callable[[Array, Array], float] = ddot
scaled: Callable[[float, Array], Array] = dscal


def largest(values: Array) -> float:
    """The largest entry, or 0 if that is larger; NaN if any entry is."""
    top = values.item(values.argmax()) if values.size else 0.0
    return 0.0 if top < 0.0 else top


def norm(vector: Array) -> float:
    """The infinity norm; NaN if any entry is."""
    if not vector.size:
        return 0.0
    return abs(vector.item(idamax(vector))) if dasum(vector) <= inf else nan


def is_nonzero(vector: Array) -> bool:
    return vector.size > 0 and dasum(vector) != 0.0


def is_finite(values: Array) -> bool:
    # The sum of finite values can overflow.
    return not values.size or dasum(values.ravel("K")) < inf or bool(np.isfinite(values).all())


def outer(column: Array, row: Array, factor: float = 1.0) -> Array:
    if not column.size:
        return np.zeros((0, row.size))
    return dger(factor, row, column).T


def raise_diagonal(entries: Array, n: int, amount: float) -> None:
    """Of an n by n matrix, given as the contiguous vector of its `entries`."""
    daxpy(_ones(n), entries, n, amount, 0, 1, 0, n + 1)


@lru_cache(maxsize=32)
def _ones(n: int) -> Array:
    return read_only(np.ones(n))


def rows_of(matrix: Array) -> list[Array]:
    """Iterating over an array is slower, as it ends with an exception."""
    return list(map(matrix.__getitem__, range(len(matrix))))


def stacked(parts: list[Any]) -> Any:
    """`np.concatenate`, without the copy where a lone part follows an empty one or none."""
    if len(parts) == 1 or (len(parts) == 2 and not len(parts[0])):
        return parts[-1]
    return np.concatenate(parts)
