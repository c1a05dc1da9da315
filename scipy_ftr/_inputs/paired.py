"""``jac=True``: one function that returns a value and its derivative, as two functions."""

from collections.abc import Callable
from typing import Any

import numpy as np


def split_pair(
    fun: Callable[..., Any], what: str, varying: int = 1
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return the value and the derivative, which costs no call where the value was last asked for.

    `what` names `fun` in errors. Only its first `varying` arguments, x or (x, w), may change.
    """
    pair = _Pair(fun, what, varying)
    return pair.value, pair.derivative


class _Pair:
    def __init__(self, fun: Callable[..., Any], what: str, varying: int) -> None:
        self._fun, self._what, self._varying = fun, what, varying
        self._last: tuple[object, Any] = (None, None)  # one attribute, so threads cannot tear it

    def value(self, *arguments: Any) -> Any:
        return self._call(arguments)[0]

    def derivative(self, *arguments: Any) -> Any:
        place, derivative = self._last
        if place is None or place != self._place(arguments):
            return self._call(arguments)[1]
        return derivative

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": (None, None)}

    def _call(self, arguments: tuple[Any, ...]) -> Any:
        place = self._place(arguments)  # first, as the function may write into its arguments
        both = self._fun(*arguments)
        if not (isinstance(both, tuple | list) and len(both) == 2):
            raise ValueError(
                f"With jac=True, {self._what} must return the pair (value, derivative), not "
                f"{both!r:.60}. Return both, or leave jac out."
            )
        self._last = place, both[1]
        return both

    def _place(self, arguments: tuple[Any, ...]) -> object:
        """Return a key for the arguments, unless they are symbols such as `certify` passes."""
        varying = arguments[: self._varying]
        if not all(type(each) in (np.ndarray, np.float64) for each in varying):
            return None
        return [(each.shape, each.tobytes()) for each in varying]
