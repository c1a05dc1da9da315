"""A single call of a user's function."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .._base.arrays import Array

_HARMLESS = frozenset(("ignore", "warn"))


class UserFunction:
    """A function that gets a private copy of x, and whose value is copied and converted.

    `Evaluator.wrap` makes it. If the caller's NumPy settings, `errors`, ask for more than a
    warning, they are put back for the length of the call. `check` runs before each call.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        what: str,
        errors: Mapping[str, Any],
        convert: Callable[[Any, str], Any],
        check: Callable[[], None] | None,
    ) -> None:
        self.fun, self.args, self.what = fun, args, what
        self._convert, self._check = convert, check
        self._errors = None if _HARMLESS.issuperset(errors.values()) else errors

    @property
    def is_of_a_constraint(self) -> bool:
        return "constraint" in self.what

    def call(self, x: Array, *w: Any) -> Array:
        """Call the function. `__call__` would be slower, and so would needless unpacking."""
        if self._check is not None:
            self._check()
        rest = w + self.args
        try:
            if self._errors is None:
                value = self.fun(x.copy(), *rest) if rest else self.fun(x.copy())
            else:
                with np.errstate(**self._errors):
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
            return self._convert(value, self.what)
        except ValueError as error:
            if isinstance(value, tuple | list) and len(value) == 2:
                hint = "If the function returns its derivative too, pass jac=True."
                raise ValueError(f"{error} {hint}") from None
            raise


class _UserStopIteration(Exception):
    """Carries a user's StopIteration past the loops and maps that would take it for their end."""


def users_exception(error: BaseException) -> BaseException:
    """Return the exception that the user will get in place of this one."""
    return error.args[0] if isinstance(error, _UserStopIteration) else error


class ReleasingStopIteration(AbstractContextManager[None]):
    """Gives the user their StopIteration back, at the end of a block that calls their functions.

    It is a class because a generator cannot raise one.
    """

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, _UserStopIteration):
            (stop,) = error.args
            raise stop from stop.__cause__
