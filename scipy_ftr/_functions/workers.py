"""The `workers` option: a map over processes that ends with the call."""

import io
import multiprocessing
import os
import pickle
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.pool import Pool, ThreadPool
from multiprocessing.reduction import ForkingPickler
from typing import Any

import numpy as np

from .._inputs.user import ReleasingStopIteration, UserFunction

Task = Callable[[Any], Any]
Map = Callable[[Task, Iterable[Any]], Iterable[Any]]

_REMEDY = "or pass the map of a thread pool or a Dask executor."


class worker_map(ExitStack):
    """Gives the built-in `map` for a serial run, and else a map over the user's pool or ours."""

    def __init__(self, workers: Any) -> None:
        super().__init__()
        self._workers = workers

    def __enter__(self) -> Map:  # type: ignore[override]
        workers = self._workers
        self.push(ReleasingStopIteration())
        if callable(workers):
            owner = getattr(workers, "__self__", None)
            is_pool = isinstance(owner, Pool | ProcessPoolExecutor)
            return _Spreader(workers, is_pool and not isinstance(owner, ThreadPool))
        if workers in (None, 1):
            return map
        count = (os.cpu_count() or 1) if workers == -1 else int(workers)
        return _Spreader(self.enter_context(_own_pool(count)), by_pickle=True)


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
                if not all(function.is_of_a_constraint for function in functions):
                    raise ValueError(*error.args) from error.__cause__
                self._kept_here.update(functions)
        return [task(item) for item in items]

    def _spread(self, task: Task, items: list[Any]) -> list[Any]:
        if self._by_pickle:
            _pickled(task)  # fails here, and not in one of the pool's threads
            return list(self._map(_Parcel(task), items))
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
    """NumPy's error settings belong to a thread, so a worker does not have the solver's."""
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
        return _unpack, (_pickled(self._task),)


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
    """Those that a task calls, found as pickle would find them."""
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


@contextmanager
def _own_pool(count: int) -> Iterator[Map]:
    context: Any = _RecordingContext()
    # Ctrl-C is for the parent alone, which then ends the workers.
    pool = ProcessPoolExecutor(count, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))

    def in_chunks(task: Task, items: Iterable[Any]) -> Iterable[Any]:
        # Not pool.map: it cancels futures on an error, and before Python 3.12 ending the
        # workers then breaks the pool's own clean-up.
        items = list(items)
        size = 1 + len(items) // (4 * count)
        try:
            chunks = [
                pool.submit(_apply, task, items[start : start + size])
                for start in range(0, len(items), size)
            ]
            return [value for chunk in chunks for value in chunk.result()]
        except BrokenProcessPool as error:
            raise BrokenProcessPool(
                "One of the workers died. Either a function crashed it, or the script lacks "
                "`if __name__ == '__main__':` round its work, which macOS and Windows need."
            ) from error

    try:
        yield in_chunks
    except BaseException:
        for process in context.processes:
            if process.pid is not None:
                process.terminate()
        raise
    finally:
        pool.shutdown()


def _apply(task: Task, items: list[Any]) -> list[Any]:
    return [task(item) for item in items]


class _RecordingContext:
    """The default context, keeping its processes so that busy ones can be ended.

    `multiprocessing.Pool` can end them, but waits for ever on one that has died.
    """

    def __init__(self) -> None:
        self._context = multiprocessing.get_context()
        self.processes: list[Any] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def Process(self, *args: Any, **kwargs: Any) -> Any:
        self.processes.append(process := self._context.Process(*args, **kwargs))
        return process
