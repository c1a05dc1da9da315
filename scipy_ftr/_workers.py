"""The `workers` option: a map over processes that ends with the call."""

import multiprocessing
import pickle
import signal
from collections.abc import Callable, Iterable, Iterator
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
        # Ctrl-C is for the parent alone, which then ends the workers.
        count = None if workers == -1 else int(workers)
        pool = multiprocessing.Pool(count, signal.signal, (signal.SIGINT, signal.SIG_IGN))
        try:
            yield partial(_explaining_map, pool.map)
        finally:
            pool.terminate()
            pool.join()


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
