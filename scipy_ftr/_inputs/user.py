"""Calls into the user's code."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array, real_array

# Stands for +inf in an inequality, which is satisfied but cannot be differenced.
HUGE = 1e150
_HARMLESS = frozenset(("ignore", "warn"))


class UserFunction:
    """A function that gets a private copy of x and returns an array of our own.

    The solver runs with NumPy's floating-point warnings off, since NaN at a trial point is an
    ordinary event. A caller who asked for more than warnings has that back in their own code.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        what: str,
        errors: Mapping[str, Any] | None = None,
    ) -> None:
        self.fun, self.args, self.what = fun, args, what
        errors = errors or np.geterr()
        self.errors = None if _HARMLESS.issuperset(errors.values()) else errors

    def call(self, x: Array, *w: Any) -> Array:
        """Not `__call__`, and with no unpacking where none is needed: both are slower."""
        rest = w + self.args
        if self.errors is None:
            value = self.fun(x.copy(), *rest) if rest else self.fun(x.copy())
        else:
            with np.errstate(**self.errors):
                value = self.fun(x.copy(), *rest)
        if type(value) is np.ndarray and value.dtype is x.dtype:
            return value.copy()
        if isinstance(value, float):
            return np.array(value)
        if x.dtype.kind == "c":  # a complex step
            return np.array(value, complex)
        return real_array(value, self.what)
