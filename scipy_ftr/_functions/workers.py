"""The `workers` option: a map over processes that ends with the call."""

import multiprocessing
import os
import pickle
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@contextmanager
def worker_map(workers: Any) -> Iterator[Map]:
    """The built-in `map` for a serial run, the user's own map, or that of a new pool."""
    if callable(workers):
        yield partial(_explaining_map, workers)
    elif workers in (None, 1):
        yield map
    else:
        count = (os.cpu_count() or 1) if workers == -1 else int(workers)
        context: Any = _RecordingContext()
        # Ctrl-C is for the parent alone, which then ends the workers.
        pool = ProcessPoolExecutor(count, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))

        def in_chunks(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
            tasks = list(items)
            pickle.dumps(function)  # fails here, and not in one of the pool's threads
            # Not pool.map: it cancels futures on an error, and before Python 3.12 ending the
            # workers then breaks the pool's own clean-up.
            size = 1 + len(tasks) // (4 * count)
            chunks = [
                pool.submit(_apply, function, tasks[start : start + size])
                for start in range(0, len(tasks), size)
            ]
            return [value for chunk in chunks for value in chunk.result()]

        try:
            yield partial(_explaining_map, in_chunks)
        except BaseException:
            for process in context.processes:
                if process.pid is not None:
                    process.terminate()
            raise
        finally:
            pool.shutdown()


def _apply(function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    return [function(item) for item in items]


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


def _explaining_map(
    mapper: Map, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterable[Any]:
    try:
        return list(mapper(function, items))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        # Threads and Dask take functions that pickle cannot, so only the same failure is blamed.
        try:
            pickle.dumps(function)
        except type(error) as again:
            if str(again) == str(error):
                raise ValueError(
                    f"workers needs functions and args that can be pickled ({error}). Define "
                    "them at the top level of a module, not as lambdas or inside functions, "
                    "or pass the map of a thread pool or a Dask executor."
                ) from error
        except (pickle.PicklingError, AttributeError, TypeError):
            pass
        raise
