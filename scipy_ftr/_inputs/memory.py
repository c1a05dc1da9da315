"""A refusal, before allocating, of problems that would exhaust memory."""

import os
from pathlib import Path

# Copies alive at once, here and in the QP backend, of the Hessian and of a Jacobian or a scan.
_SQUARE_COPIES = 12
_ROW_COPIES = 8
_BYTES_PER_ENTRY = 300  # of a sparse Jacobian, with its copies and its share of the factors
_ALWAYS_AVAILABLE = 2**28


def fits_densely(n: int, rows: int) -> bool:
    return _fits(_dense_bytes(n, rows, 0))


def require_memory(n: int, rows: int = 0, samples: int = 0) -> None:
    """Raise MemoryError unless dense matrices in n variables, and the sampled values, fit."""
    if not _fits(needed := _dense_bytes(n, rows, samples)):
        sizes = {"variables": n, "constraint rows": rows, "sampled values": samples}
        remedy = (
            "Make q or search_points smaller."
            if samples > n * (n + rows)
            else "Give sparse Jacobians, and leave out sparse=False, variant='paper' and any "
            "qp_solver that takes only dense matrices."
        )
        listed = " and ".join(f"{size:,} {name}" for name, size in sizes.items() if size)
        _refuse(f"Stored densely, {listed}", needed, remedy)


def require_sparse_memory(entries: int, of: str) -> None:
    """Raise MemoryError unless the sparse path has room for so many entries."""
    if not _fits(needed := _BYTES_PER_ENTRY * entries):
        remedy = "Make the problem smaller, or let each value depend on few variables."
        _refuse(f"The {entries:,} entries in {of}", needed, remedy)


def _refuse(what: str, needed: int, remedy: str) -> None:
    raise MemoryError(
        f"{what} need about {needed / 1e9:,.0f} GB of memory, and there are "
        f"{_installed_memory() / 1e9:,.0f} GB. {remedy}"
    )


def _dense_bytes(n: int, rows: int, samples: int) -> int:
    return 8 * (_SQUARE_COPIES * n * n + _ROW_COPIES * (rows * n + samples))


def _fits(needed: int) -> bool:
    return needed <= _ALWAYS_AVAILABLE or needed <= _installed_memory()


def _installed_memory() -> int:
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows cannot be asked this way
        return 32 * 2**30
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (ValueError, OSError):  # not in a container, or in one without a limit
        return physical
