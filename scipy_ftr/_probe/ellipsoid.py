"""The moves that change some function by about its own size, by slope or by curvature.

They fill an ellipsoid, whose axes are found by probing along those of the last one. Each round
resolves what the one before could not, so only rounding limits the condition of the Jacobian.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._base.arrays import EPS, Array, Mask
from .._base.kernels import in_axes, inverse, is_finite, singular_triplets
from .._base.tolerances import VISIBLE
from .hessians import generic_shares
from .probe import Probe

_ROUNDS = 24
_PROBE, _LONGEST_PROBE = 0.02, 0.1  # of an axis; the second is for noise
_SETTLED = 4.0  # a round that changes no axis by this factor is the last
_STRETCH = 30.0  # of an axis in one round, which a forward difference can still vouch for
_RETREAT = 0.05  # of an axis that leads to where there is no value
MOST_PAIRED = 50  # variables in which whole Hessians are measured, at a call for each pair
_SKETCHES = 2  # products with each value's Hessian, which together show every direction
_ROUNDED = 1e-2  # of the error: the most that a move along an axis may add to its rounding
# An axis along which nothing shows is probed until it changes the terms of the values by the first
# of these times their size. Steps get only the second, or they would swell x for nothing.
_IDLE_PROBE, _IDLE_STEP = 300.0, 0.1
_FELT = 1e-6  # a move, relative to x
_AT_BOUND = 0.1  # of the ellipsoid's extent in that variable
_FURTHER, _SEARCHES = 1e3, 30  # for the unit of a variable
_CLEAR = 1e3  # roundings or noises, from which a change shows a slope


class Ellipsoid(NamedTuple):
    axes: Array  # as columns
    aligned: Mask  # variables at a bound, which only their own axis moves
    is_curved: bool = True  # whether any value bends along the axes
    share: float = _PROBE  # a share of the axes over which a bend stands out from the noise
    rounding: float = 0.0  # the most in any value


class _Round(NamedTuple):
    """What probes have shown, in rows that have length 1 along an axis of the right length."""

    responses: Array
    noise: float  # in those
    slopes: Array  # the same for each of the user's variables, as a number
    terms: float  # the size of what the values add up
    is_curved: bool
    rounding: float


def measure_ellipsoid(
    probe: Probe, sizes: Array, last: Ellipsoid, settled: float = _SETTLED
) -> Ellipsoid | None:
    """Measure it from the `last` one, unless the rounds do not settle. `sizes` are the values'."""
    try:
        found = _measured(probe, sizes, last, settled)
        is_regular = found is not None and np.isfinite(inverse(found.axes)).all()
    except np.linalg.LinAlgError:
        return None
    return found if is_regular else None


def first_ellipsoid(probe: Probe, size: float, axes: Array) -> Ellipsoid:
    """Start from guessed axes, each of which may be in far too small a unit."""
    axes = axes.copy()
    least = _CLEAR * (EPS * abs(probe.values).max() + probe.noise.max())
    for axis in axes.T:
        axis *= _unit(probe, size, axis, least, axes)
    return Ellipsoid(axes, np.zeros(len(axes), bool))


def _unit(probe: Probe, size: float, axis: Array, least: float, axes: Array) -> float:
    """Find the multiple of an axis that changes a value by `size`, or where it saturates."""
    unit, length, slope = 1.0, 1.0, 0.0
    for _ in range(_SEARCHES):
        move = _PROBE * length * axis
        move *= (fit := probe.fitted(move[:, None]).item())
        change = abs(probe.change(move)).max() / _PROBE
        if not 0.5 * slope * length <= change < (2.0 * slope * length or np.inf):
            break
        if change > least / _PROBE:
            unit, slope = length, change / length
        elif _matters_beside_others(probe, axes, move, least):
            break
        if abs(fit) < 1.0 or _SETTLED * change > size:
            break
        length *= min(_FURTHER, size / change if slope else np.inf)
    return unit


def inward_axes(probe: Probe, axes: Array, aligned: Mask) -> Array:
    """Reverse each axis that would take its aligned variable towards the nearer bound."""
    is_high = probe.ub - probe.x < probe.x - probe.lb
    return axes * np.where(aligned & (is_high == (axes.diagonal() > 0.0)), -1.0, 1.0)


def _matters_beside_others(probe: Probe, axes: Array, move: Array, least: float) -> bool:
    """Detect a variable that acts only together with another."""
    aside = _PROBE * axes.dot(generic_shares(np.zeros(len(axes), bool), 0))
    before = probe.change(aside)
    mixed = abs(probe.change(aside + move) - before)
    return not (mixed <= least + _CLEAR * EPS * abs(before).max()).all()


def _measured(probe: Probe, sizes: Array, last: Ellipsoid, settled: float) -> Ellipsoid | None:
    axes, share = last.axes, last.share
    room = np.minimum(probe.x - probe.lb, probe.ub - probe.x)
    aligned = room < _AT_BOUND * np.linalg.norm(axes, axis=1)
    # Any other variable stays within its bounds all over the ellipsoid.
    walls = 1.0 / np.where(aligned, probe.ub - probe.lb, room)
    if np.isfinite(room).any():
        axes = _rescaled(axes, _at_least(1.0, walls[:, None] * axes), aligned)
    for _ in range(_ROUNDS):
        axes = inward_axes(probe, axes, aligned)
        if not isinstance(seen := _probed(probe, sizes, axes, aligned, share), _Round):
            axes = axes * np.where(seen, _RETREAT, 1.0)
            continue
        strengths, directions = _strengths(seen.responses)
        is_idle = strengths < min(VISIBLE * seen.noise, 1.0)
        shown = np.maximum(strengths, 1.0 / _STRETCH)[~is_idle, None] * directions[~is_idle]
        limits = np.maximum(walls, EPS / _ROUNDED * seen.slopes)[:, None] * axes
        probed, stepped = _idle_responses(probe.x, axes, directions[is_idle], seen)
        following = _rescaled(axes, np.concatenate([shown, limits, probed]), aligned)
        stretches, _ = _strengths(in_axes(axes, following))
        change = abs(np.log(stretches)).max()
        share = min(
            max(_PROBE, ((seen.rounding + probe.noise.max()) / sizes.min()) ** (1 / 3)),
            _LONGEST_PROBE,
        )
        if change < np.log(settled):
            axes = _rescaled(axes, np.concatenate([shown, limits, stepped]), aligned)
            return Ellipsoid(axes, aligned, seen.is_curved, share, seen.rounding)
        axes = following
    return None


def _idle_responses(x: Array, axes: Array, idle: Array, seen: _Round) -> tuple[Array, Array]:
    """Return the responses to assume along `idle` directions, for probes and for steps."""
    if not idle.size:
        return idle, idle
    in_terms = (seen.slopes[:, None] * axes).dot(idle.T) / seen.terms
    swelling, turn = _strengths(in_terms)
    idle = turn @ idle
    # No value depends on such a direction, unless its probe was lost in the rounding of x.
    is_unused = (swelling < EPS) & (abs(idle @ axes.T) > _FELT * abs(x)).any(axis=1)
    probed = np.where(is_unused, 1.0, np.clip(swelling / _IDLE_PROBE, 1.0 / _STRETCH, 1.0))
    return probed[:, None] * idle, np.maximum(swelling / _IDLE_STEP, 1.0)[:, None] * idle


def _probed(probe: Probe, sizes: Array, axes: Array, aligned: Mask, share: float) -> _Round | Mask:
    """Probe along the axes, or point out those that lead to where there is no value."""
    moves = share * axes
    changes = probe.changes(moves)
    if (is_lost := ~np.isfinite(changes).all(axis=0)).any():
        return np.asarray(is_lost)
    slopes = abs(changes @ inverse(moves))
    terms = slopes.dot(abs(probe.x)) + abs(probe.values)
    errors = EPS * (terms + slopes.dot(abs(moves).max(axis=1))) + probe.noise
    bends = _bends(probe, moves, changes, aligned, VISIBLE * errors)
    if not np.isfinite(bends).all():
        return np.asarray(~np.isfinite(bends).all(axis=(0, 1)))

    # With as many values in a group as variables, each would change by its size along some axis.
    counts = np.bincount(probe.group)[probe.group]
    weights = (np.minimum(len(axes) / counts, 1.0) ** 0.5 / sizes)[:, None]
    curvatures, directions = _strengths(np.concatenate(weights * bends / share**2))
    return _Round(
        # By its root, a curvature grows in proportion to the axes, as a slope does.
        np.concatenate(
            [weights * changes / share, np.sqrt(curvatures)[:, None] * directions, 0.0 * axes]
        ),
        float(np.linalg.norm(weights.T * errors)) / share,
        np.linalg.norm(weights * slopes, axis=0),
        max(float(np.linalg.norm(weights.T * terms)), 1.0),
        bool(bends.any()),
        EPS * float(terms.max()),
    )


def _bends(probe: Probe, moves: Array, changes: Array, aligned: Mask, errors: Array) -> Array:
    """Return mixed second differences as (sketches, values, moves), with 0 for those in `errors`.

    Where too few values bend for their sketches to show every direction, each pair is measured.
    """
    n, shares = len(moves), [generic_shares(aligned, seed) for seed in range(_SKETCHES)]
    surplus = probe.change(moves.dot(shares[0])) - changes.dot(shares[0])
    if not (curved := np.count_nonzero(~(abs(surplus) <= errors * abs(shares[0]).sum()))):
        return np.zeros((1, *changes.shape))
    if (curved >= n and not probe.group.any()) or n > MOST_PAIRED:
        bends = np.array([probe.mixed(moves, moves.dot(each)) for each in shares])
    else:
        bends = np.array([probe.mixed(moves, move) for move in moves.T])
    return np.where(abs(bends) <= 2.0 * errors[:, None], 0.0, bends)


def _strengths(matrix: Array) -> tuple[Array, Array]:
    """Return the singular values and the right vectors, or end the measurement on an overflow."""
    _, strengths, directions = singular_triplets(matrix)
    if not is_finite(strengths):
        raise np.linalg.LinAlgError
    return strengths, directions


def _at_least(least: float, responses: Array) -> Array:
    strengths, directions = _strengths(responses)
    return np.maximum(strengths, least)[:, None] * directions


def _rescaled(axes: Array, responses: Array, aligned: Mask) -> Array:
    """Return axes whose `responses` are orthonormal, except for those of aligned variables."""
    strengths, directions = _strengths(responses)
    axes = axes @ (directions.T / strengths) @ directions  # which turns them least
    if not aligned.any():
        return axes
    count = int(aligned.sum())
    Q, R = np.linalg.qr(axes[aligned].T, mode="complete")
    own = Q[:, :count] @ solve_triangular(R[:count], np.eye(count), trans="T", check_finite=False)
    rotation = np.empty_like(axes)
    rotation[:, aligned], rotation[:, ~aligned] = own / np.linalg.norm(own, axis=0), Q[:, count:]
    axes = axes @ rotation
    axes[aligned] = np.diag(axes.diagonal())[aligned]
    return axes
