"""A call in a process of its own, which can be stopped in compiled code and has its own peak."""

import multiprocessing
import resource
import sys
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

# A child of the fork server starts quickly, and does not inherit this process's peak memory.
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["scipy_ftr", "scipy.ndimage", "scipy.signal"])


def isolated(function, *args, seconds=None):
    """``function(*args)``. Raises `multiprocessing.TimeoutError` once `seconds` have passed."""
    with _CONTEXT.Pool(1) as pool:
        return pool.apply_async(function, args).get(seconds)


def unless_killed(function, *args):
    """``function(*args)``, or None if its process dies, as at a limit on its CPU time."""
    with ProcessPoolExecutor(1, _CONTEXT) as pool:
        try:
            return pool.submit(function, *args).result()
        except BrokenProcessPool:
            return None


def peak_megabytes():
    """The most resident memory that this process has held."""
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6
