"""Polishing valleys in a box, all together, by Newton steps on fitted quadratics.

The last axis of every array here runs over the valleys.
"""

from functools import cache
from itertools import combinations
from math import hypot, inf
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from ..._base.kernels import is_nonzero
from .crease import follow_crease
from .valleys import Accuracy, Offset, RowValues, Valley, offset_distance

_ROUNDS = 60
_MOST_CREASES = 4
_LONGEST = 4.0  # Newton step along an eigenvector, in stencil radii
_LENGTHS = np.array([1.0, 1.0, 0.5, 0.125, 2.0])[:, None]  # of the firm step, then of the full one


class Dips(NamedTuple):
    """Samples that no neighbour undercuts."""

    side: Indices
    t: Array  # (p, count)
    depth: Array
    cell: Array  # (p, count): the distance to the neighbours

    def take(self, chosen: Indices) -> "Dips":
        side, t, depth, cell = self
        return Dips(side[chosen], t.take(chosen, 1), depth[chosen], cell.take(chosen, 1))

    def extended(self, more: "Dips") -> "Dips":
        return Dips._make(np.concatenate(pair, -1) for pair in zip(self, more, strict=True))


class _Round(NamedTuple):
    """What one round found. Lengths are in stencil radii."""

    t: Array  # the lowest point so far
    depth: Array
    # The depth after a Newton step along the clearly curved directions, if that step is short.
    expected: Array
    misfit: Array  # of the quadratic
    spread: Array  # of the stencil's values
    bends: Array  # the Hessian's eigenvalues, rising; inf where the boundary holds the point
    axes: Array  # its eigenvectors, (coordinate, eigenvalue, count)


def descend(dips: Dips, values_at: RowValues, accuracy: Accuracy | None) -> list[Valley]:
    """Take each dip to its lowest point, unless no `accuracy` is asked for.

    Where no quadratic fits, as on a crease, the stencil serves as a pattern search, which the
    final search follows up.
    """
    if accuracy is None or not dips.side.size:
        return _valleys(dips)
    valleys, creased, scale = [], [], np.ones(dips.side.size)
    for rounds_left in reversed(range(_ROUNDS)):
        radius = np.minimum(0.5 * dips.cell, 0.25) * scale
        found = _round(dips, radius, values_at)
        finished, factor = _verdict(dips, found, radius, scale, accuracy)
        dips = Dips(dips.side, found.t, found.depth, dips.cell)

        leaving = (finished | (not rounds_left)).nonzero()[0]
        valleys += (new := _valleys(dips.take(leaving)) if leaving.size else [])
        is_crease = ~finished | ((found.misfit > 0.02 * found.spread) & (scale < 1e-3))
        for i, valley in zip(leaving.tolist(), new, strict=True):
            if is_crease[i]:
                creased.append(valley)
            elif not accuracy.is_final:
                valley.offsets = _offsets(valley, found, i, radius, accuracy)
        if leaving.size == scale.size:
            break
        scale = np.minimum(scale * factor, 1.0)
        if leaving.size:
            staying = (~finished).nonzero()[0]
            dips, scale = dips.take(staying), scale[staying]
    if accuracy.is_final:
        for valley in sorted(creased, key=attrgetter("value"))[:_MOST_CREASES]:
            follow_crease(valley, values_at, accuracy)
    return valleys


def _valleys(dips: Dips) -> list[Valley]:
    t, cell = zip(*dips.t.tolist(), strict=True), map(hypot, *dips.cell.tolist())
    return list(map(Valley, dips.side.tolist(), t, dips.depth.tolist(), cell))


def _round(dips: Dips, radius: Array, values_at: RowValues) -> _Round:
    """Fit a quadratic around each dip and try its Newton steps."""
    t, (p, count) = dips.t, radius.shape
    stencil, fit = quadratic_fit(p)

    def sample(points: Array) -> Array:
        np.minimum(np.maximum(points, 0.0, out=points), 1.0, out=points)
        sides = dips.side[None].repeat(points.shape[1], 0).ravel()
        return values_at(sides, points.reshape(p, -1)).reshape(-1, count)

    centre = np.minimum(np.maximum(t, radius), 1.0 - radius)
    points = centre[:, None] + radius[:, None] * stencil
    samples = sample(points)
    relative = samples - samples[0]
    fitted = fit.dot(relative)
    gradient, hessian = fitted[:p], fitted[p : p + p * p].reshape(p, p, count)
    misfit, spread = _column_norms(fitted[p + p * p :]), _column_norms(relative)
    noise = 4.0 * misfit
    held = None
    if is_nonzero((offset := t - centre).ravel()):
        gradient = gradient + np.add.reduce(hessian * (offset / radius), 1)
        held = ((t == 0.0) & (gradient > noise)) | ((t == 1.0) & (gradient < -noise))

    bends, axes, along = _newton_step(gradient, hessian, held, spread)
    expected = dips.depth
    if is_nonzero(along.ravel()):
        # A trough's slope may be mere misfit, and sliding along it spoils the step across it.
        lengths = along[:, None] * _LENGTHS
        lengths[:, 0] *= bends > noise
        steps = np.add.reduce(axes[:, :, None] * lengths, 1)
        is_short = _column_norms(steps[:, 0]) < 1.0
        ahead, is_whole = _inside(t[:, None], radius[:, None] * steps)
        further = sample(ahead)
        expected = np.where(is_short & is_whole, further[0], inf)
        samples, points = np.concatenate([samples, further]), np.concatenate([points, ahead], 1)
    best, each = samples.argmin(0), np.arange(count)
    lower = (depth := samples[best, each]) < dips.depth
    t, depth = np.where(lower, points[:, best, each], t), np.minimum(depth, dips.depth)
    return _Round(t, depth, expected, misfit, spread, bends, axes)


def _inside(t: Array, moves: Array) -> tuple[Array, Mask | bool]:
    """Stop the moves at the boundary. Return their ends, and whether the first is whole.

    Clipping a move would take it out of a slanting trough.
    """
    ahead = t + moves
    if not is_nonzero((ahead - np.minimum(np.maximum(ahead, 0.0), 1.0)).ravel()):
        return ahead, True
    room = np.where(moves > 0.0, 1.0 - t, t)
    excess = np.maximum(_column_norms(np.where(room > 0.0, moves / room, 0.0)) * (1 - 1e-9), 1.0)
    return t + moves / excess, excess[0] == 1.0


def _verdict(
    dips: Dips, found: _Round, radius: Array, scale: Array, accuracy: Accuracy
) -> tuple[Mask, Array]:
    """Say which valleys are finished, and by what to scale each other one's stencil."""
    depth, misfit, softest = found.depth, found.misfit, found.bends[0]
    tolerance = accuracy.tolerances(dips.side, depth)
    error = np.where(softest > 4.0 * misfit, 8.0 * misfit * misfit / softest, misfit)
    surprise = np.minimum(dips.depth, found.expected) - depth
    moved = _column_norms((found.t - dips.t) / radius)
    if not accuracy.is_final:  # a small gain along a trough can recur many times
        surprise[moved > 0.99] *= 10.0
    finished = np.maximum(error, surprise) <= tolerance
    if np.count_nonzero(finished) == finished.size:
        return finished, scale

    fits = misfit < 0.02 * found.spread
    noise = accuracy.noise(dips.side) * np.sqrt(scale)
    finished |= (~fits & (scale < 1e-2) & (misfit < noise)) | (scale < 1e-13)
    on_the_move = (np.maximum(dips.depth - depth, surprise) > tolerance) & (moved > 0.99)
    closer = np.where(fits, np.maximum(2.0 * misfit / found.spread, 0.005), 1 / 3)
    return finished, np.where(on_the_move, np.where(fits & (moved < 2.0), 0.25, 2.0), closer)


def _offsets(
    valley: Valley, found: _Round, i: int, radius: Array, accuracy: Accuracy
) -> list[Offset]:
    """Return the offsets of the valley that is number i of its last round."""
    offsets = []
    least = 4.0 * found.misfit.item(i) + 1e-3 * accuracy.absolute[valley.side]
    for k, bend in enumerate(found.bends[:, i].tolist()):
        if least < bend < inf:
            axis = (found.axes[:, k, i] * radius[:, i]).tolist()
            length = hypot(*axis)
            share = offset_distance(length) / length
            for signed in (share, -share):
                beside = [t + signed * a for t, a in zip(valley.t, axis, strict=True)]
                if min(beside) >= -1e-12 and max(beside) <= 1.0 + 1e-12:
                    inside = tuple([min(max(t, 0.0), 1.0) for t in beside])
                    offsets.append(Offset(inside, 1.0 / (share * bend**0.5)))
                    break
    return offsets


def _newton_step(
    gradient: Array, hessian: Array, held: Mask | None, spread: Array
) -> tuple[Array, Array, Array]:
    """Return the eigenpairs in the coordinates not `held`, and the step along each vector."""
    p = len(gradient)
    if held is not None:  # those get a curvature far above any other
        free, stiff = 1.0 - held, 100.0 * p * spread + 1e-300
        gradient, hessian = gradient * free, hessian * (free[:, None] * free)
        hessian.reshape(p * p, -1)[:: p + 1] += held * stiff
    bends, axes = _eigenpairs(hessian)
    slopes = np.add.reduce(axes * gradient[:, None])
    along = slopes / -np.maximum(bends, abs(slopes) / _LONGEST + 1e-300)
    if held is not None:
        bends[bends > 0.5 * stiff] = inf
        axes = axes * free[:, None]
    return bends, axes, along


def _eigenpairs(hessian: Array) -> tuple[Array, Array]:
    """Use a closed form in two dimensions, where that is several times quicker than LAPACK."""
    if len(hessian) > 2:
        values, vectors = np.linalg.eigh(hessian.T)
        return values.T, vectors.transpose(1, 2, 0)
    a, b, c = hessian[0, 0], hessian[0, 1], hessian[1, 1]
    mean, lean = 0.5 * (a + c), 0.5 * (a - c)
    half_gap, angle = np.hypot(lean, b), 0.5 * np.arctan2(b, lean)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([mean - half_gap, mean + half_gap]), np.array([[-sin, cos], [cos, sin]])


def _column_norms(matrix: Array) -> Array:
    return np.maximum.reduce(abs(matrix))


@cache
def quadratic_fit(p: int) -> tuple[Array, Array]:
    """Return a stencil, and the map from its values to gradient, Hessian and residuals."""
    axes = np.eye(p)
    diagonals = [a + sign * b for a, b in combinations(axes, 2) for sign in (1, -1)]
    half = np.concatenate([axes, axes / 2, np.reshape(diagonals, (-1, p))])
    stencil = np.concatenate([np.zeros((1, p)), half, -half])
    squares = 0.5 * (stencil[:, None] * stencil[..., None]).reshape(-1, p * p)
    terms = np.concatenate([stencil, squares], axis=1)
    fit = np.linalg.pinv(terms, 1e-10)
    return stencil.T[..., None].copy(), np.concatenate([fit, np.eye(len(stencil)) - terms @ fit])
