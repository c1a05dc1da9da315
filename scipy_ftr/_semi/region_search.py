"""Finding where a constraint is lowest in a region."""

from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Indices
from .._base.kernels import is_finite
from .constraint import SemiInfinite
from .rows import Undefined
from .search.crease import follow_crease
from .search.mesh import Mesh
from .search.region import Region
from .search.region_descent import Start, as_valleys, descend_in_region
from .search.scatter import Scatter
from .search.valleys import Accuracy, Coordinates, RowValues, Valley, most_promising

_PROJECTED = 64  # points of a scan, for each dimension; a final search has `_FINAL` times as many
_FINAL = 8
_MOST_CREASES = 4
_NEAR_FACE = 1e-4


class Samples(NamedTuple):
    """The samples of a region within one piece of the interval."""

    piece: int
    scatter: Scatter
    t: Array  # its points, and some that were known
    values: Array  # (sides, points)


class RegionSearch:
    def __init__(self, constraint: SemiInfinite, mesh: Mesh) -> None:
        """`mesh` is that of the scans."""
        self._constraint, self._mesh = constraint, mesh.t(np.arange(mesh.size))
        self._last: dict[int, tuple[Array, Scatter]] = {}  # for each piece, with its faces' values

    def scatters(self, x: Array, mesh: Mesh | None = None) -> dict[int, Scatter]:
        """Return the samples of each piece that has any. Without a `mesh` they are the scan's."""
        index_set = self._constraint.index_set
        region, scatters = self._region(x), {}
        for piece, domain in enumerate(index_set.domains_at(x)):
            if domain is None:
                continue
            if mesh is None:
                scatter = self._scanned(region, piece)
            else:
                points = mesh.t(np.arange(mesh.size))
                scatter = Scatter(region, piece, points, _FINAL * _PROJECTED * region.p)
            if scatter.t.size:
                scatters[piece] = scatter
        return scatters

    def sample(self, x: Array, mesh: Mesh | None, known: list[Coordinates]) -> list[Samples]:
        constraint, region, samples = self._constraint, self._region(x), []
        for piece, scatter in self.scatters(x, mesh).items():
            t = scatter.t
            if known:
                placed = region.place(np.full(len(known), piece), np.array(known).T)
                t = np.concatenate([placed[:, ~np.isnan(placed[0])], t], axis=1)
            w = constraint.index_set.to_w(x, np.full(t.shape[1], piece), t)
            values = constraint.all_sides(x, w)
            if not is_finite(values):
                raise Undefined(piece, t[:, np.isfinite(values).all(axis=0).argmin()])
            samples.append(Samples(piece, scatter, t, values))
        return samples

    def valleys(
        self,
        x: Array,
        samples: list[Samples],
        most: int,
        accuracy: Accuracy | None,
    ) -> list[Valley]:
        starts, rises = [], []
        for piece, scatter, t, values in samples:
            cell, extent = scatter.spacing, float(scatter.extent.min())
            for i, depths in enumerate(values):
                side, (dips, rise) = piece * len(values) + i, scatter.dips(t, depths)
                starts += [Start(side, piece, t[:, j], depths.item(j), cell, extent) for j in dips]
                rises.append(rise)
        if len(starts) > most:
            sides, depths = (np.array([getattr(s, a) for s in starts]) for a in ("side", "value"))
            starts = [
                starts[i] for i in most_promising(sides, depths, np.concatenate(rises), most, None)
            ]

        region, values_at = self._region(x), partial(self._values_inside, x)
        if accuracy is None or not starts:
            return as_valleys(starts, region, with_offsets=False)
        starts = descend_in_region(starts, region, values_at, accuracy)
        _settle_at_corners(starts, region, values_at, accuracy)
        if accuracy.is_final:
            rough = sorted((s for s in starts if not s.is_smooth), key=attrgetter("value"))
            anchors = {piece: t for piece, _, t, _ in samples}
            for start in rough[:_MOST_CREASES]:
                _follow_crease(start, anchors[start.piece], region, values_at, accuracy)
            _settle_at_corners(rough[:_MOST_CREASES], region, values_at, accuracy)
        return as_valleys(starts, region, with_offsets=not accuracy.is_final)

    def _region(self, x: Array) -> Region:
        region = self._constraint.index_set.region(x)
        assert region is not None
        return region

    def _scanned(self, region: Region, piece: int) -> Scatter:
        """The last one serves again if the region has not moved."""

        def faces(scatter: Scatter) -> Array:
            u = np.concatenate([self._mesh, scatter.t[: region.p]], axis=1)
            return region.faces(np.full(u.shape[1], piece), u)

        if piece in self._last:
            before, scatter = self._last[piece]
            if np.array_equal(before, faces(scatter), equal_nan=True):
                return scatter
        scatter = Scatter(region, piece, self._mesh, _PROJECTED * region.p)
        self._last[piece] = faces(scatter), scatter
        return scatter

    def _values_inside(self, x: Array, side: Indices, u: Array) -> Array:
        values = self._constraint.values_in_place(x, side, u)
        if not is_finite(values):
            i = np.isfinite(values).argmin()
            levels = np.zeros(self._constraint.index_set.coordinates - len(u))
            raise Undefined(self._constraint.piece.item(side[i]), np.append(u[:, i], levels))
        return values


def _settle_at_corners(
    starts: list[Start], region: Region, values_at: RowValues, accuracy: Accuracy
) -> None:
    """Try each valley that has stopped near a face, and is not smooth, at a corner within it."""
    if not (rough := [start for start in starts if not start.is_smooth]):
        return
    p, (side, piece) = region.p, np.array([(start.side, start.piece) for start in rough]).T
    u = np.array([start.t[:p] for start in rough]).T
    placed = region.at_corners(
        piece, np.concatenate([u, -abs(region.levels_near(piece, u, _NEAR_FACE))])
    )
    cornered = ((placed[p:] < 0.0).any(axis=0) & ~np.isnan(placed[0])).nonzero()[0]
    if cornered.size:
        values = values_at(side[cornered], placed[:p, cornered])
        for i, value in zip(cornered.tolist(), values.tolist(), strict=True):
            if value <= rough[i].value + accuracy.absolute[rough[i].side]:
                rough[i].t, rough[i].value, rough[i].bends = placed[:, i], value, None


def _follow_crease(
    start: Start, samples: Array, region: Region, values_at: RowValues, accuracy: Accuracy
) -> None:
    """Follow it without gradients. A point outside stands for the last one inside."""
    p = region.p
    u, free = start.t[:p], samples[:p, ~samples[p:].any(axis=0)]
    free = free if free.size else samples[:p]
    near = free[:, np.linalg.norm(free - u[:, None], axis=0).argsort()[: 4 * p]]
    anchor = near.mean(axis=1, keepdims=True)
    if not region.contains(np.array([start.piece]), anchor).item():
        anchor = near[:, -1:]

    def inside(u: Array) -> Array:
        return region.towards(np.full(u.shape[1], start.piece), anchor, u)

    valley = Valley(start.side, tuple(u.tolist()), start.value, start.cell)
    follow_crease(valley, lambda side, u: values_at(side, inside(u)), accuracy)
    if valley.value < start.value - accuracy.absolute[start.side]:
        start.value, start.t = valley.value, np.zeros(start.t.size)
        start.t[:p] = inside(np.array(valley.t)[:, None])[:, 0]
