"""A pool of processes that lasts for one solve, and leaves nothing running behind it."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def own_pool(workers: int) -> Iterator[Callable[..., Iterable[Any]]]:
    """Give a map over that many processes, or over one for each usable core if it is -1."""
    count = _usable_cores() if workers == -1 else int(workers)
    context: Any = _RecordingContext()
    pool = ProcessPoolExecutor(count, context, signal.signal, (signal.SIGINT, _leave_to_parent))

    def in_chunks(task: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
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
            _end_with_descendants(process)
        raise
    finally:
        pool.shutdown()


def _usable_cores() -> int:
    """Count the cores that this process may run on, which a scheduler may have restricted."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _leave_to_parent(number: int, frame: object) -> None:
    """Ignore Ctrl-C in a worker. Unlike SIG_IGN, this is not inherited by programs that it runs."""


def _end_with_descendants(worker: Any) -> None:
    """End a worker, and any simulator that it has started."""
    import psutil  # only a solve that is cut short needs it

    if worker.pid is None:
        return
    descendants = []
    with suppress(psutil.Error):
        descendants = psutil.Process(worker.pid).children(recursive=True)
    worker.terminate()
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.terminate()


def _apply(task: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    return [task(item) for item in items]


class _RecordingContext:
    """This is the default context, but it keeps its processes so that busy ones can be ended.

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
