"""Where to sample: the mesh scanned at each trial point, and the denser one searched last."""

from functools import lru_cache
from math import log, prod

import numpy as np

from ..._base.arrays import Array, generic_vector, read_only
from ..._inputs.options import Options
from ..._inputs.semi_infinite import MAX_POINTS, Spec
from .domain import Axis, Domain
from .line import Line
from .mesh import Cloud, Grid, Mesh, quasi_random_points
from .skeleton import Skeleton
from .valleys import Coordinates

MANY_VARIABLES = 15  # from which a constraint on a box is apt to ripple all over it
_LARGEST_GRID_DIMENSION = 3
_PAPER_CELLS = 100
_SCAN_CELLS = {1: 128, 2: 24, 3: 10}
_CELLS_PER_VARIABLE = {1: 8, 2: 40, 3: 40}  # n variables can shape about n ripples
_CELLS_PER_DECADE = {1: 24, 2: 4, 3: 1}
_CLOUD_POINTS = 2048
_GROWTH = 4  # in points, each time the scan is caught missing something
_LARGEST_CACHED = 10_000
_GOLDEN = 0.6180339887498949


def _default_search_size(p: int, vectorized: bool) -> int:
    if vectorized:
        return {1: 6_000, 2: 16_000}.get(p, 30_000)
    return 3_000 if p == 1 else 8_000


class Sampling:
    """The scan starts coarse, and grows towards the final search as that finds what it missed."""

    def __init__(
        self, domain: Domain, n: int, spec: Spec, options: Options, vectorized: bool
    ) -> None:
        self._axes, self._adaptive, q = domain.axes, options.refine, spec.q or options.q
        self._p = p = len(domain.axes)
        self._is_grid = p <= _LARGEST_GRID_DIMENSION
        self.search_size = options.search_points or _default_search_size(p, vectorized)
        self._largest_search = options.search_points or _GROWTH**3 * self.search_size
        self._searches, self._has_ripples = 0, p == 1 or n >= MANY_VARIABLES
        self._found = np.zeros((p, 0))
        self._cells = [q or self._default_cells(axis, n) for axis in domain.axes]
        if (size := prod(int(cells) + 1 for cells in self._cells)) > MAX_POINTS + 1:
            raise ValueError(
                f"q={q} makes a mesh of {size:,} points for the {p} dimensions of {spec.name}, "
                f"and the limit is {MAX_POINTS:,}. Lower q, or leave it out: the mesh adapts."
            )
        self.size = size

    def scan_mesh(self, skeleton_size: int | None) -> tuple[Mesh, Skeleton]:
        """Without a `skeleton_size`, the skeleton is the whole mesh."""
        if not self._is_grid:
            points = quasi_random_points(self._p, self.size, seed=0)
            cloud = Cloud(np.concatenate([points, self._found], axis=1))
            return cloud, Skeleton(cloud, skeleton_size)
        cells = tuple(map(int, self._cells))
        crowded = self._adaptive and self._has_ripples and not any(a.wide for a in self._axes)
        if self._found.size or self.size > _LARGEST_CACHED:
            return _scan_grid(cells, crowded, skeleton_size, self._found)
        return _usual_scan_grid(cells, crowded, skeleton_size)

    def search_mesh(self, active: list[Coordinates]) -> Mesh:
        """Return new points at each call, none of them the scan's but for the boundary."""
        self._searches += 1
        count = max(self.search_size, min(2 * self.size, MAX_POINTS))
        if not self._is_grid:
            return Cloud(quasi_random_points(self._p, count, seed=self._searches))
        per_axis = max(3, round(count ** (1 / self._p)))
        axes = [
            self._search_nodes(axis, per_axis, (self._searches + 0.3 * i) * _GOLDEN % 1.0)
            for i, axis in enumerate(self._axes)
        ]
        if self._p > 1:
            return Grid(axes)
        nodes = axes[0]
        pieces: list[Array | list[float]] = []
        start = 0
        for t in sorted({*self._found[0].tolist(), *(point[0] for point in active)}):
            if nodes[end := int(nodes.searchsorted(t))] != t:
                pieces += [nodes[start:end], [t]]
                start = end
        return Line(np.concatenate([*pieces, nodes[start:]]))

    def search_closer(self) -> bool:
        """Make the final search denser, unless the user has set its size, and say if it is."""
        before = self.search_size
        self.search_size = min(_GROWTH * before, self._largest_search)
        return self.search_size > before

    def refine(self, missed: Array) -> None:
        """Have later scans include the points `missed`, and look closer everywhere."""
        self._found = np.concatenate([self._found, missed], axis=1)
        growth = 2.0 * _GROWTH if self._p == 1 else _GROWTH
        growth = min(growth, max(1.0, self.search_size / self.size)) ** (1 / self._p)
        self._cells = [(cells + 1) * growth - 1 for cells in self._cells]
        self.size = round(prod(cells + 1 for cells in self._cells))

    def _default_cells(self, axis: Axis, n: int) -> float:
        if not self._is_grid:
            return _CLOUD_POINTS ** (1 / self._p) - 1
        if self._p == 1 and not self._adaptive:
            return _PAPER_CELLS
        return max(
            _SCAN_CELLS[self._p],
            (_CELLS_PER_VARIABLE[self._p] * n) ** (1 / self._p),
            _CELLS_PER_DECADE[self._p] * axis.decades,
        )

    def _search_nodes(self, axis: Axis, count: int, offset: float) -> Array:
        build = _usual_nodes if count <= _LARGEST_CACHED else _graded_nodes
        nodes = build(count, offset, 1e-9 if self._p == 1 else 1e-2)
        if axis.wide and not any(axis.open):  # decades alone would leave the top one thin
            nodes = np.union1d(nodes, axis.to_unit(axis.a + (axis.b - axis.a) * nodes))
        return nodes


def _scan_grid(
    cells: tuple[int, ...], crowded: bool, skeleton_size: int | None, found: Array | None = None
) -> tuple[Mesh, Skeleton]:
    axes = [np.arange(count + 1) / count for count in cells]
    if crowded:  # as ripples are, towards the ends
        axes = [0.5 - 0.5 * np.cos(np.pi * nodes) for nodes in axes]
    if found is not None:
        axes = list(map(np.union1d, axes, found))
    mesh = Line(read_only(axes[0])) if len(axes) == 1 else Grid(list(map(read_only, axes)))
    return mesh, Skeleton(mesh, skeleton_size)


def _graded_nodes(count: int, offset: float, nearest: float) -> Array:
    """Space nodes nearly evenly, but geometrically towards both ends, down to `nearest`."""
    graded = count // 16
    skipped = count // 400  # even cells at each end that the geometric ones replace
    even = np.arange(skipped + 0.1 + 0.8 * offset, count - skipped) * (1 / count)
    even += np.resize(generic_vector(101), even.size) * (0.09 / count)  # against aliasing
    edge = min(even[0], 1.0 - even[-1])
    near = edge * np.exp(np.arange(graded, 0.0, -1.0) * (log(nearest) / max(graded, 1)))
    return read_only(np.concatenate([[0.0], near, even, 1.0 - near[::-1], [1.0]]))


# Building these is a good part of a small solve, and most solves want the same.
_usual_scan_grid = lru_cache(maxsize=16)(_scan_grid)
_usual_nodes = lru_cache(maxsize=16)(_graded_nodes)
