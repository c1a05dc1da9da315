"""A refusal, before allocating, of problems that would exhaust memory."""

import os
from pathlib import Path

# Copies alive at once, here and in the QP backend, of the Hessian and of a Jacobian or a scan.
_SQUARE_COPIES = 12
_ROW_COPIES = 8
_ALWAYS_AVAILABLE = 2**28


def require_memory(n: int, rows: int = 0, samples: int = 0) -> None:
    """Raise MemoryError unless n variables, the rows and the sampled values fit."""
    needed = 8 * (_SQUARE_COPIES * n * n + _ROW_COPIES * (rows * n + samples))
    if needed > _ALWAYS_AVAILABLE and needed > (installed := _installed_memory()):
        raise MemoryError(
            f"ftr is a dense method: {n:,} variables, {rows:,} constraint rows and {samples:,} "
            f"sampled values need about {needed / 1e9:,.0f} GB of memory, and there are "
            f"{installed / 1e9:,.0f} GB. Make the problem or q smaller, or use a sparse "
            "solver such as IPOPT."
        )


def _installed_memory() -> int:
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows cannot be asked this way
        return 32 * 2**30
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (ValueError, OSError):  # not in a container, or in one without a limit
        return physical
