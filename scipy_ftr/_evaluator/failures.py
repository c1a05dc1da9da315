"""Exceptions that pickle would break or alter on their way back from a worker.

Pickle rebuilds an exception by calling its class with its `args`, which fails, or gives another
message, if the class has an `__init__` of its own.
"""

import pickle
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any


class Failure:
    """This stands in for the value of a task that raised such an exception."""

    def __init__(self, error: Exception) -> None:
        self._traceback = "".join(traceback.format_exception(error))
        self._parts: bytes | None = None
        with suppress(Exception):  # an attribute may be a lock, or the class a local one
            self._parts = pickle.dumps((type(error), error.args, vars(error)))

    @staticmethod
    def catching(task: Callable[[Any], Any], item: Any) -> Any:
        """Run a task in a worker. Exceptions that pickle keeps whole are left to the pool."""
        try:
            return task(item)
        except Exception as error:
            if _survives_pickling(error):
                raise
            return Failure(error)

    def raise_or_repeat(self, task: Callable[[Any], Any], item: Any) -> Any:
        """Raise the exception again. If its parts could not be sent, run the task here instead."""
        if self._parts is None:
            return task(item)
        kind, args, attributes = pickle.loads(self._parts)
        error = kind.__new__(kind, *args)
        error.args = args
        vars(error).update(attributes)
        raise error from RuntimeError(f"In a worker:\n{self._traceback}")


def _survives_pickling(error: Exception) -> bool:
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        return False
    return type(copy) is type(error) and str(copy) == str(error)
