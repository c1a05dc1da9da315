"""The evaluator calls the user's functions, counts the calls and enforces the limits on them."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from math import inf
from traceback import walk_tb
from typing import Any
from weakref import WeakSet

import numpy as np

from .._base.arrays import real_array
from .._base.status import Status
from .memory import Memory
from .user import ReleasingStopIteration, UserFunction
from .workers import Map, Task, worker_map


class LimitReached(BaseException):
    """The next call would exceed `maxfev` or `maxtime`.

    It is no `Exception`, because the solver catches those while it learns how to call a function.
    """

    def __init__(self, status: Status) -> None:
        self.status = status


def is_from_user(error: BaseException) -> bool:
    """Say whether an exception came out of the user's code, and so through the evaluator."""
    frames = walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__package__") == __package__ for frame, _ in frames)


class Evaluator(ExitStack):
    """The gate to the user's code for one solve, which runs inside ``with evaluator:``.

    In that block the workers are alive, and NumPy's floating-point warnings are off, since NaN at
    a trial point is an ordinary event. The limits hold only inside `limited`, so that the first
    point is always evaluated and the last can always be reported.
    """

    def __init__(
        self,
        maxfev: float = inf,
        maxtime: float = inf,
        max_memory: float | None = None,
        workers: Any = None,
        batch_size: int | None = None,
    ) -> None:
        super().__init__()
        self.nfev = self.njev = self.nhev = 0  # of the objective
        self.memory = Memory(max_memory)
        self.map: Map = map
        self._maxfev, self._workers, self._errors = maxfev, workers, np.geterr()
        self._deadline = time.monotonic() + maxtime if maxtime < inf else None
        self._is_limited, self.batch_size = False, batch_size
        self._functions: WeakSet[UserFunction] = WeakSet()

    def __enter__(self) -> "Evaluator":
        self.push(ReleasingStopIteration())
        if self._workers not in (None, 1):
            self._spread = self.enter_context(worker_map(self._workers))
            self.map = self._map_over_workers
        self.enter_context(np.errstate(all="ignore"))
        return self

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Evaluator, ()  # a worker gets neither the limits nor the pool

    def wrap(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        what: str,
        convert: Callable[[Any, str], Any] = real_array,
    ) -> UserFunction:
        """Return `fun` in the form in which the solver calls it. `what` names it in errors."""
        check = None if self._deadline is None else self._check_time
        self._functions.add(function := UserFunction(fun, args, what, self._errors, convert, check))
        return function

    def catch(self, exceptions: tuple[type[Exception], ...]) -> None:
        """From now on, take these exceptions to mean that a function has no value at a point."""
        for function in self._functions if exceptions else ():
            function.catch = exceptions

    @contextmanager
    def limited(self) -> Iterator[None]:
        """Let any call in this block raise `LimitReached`."""
        self._is_limited = True
        try:
            yield
        finally:
            self._is_limited = False

    @property
    def has_calls_left(self) -> bool:
        return self.nfev < self._maxfev

    def count_objective(self, calls: int = 1) -> None:
        """Count calls that are about to be made. One is held back, for the last call at res.x."""
        if self._is_limited:
            if self.nfev + calls >= self._maxfev:
                raise LimitReached(Status.CALL_LIMIT)
            self._check_time()
        self.nfev += calls

    def stop(self, status: Status) -> None:
        """End the run for a limit that the caller keeps, if limits hold now."""
        if self._is_limited:
            raise LimitReached(status)

    def notify(self, callback: Callable[[Any], Any], record: Any) -> None:
        """Call the user's callback, with the caller's NumPy settings and not the solver's."""
        with np.errstate(**self._errors):
            callback(record)

    def _check_time(self) -> None:
        if self._is_limited and self._deadline is not None and time.monotonic() >= self._deadline:
            raise LimitReached(Status.TIME_LIMIT)

    def _map_over_workers(self, task: Task, items: Iterable[Any]) -> Iterable[Any]:
        """Run a batch to its end, since a pool's threads could not pass on `LimitReached`."""
        self._check_time()
        was_limited, self._is_limited = self._is_limited, False
        try:
            values = list(self._spread(task, items))
        finally:
            self._is_limited = was_limited
        # What the workers' copies learn of a function's precision stays with them.
        if isinstance(function := getattr(task, "__self__", None), UserFunction):
            for value in values:
                if not function.precision.is_settled and value.dtype.kind == "f":
                    function.precision.note(value, value)
        return values
