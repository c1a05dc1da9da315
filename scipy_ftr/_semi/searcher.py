"""Finding where a semi-infinite constraint is lowest: the quick scan and the final search."""

from collections import deque
from functools import partial
from math import inf, nan

import numpy as np

from .._base.arrays import EPS, Array, Indices
from .._base.kernels import is_finite, norm
from .._inputs.options import Options
from .constraint import SemiInfinite
from .cuts import Cuts
from .grid_check import GridCheck
from .infinity import check_beyond
from .region_search import RegionSearch
from .rows import Active, Scan, Undefined, rows_at
from .search.descent import Dips, descend
from .search.line import Line
from .search.mesh import Cloud, Mesh
from .search.sampling import MANY_VARIABLES, Sampling
from .search.skeleton import Skeleton
from .search.valleys import Accuracy, Coordinates, Valley, distinct

_RESOLVED = 8  # samples across a ripple
_MERGED = 5.0  # in a box, many dips can lead to one valley; this many places a cell are told apart
_SKELETON = {1: 43, 2: 81}  # points, by dimension
_LARGEST_SKELETON = 125
_SKELETON_PER_DECADE = 10  # all that a function does may lie within two or three of many decades
_CUTS_PER_VARIABLE = 4
_SEED_CELL = 0.25  # of the mesh's: an earlier valley is nearer to its place than a dip is
_REFUSALS = 4  # of trial points at which the set is empty, before a run may go to one
_TINY = 1e-280
_LEAST_GRID = 8  # cells of a simulator's grid, which its cubic needs


class Searcher:
    def __init__(self, constraint: SemiInfinite, n: int, options: Options) -> None:
        """The samples grow with n, the number of variables that shape the constraint."""
        self.constraint, self._options, self._n = constraint, options, n
        self._index_set, domain, spec = constraint.index_set, constraint.domain, constraint.spec
        self._p = p = len(domain.axes)
        self._sampling = sampling = Sampling(domain, n, spec, options, constraint.fun.takes_arrays)
        self._most_valleys = 2 * n + 20 + constraint.side_count
        outputs = constraint.fun.outputs * len(self._index_set.domains)
        samples = max(sampling.search_size, 2 * sampling.size) * (outputs + p)
        columns = 0 if constraint.jac and constraint.jac.is_sparse else n
        constraint.evaluator.memory.require_dense(columns, samples=samples)
        self.locates_exactly = False
        # The last violations at rejected points. A box's skeleton is so sparse that, without
        # these rows, the steps can tilt a nearly flat trough back and forth for ever.
        # With many variables, the valleys of all scans are kept instead.
        self._all_cuts = (
            Cuts(constraint, n, sampling.size ** (1 / p))
            if p > 1 and n >= MANY_VARIABLES and options.refine
            else None
        )
        few = p > 1 and self._all_cuts is None
        self.cuts: deque[Valley] = deque(maxlen=_CUTS_PER_VARIABLE * n if few else 0)
        self._largest = 0.0  # of the values so far, up to 1; it stands for their terms
        self.undefined_ends = ""  # the last that a moving interval gave
        self._has_had_points, self._refusals = False, 0
        self._grid_check: GridCheck | None = None
        if constraint.fun.grid is not None and (q := spec.q or options.q):
            constraint.fun.grid.cells = max(q, _LEAST_GRID)
        # A region's samples can change with x, so it is also sampled where it was found lowest.
        self._region_search: RegionSearch | None = None
        self._missed: list[Coordinates] = []
        self._latest: list[Coordinates] = []
        self._lay_mesh()

    def scan(self, x: Array) -> Scan:
        skeleton, cuts, seeds = self._skeleton, None, None
        if self._all_cuts is not None:
            cells = self._mesh.size ** (1 / self._p)
            cuts, depths, separate = self._all_cuts.lowest(x)
            low = slice(min(separate, self._n))
            t = cuts.t[:, low]
            seeds = Dips(cuts.side[low], t, depths[low], np.full(t.shape, _SEED_CELL / cells))
        try:
            if self._region_search is None:
                values = self._on_mesh(x, self._mesh, self._w)
                valleys = self._valleys(x, self._mesh, values, None, seeds)
                on_skeleton = values.take(skeleton.in_mesh, 1)
            else:
                known = [] if seeds is None else list(zip(*seeds.t.tolist(), strict=True))
                valleys = self._region_valleys(x, self._region_search, None, known)
                on_skeleton = self._on_skeleton_of_region(x)
        except Undefined as undefined:
            return self._undefined(undefined)
        if self._index_set.may_move and not valleys and self._refuses_to_vanish():
            return self._undefined(Undefined(0, np.full(self._p, nan)))
        self._has_had_points |= bool(valleys)
        if not self._index_set.is_plain:
            for piece, domain in enumerate(self._index_set.domains_at(x)):
                if domain is None or (domain.is_point() and not self.constraint.spec.moving):
                    on_skeleton[self.constraint.piece == piece] = inf
        lowest = self._lowest(valleys)
        if len(valleys) > self._most_valleys:
            valleys.sort(key=lambda valley: valley.value - lowest[valley.side])
            del valleys[self._most_valleys :]
        if self._region_search is not None and valleys:
            self._latest = [valley.t for valley in valleys]
        if self._all_cuts is not None:
            self._all_cuts.add(valleys)
        moving = (self.constraint, x) if self._index_set.may_move else None
        return Scan(valleys, lowest, None, skeleton, on_skeleton, cuts, moving)

    def search(self, x: Array, active: list[Active]) -> Scan:
        """Look at many new points, and at the `active` ones, which may be too narrow for those."""
        self.refine_grid(x)
        scan = self._search(x, active)
        if self._all_cuts is not None:
            self._all_cuts.add(scan.valleys)
        if self._grid_check is not None:
            scan.caveat, scan.is_trusted = self._grid_check.caveat, self._grid_check.is_trusted
        if self.constraint.side_count and not (scan.valleys or scan.undefined):
            scan.caveat = (
                f"The index set of {self.constraint.spec.name} is empty at res.x, so it holds "
                f"trivially: {self._index_set.why_empty(x)}."
            )
        return scan

    def refine(self, missed: Array) -> None:
        if self._region_search is not None:
            self._missed += zip(*missed.tolist(), strict=True)
            missed = missed[: self._p, :0]
        self._sampling.refine(missed)
        self.locates_exactly = True
        self._lay_mesh()

    def refine_grid(self, x: Array) -> bool:
        """Refine a simulator's grid if it is too coarse at x, and say if it was."""
        if self.constraint.fun.grid is None:
            return False
        if self._grid_check is None:
            search = partial(self._search, active=[])
            self._grid_check = GridCheck(self.constraint, search, self._options.catol)
        return self._grid_check.refine(x)

    def _search(self, x: Array, active: list[Active]) -> Scan:
        constraint, region_search = self.constraint, self._region_search
        known = [row.t for row in active]
        mesh = self._sampling.search_mesh(known if region_search is None else [])
        try:
            check_beyond(constraint, x, mesh, self._options.catol)
            if region_search is None:
                w = mesh.w(constraint.domain) if self._index_set.is_plain else None
                valleys = self._valleys(x, mesh, self._on_mesh(x, mesh, w), active)
            else:
                valleys = self._region_valleys(x, region_search, mesh, known)
        except Undefined as undefined:
            return self._undefined(undefined)
        resolved = constraint.side_count * mesh.size / _RESOLVED**self._p
        usual = 2 * self._most_valleys + (len(active) if self._p > 1 else 0)  # which add valleys
        if len(valleys) > resolved + usual and self._sampling.search_closer():
            return self._search(x, active)
        nothing = np.zeros((constraint.side_count, 0))
        return Scan(valleys, self._lowest(valleys), None, self._skeleton, nothing)

    def _lay_mesh(self) -> None:
        count = max(
            _SKELETON.get(self._p, _LARGEST_SKELETON), (2 if self._p == 1 else 3) * self._n + 10
        )
        if self._p == 1:
            count = max(count, int(_SKELETON_PER_DECADE * self.constraint.domain.decades()))
        size = None if self._options.variant == "paper" else count
        self._mesh, self._skeleton = self._sampling.scan_mesh(size)
        index_set = self._index_set
        self._w = self._mesh.w(self.constraint.domain) if index_set.is_plain else None
        if index_set.where is not None:
            self._region_search = search = RegionSearch(self.constraint, self._mesh)
            samples = [scatter.t for scatter in search.scatters(self.constraint.start).values()]
            free = np.pad(self._skeleton.t, ((0, index_set.where.outputs), (0, 0)))
            self._skeleton = Skeleton(Cloud(samples[0] if samples else free), size)

    def _on_mesh(self, x: Array, mesh: Mesh, w: Array | None) -> Array:
        """Return shape (sides, points), with 0 on an empty piece. A plain set is given its w."""
        constraint = self.constraint
        if w is not None:
            values = constraint.all_sides(x, w)
        else:
            self._check_ends(x)
            values = np.zeros((constraint.side_count, mesh.size))
            for piece, domain in enumerate(self._index_set.domains_at(x)):
                if domain is not None:
                    w = mesh.w(domain)[..., : 1 if domain.is_point() else None]
                    values[constraint.piece == piece] = constraint.all_sides(x, w)
        if not is_finite(values):
            side, at = (~np.isfinite(values)).nonzero()
            raise Undefined(constraint.piece.item(side[0]), mesh.t(at[:1])[:, 0])
        return values

    def _valleys(
        self,
        x: Array,
        mesh: Mesh,
        values: Array,
        active: list[Active] | None,
        seeds: Dips | None = None,
    ) -> list[Valley]:
        """Only the final search has `active`. In a box, the `seeds` are polished as dips are."""
        final = active is not None
        accuracy, values_at = self._accuracy(values, final), partial(self._defined_values, x)
        most = self._most_valleys * (1 + final)
        if isinstance(mesh, Line):  # which has the active points among its nodes
            valleys = mesh.valleys(values, most, values_at, accuracy)
        else:
            dips = mesh.dips(values, most, accuracy)
            if active:
                sides, t = rows_at(active, self._p)
                dips = dips.extended(Dips(sides, t, values_at(sides, t), np.full(t.shape, 1e-3)))
            valleys = descend(dips if seeds is None else dips.extended(seeds), values_at, accuracy)
            if not final or self._all_cuts is not None:
                valleys = distinct(valleys, _MERGED * mesh.size ** (1 / self._p))
        if self._index_set.may_move:
            domains, piece = self._index_set.domains_at(x), self.constraint.piece
            return [valley for valley in valleys if domains[piece[valley.side]] is not None]
        return valleys

    def _region_valleys(
        self, x: Array, search: RegionSearch, final_mesh: Mesh | None, active: list[Coordinates]
    ) -> list[Valley]:
        self._check_ends(x)
        constraint, final = self.constraint, final_mesh is not None
        samples = search.sample(x, final_mesh, [*active, *self._latest, *self._missed])
        if not (samples and constraint.side_count):
            return []
        values = np.concatenate([sample.values for sample in samples], axis=1)
        accuracy = self._accuracy(np.tile(values, (len(self._index_set.domains), 1)), final)
        return search.valleys(x, samples, self._most_valleys * (1 + final), accuracy)

    def _on_skeleton_of_region(self, x: Array) -> Array:
        sides, t = self.constraint.side_count, self._skeleton.t
        if not sides:
            return np.zeros((0, t.shape[1]))
        side = np.arange(sides).repeat(t.shape[1])
        return self.constraint.values(x, side, np.tile(t, sides), inf).reshape(sides, -1)

    def _accuracy(self, values: Array, final: bool) -> Accuracy | None:
        if not (final or self._options.refine):
            return None
        absolute, sizes, stride = [], [], 1 + values.shape[1] // 50
        for side in range(len(values)):
            sizes.append(size := min(norm(values[side, ::stride]), 1.0))
            self._largest = max(self._largest, size)
            absolute.append(max(1e-2 * self._options.catol * size, 4 * EPS * self._largest, _TINY))
        return Accuracy(absolute, sizes, final, self.locates_exactly)

    def _lowest(self, valleys: list[Valley]) -> list[float]:
        lowest = [inf] * self.constraint.side_count  # a side's lowest sample starts a valley
        for valley in valleys:
            if valley.value < lowest[valley.side]:
                lowest[valley.side] = valley.value
        return [0.0 if each == inf else each for each in lowest] if inf in lowest else lowest

    def _refuses_to_vanish(self) -> bool:
        """A long step can empty a set by accident, and nothing leads back from there."""
        self._refusals = self._refusals + 1 if self._has_had_points else _REFUSALS + 1
        return self._refusals <= _REFUSALS

    def _check_ends(self, x: Array) -> None:
        if ends := self._index_set.undefined_ends(x):
            self.undefined_ends = ends
            raise Undefined(0, np.full(self._p, nan))

    def _defined_values(self, x: Array, side: Indices, t: Array) -> Array:
        values = self.constraint.values(x, side, t)
        if not is_finite(values):
            i = np.isfinite(values).argmin()
            raise Undefined(self.constraint.piece.item(side[i]), t[:, i])
        return values

    def _undefined(self, undefined: Undefined) -> Scan:
        sides, undefined = self.constraint.side_count, undefined.with_traceback(None)
        return Scan([], [nan] * sides, undefined, self._skeleton, np.zeros((sides, 0)))
