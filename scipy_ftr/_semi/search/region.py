"""The part of the unit cube in which some functions, its faces, are all >= 0.

A point t of a region has p coordinates u, followed by a level for each face. A positive level
holds the point on that face, just inside it, wherever the face moves. A level of 0 leaves it free.
A negative level holds it at a corner within one face, as a minimum or an absolute value makes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import EPS, Array, Indices, Mask

_NEWTON_STEPS = 25  # besides one for each face that a point may have to take up
_ROUNDING = 1e-9  # a Newton step this short can miss its level only by the rounding of the faces
_HALVINGS = 48
# From which a corner's facets are sampled: the first must reach it, and the last ignore curvature.
_CORNER_RADII = (1e-3, 3e-5, 1e-6)
_FACET_SAMPLES = 12  # for each dimension
_STRAIGHT = 1e-4  # the relative gap between forward and backward normals, short of a kink


@dataclass(slots=True)
class Region:
    # Shape (faces, m), for the points u[:, i] of piece[i] of the interval. NaN counts as outside.
    faces: Callable[[Indices, Array], Array]
    p: int
    grain: float  # the spacing in u of the floating-point numbers w
    has_moved: bool  # until it has, a corner need not be found anew

    def contains(self, piece: Indices, u: Array) -> Mask:
        return self.faces(piece, u).min(axis=0) >= 0.0

    def normals(self, piece: Indices, u: Array, values: Array, sign: float = 1.0) -> Array:
        """Return the gradients of the faces, of shape (m, faces, p); 0 where one has none."""
        p, m = u.shape
        steps = np.where(u < 0.5, sign, -sign) * self.grain**0.5
        beside = (u[:, None] + np.eye(p)[:, :, None] * steps).clip(0.0, 1.0)
        there = self.faces(np.tile(piece, p), beside.reshape(p, -1)).reshape(-1, p, m)
        slopes = ((there - values[:, None]) / steps).transpose(2, 0, 1)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def margins(self, normals: Array) -> Array:
        """Return levels, of shape (faces, m), that keep a point inside in spite of rounding."""
        return 64.0 * self.grain * np.linalg.norm(normals, axis=2).T

    def place(self, piece: Indices, t: Array) -> Array:
        """Move each point onto the faces that hold it, and inside the others. NaN if it fails."""
        if not self.has_moved:
            t = np.maximum(t, 0.0)
        if (cornered := (t[self.p :] < 0.0).any(axis=0)).any():
            placed = np.empty(t.shape)
            placed[:, cornered] = self.at_corners(piece[cornered], t[:, cornered])
            if not cornered.all():
                placed[:, ~cornered] = self.place(piece[~cornered], t[:, ~cornered])
            return placed
        placed = self._project(piece, t, holds=True)
        if (failed := np.isnan(placed[0]).nonzero()[0]).size:
            free = t[:, failed]
            free[self.p :] = 0.0
            placed[:, failed] = self._project(piece[failed], free, holds=False)
        return placed

    def levels_near(self, piece: Indices, u: Array, distance: float) -> Array:
        """Return levels that hold each point on the faces, or corners, within that distance."""
        values = self.faces(piece, u)
        ahead, behind = (self.normals(piece, u, values, sign) for sign in (1.0, -1.0))
        steeper = np.maximum(abs(ahead), abs(behind))  # at a corner, one side can show no slope
        slopes = np.linalg.norm(steeper, axis=2)
        inner = ((u > 0.0) & (u < 1.0)).T[:, None]
        is_kink = (abs(ahead - behind) * inner).max(axis=2) > 0.1 * slopes
        return (
            np.where(is_kink.T, -1.0, 1.0) * self.margins(steeper) * (values < distance * slopes.T)
        )

    def anchored(self, piece: Indices, t: Array) -> Array:
        """Put the points in `place`, held by any face that they touch. Those with none stay.

        From afar, or from a point that is free to leave its face, the way is not smooth in x.
        """
        placed = self.place(piece, t)
        found = ~np.isnan(placed[0])
        if self.has_moved and found.any():
            u, levels = np.split(placed[:, found], [self.p])
            touched = self.levels_near(piece[found], u, _ROUNDING)
            placed[self.p :, found] = np.where((levels == 0.0) | (touched < 0.0), touched, levels)
        return np.where(found, placed, t)

    def towards(self, piece: Indices, anchor: Array, u: Array) -> Array:
        """Find the last point inside on the way from `anchor` to each u, with no gradient."""
        u, outside = u.copy(), (~self.contains(piece, u)).nonzero()[0]
        if outside.size:
            piece, far = piece[outside], u[:, outside]
            near = np.broadcast_to(anchor, u.shape)[:, outside]
            for _ in range(_HALVINGS):
                inside = self.contains(piece, middle := 0.5 * (near + far))
                near, far = np.where(inside, middle, near), np.where(inside, far, middle)
            u[:, outside] = near
        return u

    def at_corners(self, piece: Indices, t: Array) -> Array:
        """Find where the facets sampled around each point meet, or else any point inside."""
        p, m, levels = self.p, t.shape[1], t[self.p :]
        u, count = t[:p], _FACET_SAMPLES * p
        free, met = (u > 0.0) & (u < 1.0), np.ones(m, bool)
        ways = np.random.default_rng(0).uniform(-1.0, 1.0, (p, count, 1))
        pieces, holds = np.tile(piece, count), np.tile(levels != 0.0, count).T
        for radius in _CORNER_RADII:
            radius *= (self.grain / EPS) ** 0.5
            z = (u[:, None] + radius * ways).clip(0.1 * radius, 1.0 - 0.1 * radius).reshape(p, -1)
            values = self.faces(pieces, z)
            ahead, behind = (self.normals(pieces, z, values, sign) for sign in (1.0, -1.0))
            slopes = np.linalg.norm(ahead, axis=2)
            usable = holds & (np.linalg.norm(ahead - behind, axis=2) < _STRAIGHT * slopes)
            rows = np.where(usable[..., None], (ahead + behind) / (2.0 * slopes[..., None]), 0.0)
            gaps = np.where(usable, (np.tile(abs(levels), count) - values).T / slopes, 0.0)
            gaps += (rows * (z - np.tile(u, count)).T[:, None]).sum(axis=2)
            rows = rows.reshape(count, m, -1, p).transpose(1, 0, 2, 3).reshape(m, -1, p)
            gaps = gaps.reshape(count, m, -1).transpose(1, 0, 2).reshape(m, -1, 1)
            rows = rows * free.T[:, None]
            step = np.linalg.pinv(rows, 0.03) @ gaps  # the normals of one curved facet count once
            met &= abs(rows @ step - gaps).max(axis=(1, 2)) < 0.1 * radius
            u = (u + step[..., 0].T).clip(0.0, 1.0)
        placed = self.place(piece, np.concatenate([np.where(met, u, t[:p]), 0.0 * levels]))
        placed[p:, met] = levels[:, met]
        return placed

    def _project(self, piece: Indices, t: Array, holds: bool) -> Array:
        """Project onto the faces, by Newton's method with least-norm steps.

        If it `holds`, a point keeps its faces and takes up the most violated one at each step, so
        that it ends exactly on an edge or a corner. Those faces may have no point in common.
        Otherwise each step heeds only the faces that are violated or touched.
        """
        p, placed = self.p, np.full(t.shape, np.nan)
        u, levels, index = t[:p], t[p:], np.arange(t.shape[1])
        pinned = ((u == 0.0) | (u == 1.0)) & levels.any(axis=0)
        length = np.full(index.size, np.inf)
        for _ in range(_NEWTON_STEPS + p):
            values = self.faces(piece[index], u)
            on_level = abs(values - levels) <= 0.5 * levels
            done = np.where((levels > 0.0) & holds, on_level, values >= 0.0).all(axis=0)
            placed[:, index[done]] = np.concatenate([u, levels * on_level])[:, done]
            going = ~done & (length > 0.0) & ~np.isnan(values).any(axis=0)
            if not going.any():
                break
            u, levels, values = u[:, going], levels[:, going], values[:, going]
            pinned, index, length = pinned[:, going], index[going], length[going]

            normals = self.normals(piece[index], u, values)
            margins = self.margins(normals)
            levels = levels * np.where(length < _ROUNDING, 4.0, 1.0)
            if holds:
                depths = np.where((levels == 0.0) & (values < 0.0), values / margins, 0.0)
                worst = np.arange(len(depths))[:, None] == depths.argmin(axis=0)
                levels = np.where(worst & (depths < 0.0), margins, levels)
            else:
                levels = np.maximum(levels, margins)
                levels *= values < 2.0 * levels
            gaps = np.where(levels > 0.0, (levels - values) / margins, 0.0)
            rows = np.where((levels > 0.0).T[..., None], normals / margins.T[..., None], 0.0)
            step, solved = _least_norm(rows * ~pinned.T[:, None], gaps)
            ahead = (u + step).clip(0.0, 1.0)
            pinned = (ahead != u + step) | (pinned & holds)
            length = abs(step).max(axis=0) * (solved | (not holds))
            u = ahead
        return placed


def _least_norm(rows: Array, gaps: Array) -> tuple[Array, Mask]:
    """Return the shortest steps (p, m) with rows @ step = gaps, and whether that could be met."""
    rows, gaps = np.nan_to_num(rows, posinf=0.0, neginf=0.0), gaps.T[..., None]
    gaps = np.nan_to_num(gaps, posinf=0.0, neginf=0.0)
    if rows.shape[1] == 1:
        sizes = (rows * rows).sum(axis=2, keepdims=True)
        return (rows * gaps / np.where(sizes > 0.0, sizes, np.inf))[:, 0].T, sizes.ravel() > 0.0
    step = np.linalg.pinv(rows, 1e-6) @ gaps
    left = abs(rows @ step - gaps).max(axis=(1, 2))
    return step[..., 0].T, left <= 1e-3 * abs(gaps).max(axis=(1, 2)) + 0.25
