"""Calls into the user's code."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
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
        convert: Callable[[Any, str], Any] = real_array,
    ) -> None:
        self.fun, self.args, self.what, self.convert = fun, args, what, convert
        errors = errors or np.geterr()
        self.errors = None if _HARMLESS.issuperset(errors.values()) else errors

    @property
    def is_of_a_constraint(self) -> bool:
        return "constraint" in self.what

    def call(self, x: Array, *w: Any) -> Array:
        """Not `__call__`, and with no unpacking where none is needed: both are slower."""
        rest = w + self.args
        try:
            if self.errors is None:
                value = self.fun(x.copy(), *rest) if rest else self.fun(x.copy())
            else:
                with np.errstate(**self.errors):
                    value = self.fun(x.copy(), *rest)
        except StopIteration as stop:
            raise _UserStopIteration(stop) from stop
        if type(value) is np.ndarray and value.dtype is x.dtype:
            return value.copy()
        if isinstance(value, float):
            return np.array(value)
        if x.dtype.kind == "c":  # a complex step
            return np.array(value, complex)
        try:
            return self.convert(value, self.what)
        except ValueError as error:
            if isinstance(value, tuple | list) and len(value) == 2:
                hint = "If the function returns its derivative too, pass jac=True."
                raise ValueError(f"{error} {hint}") from None
            raise


class _UserStopIteration(Exception):
    """Carries a user's StopIteration past the loops and maps that would take it for their end."""


class ReleasingStopIteration(AbstractContextManager[None]):
    """Goes round all work with a `UserFunction`, and gives the user their StopIteration back.

    It is a class because a generator cannot raise one.
    """

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, _UserStopIteration):
            (stop,) = error.args
            raise stop from stop.__cause__
