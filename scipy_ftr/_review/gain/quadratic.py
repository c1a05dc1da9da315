"""The quadratic that the Lagrangian follows in the span of some moves, and how it is measured."""

from itertools import combinations
from math import isfinite
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ..._base.arrays import Array, Mask, generic_vector
from ..._base.kernels import dot, eigenpairs, is_finite, largest, norm, outer, smallest
from ..._base.tolerances import CLEAR, FIRM, TINY
from ..._curvature.model import Hessian
from ..._probe.kinks import SHARP
from .axes import FIRST_LENGTH, FURTHEST, Axis, Calibrator, Levels
from .lagrangian import Lagrangian

_SOFT = 1e-3  # an eigenvalue, beside a diagonal of ones, that third derivatives could feign
# The most axes that each round replaces. A few show whether the others are worth it, and each
# round can resolve a curvature that is softer by `_SOFT`.
_EXCHANGES = (2, *[1000] * 4, 0)
_AGREEMENT = 1e-2  # of a prediction with a sample; `hess_inv` is about this accurate
_SHORTENINGS = 12
_REMAINDER = 1 / 8  # the least that a share of 1/2 shows of a direction that has lost its curvature
_GROWTH = 1.5  # the power of its length by which a bend grows, between a kink's and a parabola's
_CHECKS = 3  # generic samples, which a coupling of the axes passes about once in a million


class Quadratic(NamedTuple):
    """At the blend u of the `axes`, the Lagrangian has risen by slopes.u + u.matrix.u / 2.

    It is in units of `unit`, which makes the entries about 1 and keeps their squares in range.
    """

    axes: Array
    slopes: Array
    matrix: Array  # with 1 or -1 on the diagonal, but for axes that are flat
    unit: float
    resolution: float  # the least eigenvalue that can be told from 0
    misfit: float = 0.0  # of a sample that it was not fitted to
    is_rough: bool = False  # the Lagrangian may have a kink within its reach

    @property
    def fits(self) -> bool:
        return self.misfit <= 1.0 / CLEAR

    def abrupt_axis(self) -> Array | None:
        """Return an axis whose bend sets in too abruptly for any length to suit it."""
        bends = abs(self.matrix.diagonal())
        return self.axes[:, bends.argmax()] if largest(bends) > FIRM * CLEAR else None


def first_axes(lagrangian: Lagrangian, hessian: Hessian, moves: Array, bend: float) -> Array:
    """Scale each move to have that bend by an engine's Hessian."""
    bends = np.array([dot(m, lagrangian.modelled_product(hessian, m)) for m in moves.T])
    return moves * np.fmin(np.sqrt(bend / abs(bends)), FIRST_LENGTH / abs(moves).max(axis=0))


def conjugate(lagrangian: Lagrangian, hessian: Hessian, moves: Array) -> Array:
    """Turn orthonormal moves into the eigenvectors of an engine's Hessian in their span."""
    if moves.shape[1] < 2:
        return moves
    matrix = moves.T @ _modelled_products(lagrangian, hessian, moves)
    return moves @ eigenpairs(matrix)[1] if is_finite(matrix) else moves


def confirmed(
    lagrangian: Lagrangian, hessian: Hessian, axes: Array, levels: Levels
) -> Quadratic | None:
    """Return an engine's own quadratic, if a value and a gradient at a generic move bear it out."""
    matrix = axes.T @ _modelled_products(lagrangian, hessian, axes) / levels.bend
    if not (is_finite(matrix) and eigenpairs(matrix)[0][0] > 0.5):
        return None
    # Where the engine's curvature is too high, the steps have left the most slope.
    slopes = lagrangian.tangents.gradient.dot(axes) / levels.bend
    shares = _generic_shares(lagrangian, axes, 0)
    leaning = np.copysign(1.0, dot(shares, slopes)) * slopes / (norm(slopes) or 1.0)
    shares += leaning * ~_is_one_sided(lagrangian, axes)
    if lagrangian.tangents.room(move := axes.dot(shares)) < 1.0:
        return None
    product = matrix.dot(shares)
    misfit = abs(lagrangian.excess(move) / levels.bend - 0.5 * dot(shares, product))
    if not misfit <= _AGREEMENT:
        return None
    if not norm(lagrangian.product(move).dot(axes) / levels.bend - product) <= _AGREEMENT:
        return None
    return Quadratic(axes, slopes, matrix, levels.bend, _SOFT, misfit)


def borne_out(
    lagrangian: Lagrangian, hessian: Hessian, axes: Array, levels: Levels
) -> Quadratic | None:
    """Return the Gauss-Newton quadratic, if two values show that the remainder cannot matter.

    Its axes bend by the whole tolerance, so an error in a slope that could hide a gain shows too.
    """
    matrix = axes.T @ _modelled_products(lagrangian, hessian, axes) / levels.bend
    if not (is_finite(matrix) and eigenpairs(matrix)[0][0] > 0.5):
        return None
    for seed in range(2):
        shares = _generic_shares(lagrangian, axes, seed)
        if lagrangian.tangents.room(move := axes.dot(shares)) < 1.0:
            return None
        misfit = lagrangian.excess(move) / levels.bend - 0.5 * dot(shares, matrix.dot(shares))
        if not abs(misfit) <= _REMAINDER:
            return None
    slopes = lagrangian.tangents.gradient.dot(axes) / levels.bend
    return Quadratic(axes, slopes, matrix, levels.bend, _SOFT)


def measured(calibrator: Calibrator, moves: Array) -> Quadratic | None:
    """Measure it, and again along any direction that turns out too soft to be resolved.

    There is none if some value is missing, however short the axes.
    """
    axes = [axis for move in moves.T if (axis := calibrator.axis(move)) is not None]
    if not axes:
        none = np.zeros((len(moves), 0))
        return Quadratic(none, none[0], none[:0], calibrator.levels.bend, _SOFT)
    is_rough = False
    for done, most in enumerate(_EXCHANGES):
        if not all(isfinite(axis.bend) for axis in axes):
            return None
        quadratic = _on_axes(calibrator, axes := _flat_ones_shortened(calibrator, axes))
        if not is_finite(quadratic.matrix):
            return None
        is_rough |= not done and _shows_sharp_bend(quadratic, calibrator.levels)
        if done and not quadratic.fits:  # the soft directions are not parabolas, but flat curves
            break
        if not (most and _exchange_soft_axes(calibrator, quadratic, axes, most)):
            break
    return quadratic._replace(is_rough=is_rough)


def has_passing_bend(
    lagrangian: Lagrangian, quadratic: Quadratic, levels: Levels, variation: float
) -> bool:
    """Say whether the sharpest bend falls behind a parabola's further out, as at a kink or ripple.

    Such a bend holds Newton's step short without being a minimum. It is looked at only if its axis
    is short, and what counts as short depends on how little the fit can show.
    """
    if levels.hides_a_misfit:
        short = FIRST_LENGTH
    elif quadratic.is_rough or not quadratic.fits:
        short = SHARP
    else:
        short = FIRM * SHARP * (quadratic.unit / (variation + TINY)) ** 0.5
    lengths = abs(quadratic.axes).max(axis=0, initial=0.0)
    if not (shortest := smallest(lengths)) < short:
        return False
    move, room = quadratic.axes[:, lengths.argmin()], lagrangian.tangents.room
    if not (far := min(max(FIRM, SHARP / shortest), room(move), room(-move))) >= FIRM:
        return False
    # A ripple shows from the axis on, but a kink may lie beyond the end of the axis.
    return any(
        lagrangian.bend(far * move) < (far / near) ** _GROWTH * abs(lagrangian.bend(near * move))
        for near in (1.0, far / FIRM)
    )


def _flat_ones_shortened(calibrator: Calibrator, axes: list[Axis]) -> list[Axis]:
    """Shorten the flat axes until a blend of all is as gentle as each, since they may interact."""
    lagrangian, levels = calibrator.lagrangian, calibrator.levels
    is_flat = np.array(
        [abs(axis.bend) < levels.bend and not levels.accepts(axis.bend) for axis in axes]
    )
    if len(axes) < 2 or not is_flat.any():
        return axes
    moves, factor = np.transpose([axis.move for axis in axes]), 1.0
    shares = _generic_shares(lagrangian, moves, 0)
    shares *= min(1.0, lagrangian.tangents.room(moves.dot(shares)))
    most = len(axes) * max(FIRM * levels.bend, *(abs(axis.bend) for axis in axes))
    for _ in range(_SHORTENINGS):
        blend = shares * np.where(is_flat, factor, 1.0)
        excess = abs(lagrangian.rise(moves.dot(blend)) - blend.dot([axis.slope for axis in axes]))
        if excess <= CLEAR * most:
            break
        factor *= np.fmax((most / excess) ** 0.25, 1.0 / CLEAR**2)  # as if it were a quartic
    if factor == 1.0:
        return axes
    return [
        calibrator.differenced(factor * axis.move) if flat else axis
        for axis, flat in zip(axes, is_flat, strict=True)
    ]


def _on_axes(calibrator: Calibrator, axes: list[Axis]) -> Quadratic:
    lagrangian, levels, k = calibrator.lagrangian, calibrator.levels, len(axes)
    unit, moves = levels.bend, np.array([axis.move for axis in axes]).T
    slopes, bends = np.array([axis[1:] for axis in axes]).T / unit
    matrix, typical = np.diag(bends), max(1.0, sum(map(abs, bends.tolist())) / k)
    scale = np.array([abs(a.bend / unit) ** -0.5 if levels.accepts(a.bend) else 1.0 for a in axes])

    def misfit(seed: int) -> float:
        shares = _generic_shares(lagrangian, moves, seed)
        shares *= min(1.0, lagrangian.tangents.room(moves.dot(shares)))
        rise = lagrangian.rise(moves.dot(shares)) / unit
        return abs(rise - dot(shares, slopes + 0.5 * matrix.dot(shares))) / typical

    is_worth_checking = not calibrator.uses_gradients and k * (k - 1) > 4 * _CHECKS
    if not (is_worth_checking and all(misfit(seed) <= _AGREEMENT for seed in range(_CHECKS))):
        for i, j in combinations(range(k), 2):
            matrix[i, j] = matrix[j, i] = calibrator.mixed(axes[i], axes[j]) / unit
    resolution = min(max(_SOFT, FIRM * CLEAR * levels.noise / unit), 1.0 / FIRM)
    scaled = matrix * outer(scale, scale)
    return Quadratic(moves * scale, slopes * scale, scaled, unit, resolution, misfit(0))


def _exchange_soft_axes(
    calibrator: Calibrator, quadratic: Quadratic, axes: list[Axis], most: int
) -> bool:
    """Put each unresolved eigenvector in the place of an axis, and say whether there was one."""
    curved = (abs(quadratic.matrix.diagonal()) > 0.5).nonzero()[0]  # the others are at full length
    if curved.size < 2:
        return False
    values, vectors = eigenpairs(quadratic.matrix[np.ix_(curved, curved)])
    if quadratic.fits and values[0] < -FIRM * quadratic.resolution:  # a saddle needs no more
        return False
    # A direction is known to be flat if it would still be straight as far out as any axis goes.
    errors = FIRM * (quadratic.misfit + calibrator.levels.noise / quadratic.unit)
    reach = abs(quadratic.axes[:, curved] @ vectors).max(axis=0) / np.sqrt(abs(values) + errors)
    is_soft = (abs(values) < quadratic.resolution) & (reach < FURTHEST)
    if not (soft := is_soft.nonzero()[0][:most]).size:
        return False
    moves, vectors = quadratic.axes[:, curved], vectors[:, soft]
    one_sided = _is_one_sided(calibrator.lagrangian, moves)
    places = curved[qr(vectors.T, mode="r", pivoting=True)[1]]
    lengths = np.maximum(abs(values[soft]), quadratic.resolution**2) ** -0.5
    has_changed = False
    for place, shares in zip(places, (vectors * lengths).T, strict=False):
        shares = np.copysign(1.0, shares[one_sided].sum()) * shares
        if (shares[one_sided] < -norm(shares) / CLEAR).any():  # it leads out of the bounds
            continue
        move = moves.dot(np.where(one_sided, np.maximum(shares, 0.0), shares))
        axis = calibrator.axis(move / max(1.0, norm(move) / max(1.0, norm(axes[place].move))))
        if axis is not None and abs(axis.bend) <= FIRM * CLEAR * quadratic.unit:
            axes[place], has_changed = axis, True
    return has_changed


def _shows_sharp_bend(quadratic: Quadratic, levels: Levels) -> bool:
    """The misfit is about an axis over the distance in which the curvature changes."""
    if quadratic.misfit <= _SOFT:
        return False
    lengths = abs(quadratic.axes).max(axis=0)
    least = FIRM * lengths.size * levels.noise / quadratic.unit
    is_sharp = quadratic.misfit > least and smallest(lengths) < SHARP * quadratic.misfit
    return is_sharp or not quadratic.fits


def _generic_shares(lagrangian: Lagrangian, moves: Array, seed: int) -> Array:
    """Return shares of 1/2 to 1. A lone one is negative, as the axis itself has been sampled."""
    shares = generic_vector(moves.shape[1], seed)
    shares = -np.copysign(1.0, shares[0]) * shares
    return np.where(_is_one_sided(lagrangian, moves), abs(shares), shares)


def _is_one_sided(lagrangian: Lagrangian, moves: Array) -> Mask:
    return np.array([lagrangian.tangents.room(-move) < 1.0 for move in moves.T], bool)


def _modelled_products(lagrangian: Lagrangian, hessian: Hessian, moves: Array) -> Array:
    return np.array([lagrangian.modelled_product(hessian, move) for move in moves.T]).T
