"""A single call of a user's function."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .._base.arrays import Array, plain_array, real_array
from .precision import Precision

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
        self.precision = Precision()
        self.precision.is_settled = convert is not real_array  # it returns matrices
        self.catch: tuple[type[Exception], ...] = ()  # these exceptions mean that there is no value
        self.w_axis = -1  # of its values, if it is given an array of w
        self.may_stay_here = True  # in this process, if the workers cannot get it
        self._returns_jax = False
        self._last: tuple[Any, tuple[Any, ...]] | None = None  # a value, and the w that gave it

    @property
    def returns_jax(self) -> bool:
        return self._returns_jax or getattr(self.fun, "returns_jax", False)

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
        except self.catch:
            if self._last is None:
                raise
            return self._no_value(x, w)
        except StopIteration as stop:
            raise _UserStopIteration(stop) from stop
        if type(value) is np.ndarray and value.dtype is x.dtype:
            values = value.copy()
        elif isinstance(value, float):
            values = np.array(value)
        else:
            values = self._converted(value, x)
        if not self.precision.is_settled and x.dtype.kind == "f":
            self.precision.note(value, values)
        self._last = values, w
        return values

    def _converted(self, value: Any, x: Array) -> Any:
        if x.dtype.kind == "c":  # a complex step
            return plain_array(value).astype(complex)
        self._returns_jax |= is_from_jax(value)
        try:
            return self._convert(value, self.what)
        except ValueError as error:
            if isinstance(value, tuple | list) and len(value) == 2:
                hint = "If the function returns its derivative too, pass jac=True."
                raise ValueError(f"{error} {hint}") from None
            raise

    def _no_value(self, x: Array, w: tuple[Any, ...]) -> Any:
        """Return NaN in the shape of the last value, but for as many w as were given now."""
        assert self._last is not None
        values, earlier = self._last
        if not isinstance(values, np.ndarray):
            return values * np.nan
        shape = list(values.shape)
        if w and np.shape(w[0]) != np.shape(earlier[0]) and len(shape) >= -self.w_axis:
            shape[self.w_axis] = np.shape(w[0])[-1] if np.ndim(w[0]) else 1
        return np.full(shape, np.nan, x.dtype)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": self._last if self.catch else None}


def is_from_jax(value: Any) -> bool:
    return type(value).__module__.startswith("jax")


def is_tensor(value: Any) -> bool:
    return is_from_jax(value) or hasattr(type(value), "detach")


class _UserStopIteration(Exception):
    """It carries a user's StopIteration past the loops that would take it for their end."""


def users_exception(error: BaseException) -> BaseException:
    """Return the exception that the user will get in place of this one."""
    return error.args[0] if isinstance(error, _UserStopIteration) else error


class ReleasingStopIteration(AbstractContextManager[None]):
    """It gives the user their StopIteration back, at the end of a block that calls their functions.

    It is a class because a generator cannot raise one.
    """

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, _UserStopIteration):
            (stop,) = error.args
            raise stop from stop.__cause__
