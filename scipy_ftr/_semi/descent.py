"""Polishing valleys in a box, all together, by Newton steps on fitted quadratics."""

from functools import cache
from itertools import combinations
from math import hypot, inf
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask
from .crease import follow_crease
from .valleys import Accuracy, Flex, RowValues, Valley, flex_distance

_ROUNDS = 60
_MOST_CREASES = 4
_LONGEST = 4.0  # Newton step along an eigenvector, in stencil radii
_LENGTHS = np.array([1.0, 0.5, 0.125, 2.0])[:, None]  # multiples of it that are tried


class Dips(NamedTuple):
    """Samples that no neighbour undercuts."""

    side: Indices
    t: Array  # (count, p)
    depth: Array
    cell: Array  # (count, p): the distance to the neighbours

    def take(self, chosen: Indices) -> "Dips":
        return Dips(self.side[chosen], self.t[chosen], self.depth[chosen], self.cell[chosen])


class _Round(NamedTuple):
    """What one round found for one valley. Lengths are in stencil radii."""

    t: list[float]
    depth: float
    is_newton_point: bool
    moved: float
    misfit: float  # of the quadratic
    spread: float  # of the stencil's values
    bends: list[float]  # the Hessian's eigenvalues; inf where the boundary holds the point


def descend(dips: Dips, values_at: RowValues, accuracy: Accuracy | None) -> list[Valley]:
    """Take each dip to its lowest point, unless no `accuracy` is asked for.

    Where no quadratic fits, as on a crease, the stencil serves as a pattern search, which the
    final search follows up.
    """
    fields = dips.side.tolist(), dips.t.tolist(), dips.depth.tolist(), dips.cell.tolist()
    valleys = [Valley(s, tuple(t), v, hypot(*cell)) for s, t, v, cell in zip(*fields, strict=True)]
    widest = np.minimum(dips.cell / 2, 0.25)
    scales = dict.fromkeys(range(len(valleys)), 1.0)  # of the stencils still at work
    creased = []
    for _ in range(_ROUNDS):
        if not (scales and accuracy):
            break
        live = list(scales)
        radius = widest[live] * np.array(list(scales.values()))[:, None]
        rounds, axes = _round([valleys[i] for i in live], radius, values_at, accuracy)
        for i, found, vectors in zip(live, rounds, axes.tolist(), strict=True):
            valley = valleys[i]
            factor = _advance(valley, found, accuracy, scale := scales[i])
            if factor:
                scales[i] = min(scale * factor, 1.0)
            else:
                del scales[i]
                if found.misfit > 0.02 * found.spread and scale < 1e-3:
                    creased.append(valley)
                elif not accuracy.is_final:
                    valley.flexes = _flexes(valley, found, vectors, accuracy)
    if accuracy and accuracy.is_final:
        creased += [valleys[i] for i in scales]
        for valley in sorted(creased, key=attrgetter("value"))[:_MOST_CREASES]:
            follow_crease(valley, values_at, accuracy)
    return valleys


def _round(
    valleys: list[Valley], radius: Array, values_at: RowValues, accuracy: Accuracy
) -> tuple[list[_Round], Array]:
    """Fit a quadratic around each valley and try its Newton step. Also gives the eigenvectors."""
    count, p = radius.shape
    stencil, fit = _quadratic_fit(p)
    t, sides = np.array([v.t for v in valleys]), np.array([v.side for v in valleys])

    def sample(points: Array) -> Array:
        np.minimum(np.maximum(points, 0.0, out=points), 1.0, out=points)
        return values_at(sides.repeat(points.shape[1]), points.reshape(-1, p).T).reshape(count, -1)

    centre = np.minimum(np.maximum(t, radius), 1.0 - radius)
    around = centre[:, None] + radius[:, None] * stencil
    samples = sample(around)
    relative = samples - samples[:, :1]
    fitted = relative.dot(fit)
    hessian, misfit = fitted[:, p : p + p * p].reshape(-1, p, p), abs(fitted[:, p + p * p :]).max(1)
    gradient = fitted[:, :p] + (hessian @ ((t - centre) / radius)[..., None])[..., 0]

    noise = 4.0 * misfit[:, None]
    held = ((t == 0.0) & (gradient > noise)) | ((t == 1.0) & (gradient < -noise))
    spread = abs(relative).max(1)
    step, bends, vectors = _newton_step(gradient, hessian, held, 100.0 * p * spread + 1e-300)
    points = around
    if np.count_nonzero(step):
        ahead = t[:, None] + (radius * step)[:, None] * _LENGTHS
        samples = np.concatenate([samples, sample(ahead)], axis=1)
        points = np.concatenate([around, ahead], axis=1)

    best, each = samples.argmin(axis=1), np.arange(count)
    reached = points[each, best]
    moved = abs((reached - t) / radius).max(1)
    columns = reached, samples[each, best], best == len(stencil), moved, misfit, spread, bends
    rounds = list(map(_Round, *(column.tolist() for column in columns)))
    return rounds, vectors.swapaxes(1, 2) * radius[:, None]


def _advance(valley: Valley, found: _Round, accuracy: Accuracy, scale: float) -> float:
    """Take the round's gain. Returns the factor for the stencil's size, or 0 when it is done."""
    gain = valley.value - found.depth
    if gain > 0.0:
        valley.t, valley.value = tuple(found.t), found.depth
    tolerance = accuracy.tolerance(valley.side, valley.value)
    softest, misfit = min(found.bends), found.misfit
    curved, fits = softest > 4.0 * misfit, misfit < 0.02 * found.spread
    error = 8.0 * misfit**2 / softest if curved else misfit
    arrived = gain <= tolerance or (curved and found.is_newton_point and found.moved < 1.0)
    is_noise = not fits and scale < 1e-2 and misfit < accuracy.noise(valley.side) * scale**0.5
    if (arrived and error <= tolerance) or is_noise or scale < 1e-13:
        return 0.0
    if gain > tolerance and found.moved > 0.99:
        return 0.25 if fits and found.moved < 2.0 else 2.0
    return max(2.0 * misfit / found.spread, 0.005) if fits else 1 / 3


def _flexes(
    valley: Valley, found: _Round, axes: list[list[float]], accuracy: Accuracy
) -> list[Flex]:
    flexes = []
    for bend, axis in zip(found.bends, axes, strict=True):
        if 4.0 * found.misfit + 1e-3 * accuracy.absolute[valley.side] < bend < inf:
            length = hypot(*axis)
            share = flex_distance(length) / length
            for signed in (share, -share):
                beside = [t + signed * a for t, a in zip(valley.t, axis, strict=True)]
                if min(beside) >= -1e-12 and max(beside) <= 1.0 + 1e-12:
                    inside = tuple([min(max(t, 0.0), 1.0) for t in beside])
                    flexes.append(Flex(inside, 1.0 / (share * bend**0.5)))
                    break
    return flexes


def _newton_step(
    gradient: Array, hessian: Array, held: Mask, stiff: Array
) -> tuple[Array, Array, Array]:
    """The step in the coordinates not `held`, with the eigenvalues and vectors.

    Held coordinates get the curvature `stiff`, which must be far above any other.
    """
    free, (count, p) = ~held, held.shape
    hessian = hessian * (free[:, None] & free[..., None])
    hessian.reshape(count, -1)[:, :: p + 1] += held * stiff[:, None]
    bends, vectors = np.linalg.eigh(hessian)
    slopes = ((gradient * free)[:, None] @ vectors)[:, 0]
    along = slopes / np.maximum(bends, abs(slopes) / _LONGEST + 1e-300)
    bends[bends > 0.5 * stiff[:, None]] = inf
    return (vectors @ -along[..., None])[..., 0] * free, bends, vectors


@cache
def _quadratic_fit(p: int) -> tuple[Array, Array]:
    """A stencil, and the map from its values to the gradient, the Hessian and the residuals."""
    axes = np.eye(p)
    diagonals = [a + sign * b for a, b in combinations(axes, 2) for sign in (1, -1)]
    half = np.concatenate([axes, axes / 2, diagonals])
    stencil = np.concatenate([np.zeros((1, p)), half, -half])
    squares = 0.5 * (stencil[:, None] * stencil[..., None]).reshape(-1, p * p)
    terms = np.concatenate([stencil, squares], axis=1)
    fit = np.linalg.pinv(terms, 1e-10)
    return stencil, np.concatenate([fit, np.eye(len(stencil)) - terms @ fit]).T.copy()
