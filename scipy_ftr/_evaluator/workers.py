"""The `workers` option spreads calls over processes or over the user's own pool."""

import io
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.pool import Pool, ThreadPool
from multiprocessing.reduction import ForkingPickler
from typing import Any

import numpy as np

from .failures import Failure
from .pool import own_pool
from .user import UserFunction

Task = Callable[[Any], Any]
Map = Callable[[Task, Iterable[Any]], Iterable[Any]]

_REMEDY = "or pass the map of a thread pool or a Dask executor."


@contextmanager
def worker_map(workers: Any) -> Iterator[Map]:
    """Give a map over the user's pool, or over that many processes of our own."""
    if callable(workers):
        owner = getattr(workers, "__self__", None)
        is_pool = isinstance(owner, Pool | ProcessPoolExecutor)
        yield _Spreader(workers, is_pool and not isinstance(owner, ThreadPool))
    else:
        with own_pool(workers) as mapper:
            yield _Spreader(mapper, by_pickle=True)


class _CannotSend(ValueError):
    """A function did not reach the workers."""


class _Spreader:
    """A map over workers. A constraint that cannot reach them runs here, as it does in SLSQP.

    `by_pickle` says that the map is known to send its function with the standard pickle.
    """

    def __init__(self, mapper: Map, by_pickle: bool) -> None:
        self._map, self._by_pickle = mapper, by_pickle
        self._kept_here: set[UserFunction] = set()

    def __call__(self, task: Task, items: Iterable[Any]) -> list[Any]:
        items = list(items)
        if not self._kept_here or self._kept_here.isdisjoint(_user_functions(task)):
            try:
                return self._spread(partial(_quietly, task), items)
            except _CannotSend as error:
                functions = _user_functions(task)
                if not all(function.may_stay_here for function in functions):
                    raise ValueError(*error.args) from error.__cause__
                self._kept_here.update(functions)
        return [task(item) for item in items]

    def _spread(self, task: Task, items: list[Any]) -> list[Any]:
        if self._by_pickle:
            _pickled(task)  # this fails here, and not in one of the pool's threads
            values = list(self._map(_Parcel(task), items))
            return [
                value.raise_or_repeat(task, item) if isinstance(value, Failure) else value
                for value, item in zip(values, items, strict=True)
            ]
        try:
            return list(self._map(task, items))
        except Exception as error:
            # Threads and Dask take what pickle cannot, so only the same failure is blamed.
            try:
                _pickled(task)
            except _CannotSend as refusal:
                if repr(refusal.__cause__) == repr(error):
                    raise
            raise


def _quietly(task: Task, item: Any) -> Any:
    """Run a task with NumPy's warnings off, since those settings belong to each thread."""
    with np.errstate(all="ignore"):
        return task(item)


def _pickled(task: Task) -> bytes:
    try:
        return bytes(ForkingPickler.dumps(task))
    except Exception as error:  # locks, pools and pointers each refuse in their own way
        raise _CannotSend(
            f"workers needs functions and args that can be pickled ({error}). Define them at the "
            f"top level of a module, not as lambdas or inside functions, {_REMEDY}"
        ) from error


class _Parcel:
    """A task that fails when it is called, if a worker cannot load it.

    A failure in the pool's own loading would kill the worker, and leave a `Pool` waiting for ever.
    """

    def __init__(self, task: Task) -> None:
        self._task = task

    def __call__(self, item: Any) -> Any:
        return self._task(item)

    def __reduce__(self) -> tuple[Callable[[bytes], Task], tuple[bytes]]:
        return _unpack, (_pickled(partial(Failure.catching, self._task)),)


def _unpack(data: bytes) -> Task:
    try:
        return pickle.loads(data)
    except Exception as error:
        return partial(_refuse, str(error))


def _refuse(reason: str, item: Any) -> None:
    raise _CannotSend(
        f"The workers cannot import a function or its args ({reason}). This happens to what is "
        "defined in a notebook, under `if __name__ == '__main__'`, or after the pool was started. "
        f"Move it to a module that they can import, {_REMEDY}"
    )


def _user_functions(task: Task) -> list[UserFunction]:
    """Return the functions that a task calls, found as pickle would find them."""
    found = []

    class Finder(pickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            if not isinstance(part, UserFunction):
                return None
            found.append(part)
            return part.what

    with suppress(Exception):  # the caller is about to report that
        Finder(io.BytesIO()).dump(task)
    return found
