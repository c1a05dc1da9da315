"""A problem that would exhaust memory is refused before anything is allocated."""

from contextlib import suppress
from pathlib import Path, PurePosixPath

# The copies that are alive at once, here and in the QP backend, as tracemalloc counts them.
_SQUARE_COPIES = 12  # of the Hessian
_ROW_COPIES = 8  # of a Jacobian or a scan
_BYTES_PER_ENTRY = 300  # of a sparse Jacobian, with its copies and its share of the factors
_ALWAYS_AVAILABLE = 2**28  # bytes; the system is not asked about a problem that needs less


class Memory:
    """The memory that a solve may use: `limit` bytes, or else what the process can get."""

    def __init__(self, limit: float | None) -> None:
        self._limit = limit

    def fits_densely(self, n: int, rows: int) -> bool:
        return self._fits(_dense_bytes(n, rows, 0))

    def require_dense(self, n: int, rows: int = 0, samples: int = 0) -> None:
        """Raise MemoryError unless dense matrices in n variables, and the sampled values, fit."""
        if not self._fits(needed := _dense_bytes(n, rows, samples)):
            sizes = {"variables": n, "constraint rows": rows, "sampled values": samples}
            remedy = (
                "Make q or search_points smaller."
                if samples > n * (n + rows)
                else "Give sparse Jacobians, and leave out sparse=False, variant='paper' and any "
                "qp_solver that takes only dense matrices."
            )
            listed = " and ".join(f"{size:,} {name}" for name, size in sizes.items() if size)
            raise self._refusal(f"Stored densely, {listed}", needed, remedy)

    def require_sparse(self, entries: int, of: str) -> None:
        """Raise MemoryError unless the sparse path has room for so many entries."""
        if not self._fits(needed := _BYTES_PER_ENTRY * entries):
            remedy = "Make the problem smaller, or let each value depend on few variables."
            raise self._refusal(f"The {entries:,} entries in {of}", needed, remedy)

    def _fits(self, needed: int) -> bool:
        return (self._limit is None and needed <= _ALWAYS_AVAILABLE) or needed <= self._available()

    def _available(self) -> float:
        if self._limit is None:
            import psutil  # only large problems need it

            self._limit = min([psutil.virtual_memory().total, *cgroup_limits(Path("/"))])
        return self._limit

    def _refusal(self, what: str, needed: int, remedy: str) -> MemoryError:
        return MemoryError(
            f"{what} need about {needed / 1e9:,.3g} GB of memory, and the limit is "
            f"{self._available() / 1e9:,.3g} GB. {remedy} To try anyway, raise the option "
            "max_memory, which is in bytes."
        )


def cgroup_limits(root: Path) -> list[int]:
    """Return the memory limits of this process's control groups and their ancestors, on Linux."""
    limits = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"  # versions 1 and 2
            own = PurePosixPath(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # it is hidden, or says "max"
                    path = root / "sys/fs/cgroup" / controllers / folder / name
                    limits.append(int(path.read_text()))
    return limits


def _dense_bytes(n: int, rows: int, samples: int) -> int:
    return 8 * (_SQUARE_COPIES * n * n + _ROW_COPIES * (rows * n + samples))
