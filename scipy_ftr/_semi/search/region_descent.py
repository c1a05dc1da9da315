"""Polishing valleys in a region, by Newton steps that keep to its faces, edges and corners.

The function is never sampled outside, so its quadratic is fitted a little way inside the point.
"""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from ..._base.arrays import Array, Mask
from ..._step.least_distance import least_distance, nonnegative_fit
from .descent import quadratic_fit
from .region import Region
from .valleys import Accuracy, Offset, RowValues, Valley, distinct

_ROUNDS = 40
_MERGED = 20.0  # places in a cell that are told apart
_STENCIL = 1e-4  # its radius, of the region's extent: second differences stay far above rounding
_SMALLEST_STENCIL = 1e-7
_CLEARANCE = 2.0  # from its centre to each face, in radii
_TOUCHING = 1e-10  # the distance within which a point is on a face
_LENGTHS = (1.0, 0.5, 0.15)
_FITS = 0.02  # the misfit of a quadratic, relative to the spread of its samples


@dataclass(slots=True)
class Start:
    """A point on its way down."""

    side: int
    piece: int
    t: Array
    value: float
    cell: float  # the spacing of the samples that found it
    extent: float  # of the region, along its shortest side
    reach: float = field(init=False)  # the trust radius
    stencil: float = field(init=False)
    is_smooth: bool = False  # whether it has reached a valley that quadratics describe
    # The curvature along the faces that hold it: eigenvalues, and eigenvectors as columns.
    bends: tuple[Array, Array] | None = None

    def __post_init__(self) -> None:
        self.reach, self.stencil = 2.0 * self.cell, _STENCIL * self.extent


@dataclass(slots=True)
class _Walls:
    """The faces and the sides of the cube, linearised at a point, with unit normals."""

    distances: Array
    normals: Array
    slopes: Array  # the lengths of the faces' gradients

    @classmethod
    def at(cls, u: Array, values: Array, gradients: Array) -> "_Walls":
        slopes, eye = np.linalg.norm(gradients, axis=1), np.eye(u.size)
        distances = np.where(slopes > 0.0, values / slopes, inf)
        slopes[slopes == 0.0] = inf
        normals = np.concatenate([gradients / slopes[:, None], eye, -eye])
        return cls(np.concatenate([distances, u, 1.0 - u]), normals, slopes)


@dataclass(slots=True)
class _Step:
    move: Array
    gain: float  # as the model predicts it
    touched: Mask  # the walls that the point is on, and stays on
    reached: Mask  # those that it ends on
    bends: tuple[Array, Array] | None


def descend_in_region(
    starts: list[Start], region: Region, values_at: RowValues, accuracy: Accuracy
) -> list[Start]:
    """Take each start to its lowest point, or as far as quadratics serve. Those that meet merge."""
    going, resolution = starts, _MERGED / min(start.cell for start in starts)
    for _ in range(_ROUNDS):
        if not going:
            break
        planned, cramped = _plan(going, region, values_at)
        going = _try(planned, region, values_at, accuracy) if planned else []
        for start in cramped:
            start.stencil /= 8.0
            if start.stencil > _SMALLEST_STENCIL * start.extent:
                going.append(start)
        kept = set(map(id, starts := distinct(starts, resolution)))
        going = [start for start in going if id(start) in kept]
    return starts


def as_valleys(starts: list[Start], region: Region, with_offsets: bool) -> list[Valley]:
    valleys = [Valley(s.side, tuple(s.t.tolist()), s.value, s.cell) for s in starts]
    owners, points, gains = [], [], []
    for i, start in enumerate(starts):
        if with_offsets and start.bends is not None:
            hop = _STENCIL * start.extent
            for bend, axis in zip(start.bends[0].tolist(), start.bends[1].T, strict=True):
                beside = start.t.copy()
                beside[: region.p] = (beside[: region.p] + hop * axis).clip(0.0, 1.0)
                owners.append(i)
                points.append(beside)
                gains.append(1.0 / (hop * bend**0.5))
    if owners:
        placed = region.place(np.array([starts[i].piece for i in owners]), np.array(points).T)
        for i, t, gain in zip(owners, placed.T.tolist(), gains, strict=True):
            if t[0] == t[0]:
                valleys[i].offsets = [*valleys[i].offsets, Offset(tuple(t), gain)]
    return valleys


def _plan(
    starts: list[Start], region: Region, values_at: RowValues
) -> tuple[list[tuple[Start, _Step, Array]], list[Start]]:
    """Return a step and the faces' levels for each start, and those whose stencil does not fit."""
    p = region.p
    stencil, fit = quadratic_fit(p)
    side, piece = np.array([(start.side, start.piece) for start in starts]).T
    u, radius = np.array([s.t[:p] for s in starts]).T, np.array([s.stencil for s in starts])
    faces = region.faces(piece, u)
    normals = region.normals(piece, u, faces)
    centre = u.copy()
    for i in range(len(starts)):
        walls = _Walls.at(u[:, i], faces[:, i], normals[i])
        shortfall = _CLEARANCE - walls.distances / radius[i]
        if shortfall.max() > 0.0:
            centre[:, i] += radius[i] * _shortest(walls.normals, shortfall)[0]

    points = (centre[:, None] + radius * stencil).clip(0.0, 1.0)
    size = stencil.shape[1]
    around = region.faces(np.tile(piece, size), points.reshape(p, -1)).reshape(len(faces), size, -1)
    is_inside = around.min(axis=(0, 1)) >= 0.0
    cramped, roomy = [starts[i] for i in (~is_inside).nonzero()[0]], is_inside.nonzero()[0]
    if not roomy.size:
        return [], cramped
    samples = values_at(np.tile(side[roomy], size), points[..., roomy].reshape(p, -1))
    samples = np.concatenate([samples.reshape(1, size, -1), around[..., roomy]])
    relative = np.nan_to_num(samples - samples[:, :1], posinf=0.0).transpose(2, 0, 1)
    fitted = relative @ fit.T  # (starts, the function and its faces, terms)
    misfits = abs(fitted[..., p + p * p :]).max(axis=2)
    fits = misfits <= _FITS * abs(relative).max(axis=2)
    margins, planned = region.margins(normals), []
    for j, i in enumerate(roomy.tolist()):
        hessians = fitted[j, :, p : p + p * p].reshape(-1, p, p) / radius[i] ** 2
        gradients = fitted[j, :, :p] / radius[i] + hessians @ (u[:, i] - centre[:, i])
        walls = _Walls.at(u[:, i], faces[:, i], gradients[1:])
        noise = 4.0 * misfits[j, 0] / radius[i] ** 2
        step = _newton_step(gradients[0], hessians, walls, starts[i].reach, noise)
        starts[i].is_smooth = bool(fits[j, 1:][step.reached[: len(faces)]].all())
        planned.append((starts[i], step, margins[:, i]))
    return planned, cramped


def _newton_step(
    gradient: Array, hessians: Array, walls: _Walls, reach: float, noise: float
) -> _Step:
    """Minimise the Lagrangian's quadratic, made convex, inside the linearised walls."""
    p, faces = gradient.size, len(hessians) - 1
    holding = walls.distances <= _TOUCHING
    multipliers = np.zeros(holding.size)
    if holding.any():
        size = float(np.linalg.norm(gradient)) or 1.0
        multipliers[holding] = size * nonnegative_fit(walls.normals[holding].T, gradient / size)[0]
    holding = multipliers > 0.0
    bent = np.tensordot(multipliers[:faces] / walls.slopes, hessians[1:], 1)
    across, along = np.zeros((p, 0)), np.eye(p)
    if count := min(int(holding.sum()), p):
        across, along = np.split(np.linalg.svd(walls.normals[holding])[2].T, [count], axis=1)
    bends, axes = np.linalg.eigh(along.T @ (hessians[0] - bent) @ along)
    axes = along @ axes

    # Each curvature is raised until the step along it is within reach. A saddle is left that far.
    steepest = float(np.linalg.norm(gradient))
    noise += 1e-6 * steepest / reach
    slopes = gradient @ axes
    pushed = np.copysign(np.maximum(abs(slopes), -(bends + noise) * reach), slopes)
    curvatures = np.maximum(np.maximum(bends, abs(pushed) / reach), noise + 1e-300)
    stiff = max(curvatures.max(initial=0.0), steepest / reach, 1e-300)
    root = np.concatenate([axes / curvatures**0.5, across / stiff**0.5], axis=1)
    downhill = -np.append(pushed / curvatures**0.5, gradient @ across / stiff**0.5)

    # With move = root @ (downhill + y), the quadratic is |y|^2 / 2 and a constant.
    rows = walls.normals @ root
    lengths = np.linalg.norm(rows, axis=1) + 1e-300
    gaps = -(np.where(holding, 0.0, walls.distances) + rows @ downhill) / lengths
    y, forces = _shortest(rows / lengths[:, None], gaps)
    scaled, reached = downhill + y, forces > 0.0
    gain = float(downhill @ scaled - 0.5 * scaled @ scaled)
    curved = (bends == curvatures) & (bends > 2.0 * noise)
    measured = (bends[curved], axes[:, curved]) if (reached == holding).all() else None
    return _Step(root @ scaled, gain, reached & holding, reached, measured)


def _try(
    planned: list[tuple[Start, _Step, Array]],
    region: Region,
    values_at: RowValues,
    accuracy: Accuracy,
) -> list[Start]:
    """Move each start to the best of a few points along its step. Returns the unfinished."""
    p, trials = region.p, []
    for start, step, margins in planned:
        for length in _LENGTHS:
            held = step.reached if length == 1.0 else step.touched
            u = (start.t[:p] + length * step.move).clip(0.0, 1.0)
            u[held[-2 * p : -p]], u[held[-p:]] = 0.0, 1.0
            trials.append(np.append(u, margins * held[: margins.size]))
    side, piece = np.array([(s.side, s.piece) for s, _, _ in planned]).repeat(len(_LENGTHS), 0).T
    placed = region.place(piece, np.array(trials).T)
    depths, found = np.full(side.size, inf), ~np.isnan(placed[0])
    if found.any():
        depths[found] = values_at(side[found], placed[:p, found])

    going = []
    for i, (start, step, _) in enumerate(planned):
        tried = depths[len(_LENGTHS) * i :][: len(_LENGTHS)]
        tolerance = accuracy.tolerance(start.side, start.value)
        rounding = 1e-3 * accuracy.absolute[start.side]
        best = 0 if tried[0] <= tried.min() + rounding else int(tried.argmin())
        gain, length = start.value - tried.item(best), float(np.linalg.norm(step.move))
        if gain > 0.0 or (best == 0 and gain > -rounding):  # the last step only finds the place
            start.t, start.value = placed[:, len(_LENGTHS) * i + best], tried.item(best)
        # A small gain can recur many times along a trough, or after a change of faces.
        is_newton = step.bends is not None and length < 0.5 * start.reach
        if max(step.gain, gain) <= (tolerance if is_newton else accuracy.absolute[start.side]):
            start.bends = step.bends
            continue
        start.is_smooth = False
        if gain > 0.0:
            start.reach = min(max(2.0 * length, start.reach) if best == 0 else 0.5 * length, 1.0)
        else:
            start.reach = 0.05 * min(length, start.reach)
        if start.reach > 0.1 * start.stencil:
            going.append(start)
    return going


def _shortest(rows: Array, gaps: Array) -> tuple[Array, Array]:
    """Return the shortest y with rows @ y >= gaps and its multipliers, or else zeros."""
    y, forces = least_distance(-rows, -gaps) if gaps.max() > 0.0 else (None, gaps)
    return (np.zeros(rows.shape[1]), np.zeros(gaps.size)) if y is None else (y, forces)
