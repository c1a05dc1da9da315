"""A call in a process of its own, which can be stopped in compiled code and has its own peak."""

import multiprocessing
import resource
import sys

# A child of the fork server starts quickly, and does not inherit this process's peak memory.
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["scipy_ftr", "scipy.ndimage", "scipy.signal"])


def isolated(function, *args, seconds=None):
    """``function(*args)``. Raises `multiprocessing.TimeoutError` once `seconds` have passed."""
    with _CONTEXT.Pool(1) as pool:
        return pool.apply_async(function, args).get(seconds)


def peak_megabytes():
    """The most resident memory that this process has held."""
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6
