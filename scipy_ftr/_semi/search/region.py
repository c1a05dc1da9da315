"""The part of the unit cube in which some functions, its faces, are all >= 0.

A point t of a region has p coordinates u, followed by a level for each face. A positive level
holds the point on that face, just inside it, wherever the face moves. A level of 0 leaves it free.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, Indices, Mask

_NEWTON_STEPS = 25  # besides one for each face that a point may have to take up
_ROUNDING = 1e-9  # a Newton step this short can miss its level only by the rounding of the faces
_HALVINGS = 48


@dataclass(slots=True)
class Region:
    # Shape (faces, m), for the points u[:, i] of piece[i] of the interval. NaN counts as outside.
    faces: Callable[[Indices, Array], Array]
    p: int
    grain: float  # the spacing in u of the floating-point numbers w

    def contains(self, piece: Indices, u: Array) -> Mask:
        return self.faces(piece, u).min(axis=0) >= 0.0

    def normals(self, piece: Indices, u: Array, values: Array) -> Array:
        """The gradients of the faces, of shape (m, faces, p); 0 where one has none."""
        p, m = u.shape
        steps = np.where(u < 0.5, 1.0, -1.0) * self.grain**0.5
        beside = u[:, None] + np.eye(p)[:, :, None] * steps
        there = self.faces(np.tile(piece, p), beside.reshape(p, -1)).reshape(-1, p, m)
        slopes = ((there - values[:, None]) / steps).transpose(2, 0, 1)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def margins(self, normals: Array) -> Array:
        """The levels, of shape (faces, m), that keep a point inside in spite of rounding."""
        return 64.0 * self.grain * np.linalg.norm(normals, axis=2).T

    def place(self, piece: Indices, t: Array) -> Array:
        """Move each point onto the faces that hold it, and inside the others. NaN if it fails."""
        placed = self._project(piece, t, holds=True)
        if (failed := np.isnan(placed[0]).nonzero()[0]).size:
            free = t[:, failed]
            free[self.p :] = 0.0
            placed[:, failed] = self._project(piece[failed], free, holds=False)
        return placed

    def towards(self, piece: Indices, anchor: Array, u: Array) -> Array:
        """The last point inside on the way from `anchor` to each u. This needs no gradient."""
        u, outside = u.copy(), (~self.contains(piece, u)).nonzero()[0]
        if outside.size:
            piece, far = piece[outside], u[:, outside]
            near = np.broadcast_to(anchor, u.shape)[:, outside]
            for _ in range(_HALVINGS):
                inside = self.contains(piece, middle := 0.5 * (near + far))
                near, far = np.where(inside, middle, near), np.where(inside, far, middle)
            u[:, outside] = near
        return u

    def _project(self, piece: Indices, t: Array, holds: bool) -> Array:
        """Newton's method with least-norm steps.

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
    """The shortest steps (p, m) with rows @ step = gaps, and whether that could be met."""
    rows, gaps = np.nan_to_num(rows, posinf=0.0, neginf=0.0), gaps.T[..., None]
    gaps = np.nan_to_num(gaps, posinf=0.0, neginf=0.0)
    if rows.shape[1] == 1:
        sizes = (rows * rows).sum(axis=2, keepdims=True)
        return (rows * gaps / np.where(sizes > 0.0, sizes, np.inf))[:, 0].T, sizes.ravel() > 0.0
    step = np.linalg.pinv(rows, 1e-6) @ gaps
    left = abs(rows @ step - gaps).max(axis=(1, 2))
    return step[..., 0].T, left <= 1e-3 * abs(gaps).max(axis=(1, 2)) + 0.25
