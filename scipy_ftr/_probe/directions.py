"""Directions along which the functions respond independently.

This is Gram and Schmidt's process on the columns of the Jacobian, stacked on those of the Hessians.
Each round measures again along the new directions, and so resolves what the last one could not.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._base.arrays import Array, Mask
from .._base.tolerances import DIFFERENCE_ROUNDING
from .probe import Probe, Response

_ROUNDS = 10
_RESPONSE = 1e-3  # aimed at by a probe, relative to a function's size; also its relative error
_INDEPENDENT = 0.1  # the sine of a column's angle to those before it
_RELIABLE = 10 * _RESPONSE  # a smaller sine may be all error
_LONGER = 10.0  # a probe that is kept costs no call, so it is changed only by this factor or more
_FIRST_PROBE = 1e-2  # of the lengths, to find the sizes of the functions
_STRETCH = 1e4  # of a probe, from one round to the next
_MOST_PAIRED = 50  # variables, as each pair of them costs a call
_WORTHWHILE = 300.0  # the condition of the directions from which a basis is better than none
_FINEST = 1e-14  # response, relative to that of the axes to as long a move; less may be rounding
_SINGULAR = 1e15
_PAST_A_BOUND = 10.0  # a length may be this multiple of the room to a bound that is not aligned


class _Units(NamedTuple):
    """What responses are measured against."""

    sizes: Array  # of each value, as a column
    noise: Array  # of each value, relative to its size and as a column
    lengths: Array


def measure_directions(site: Probe, lengths: Array, aligned: Mask) -> Array | None:
    """Columns that each change some function by its size, or None if the axes do well enough.

    Only its own column moves an `aligned` variable.
    """
    if site.x.size < 2 or aligned.all():
        return None
    axes = np.diag(lengths)
    # A probe stays within what the user's own numbers suggest is safe.
    safe = np.maximum(np.maximum(lengths, abs(site.x)), 1.0)
    shares = _FIRST_PROBE * site.fitted(_FIRST_PROBE * axes)
    units, directions = _units(site, site.response(axes * shares), shares, lengths), axes
    probe = max(_RESPONSE, units.noise.max(where=units.noise < np.inf, initial=0.0) ** 0.25)
    # It goes further where rounding hides a weak response until then.
    safe = np.maximum(safe, lengths * min(units.noise.min() / _FINEST, _STRETCH))
    shares = np.full(lengths.size, probe)
    for _ in range(_ROUNDS):
        shares = np.minimum(abs(shares), _longest(site, directions, safe))
        shares = shares * site.fitted(directions * shares)
        moves = directions * shares
        response = site.response(moves)
        rows = _stacked_rows(site, moves, response, units) / shares
        if not np.isfinite(rows).all():
            return None
        strengths = np.linalg.norm(rows, axis=0)
        combination, left = _orthogonalised(rows, strengths, aligned)
        is_hidden = (strengths == 0.0) & (abs(shares) < 0.1 * _longest(site, directions, safe))
        if (is_dependent := left < _INDEPENDENT * strengths).any():
            directions = np.where(is_dependent, directions @ combination, directions)
        elif directions is axes or not is_hidden.any():
            break
        wanted = np.minimum(probe / np.where(is_dependent, left, strengths), _STRETCH * abs(shares))
        shares = np.where(is_dependent | (wanted > _LONGER * abs(shares)), wanted, shares)

    if directions is axes:
        return None
    used = directions[:, strengths > 0.0] / lengths[:, None]
    if np.count_nonzero(used) == used.shape[1]:  # only unused directions were found
        return None
    directions = directions * [
        _length(site, direction, abs(share), units) if strength else 1.0
        for direction, share, strength in zip(directions.T, shares, strengths, strict=True)
    ]
    equilibrated = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    if not np.isfinite(equilibrated).all():
        return None
    # A column that is merely long does the inverse no harm.
    is_regular = np.linalg.cond(equilibrated / np.linalg.norm(equilibrated, axis=0)) < _SINGULAR
    return directions if is_regular and np.linalg.cond(equilibrated) > _WORTHWHILE else None


def _longest(site: Probe, directions: Array, safe: Array) -> Array:
    room = np.maximum(site.room(directions), site.room(-directions))
    return np.minimum(0.5 * room, 1.0 / (abs(directions) / safe[:, None]).max(axis=0))


def _units(site: Probe, response: Response, shares: Array, lengths: Array) -> _Units:
    whole = np.nan_to_num(abs(response.first / shares) + abs(response.second / shares**2), posinf=0)
    sizes = site.by_group(whole.max(axis=1))[site.group]
    sizes[sizes == 0.0] = np.inf
    noise = (DIFFERENCE_ROUNDING * abs(site.values) + 3.0 * site.noise) / sizes
    noise += DIFFERENCE_ROUNDING * (abs(site.x) / lengths).max()
    return _Units(sizes[:, None], np.where(noise < _RESPONSE, noise, np.inf)[:, None], lengths)


def _visible(differences: Array, moves: Array, units: _Units) -> Array:
    """Relative to each function's size, and 0 where rounding or noise could account for it."""
    relative = np.nan_to_num(differences / units.sizes, posinf=0.0, neginf=0.0)
    floor = units.noise + _FINEST * (abs(moves) / units.lengths[:, None]).max(axis=0)
    return relative * (abs(relative) > floor)


def _stacked_rows(site: Probe, moves: Array, response: Response, units: _Units) -> Array:
    """The Jacobian along the moves, over each Hessian with its rows divided like a factor's."""
    first, second = (_visible(each, moves, units) for each in response)
    own = np.maximum(abs(first), np.sqrt(abs(second))).max(axis=0)
    curved, count = second.any(axis=1), moves.shape[1]
    if not curved.any():
        return first
    if count > _MOST_PAIRED:
        return np.concatenate([first, np.diag(np.sqrt(abs(second)).max(axis=0))])

    once = response.first + 0.5 * response.second
    hessians = np.zeros((count, np.count_nonzero(curved), count))
    for i in range(count):
        hessians[i, :, i] = second[curved, i]
        for j in (i + 1 + own[i + 1 :].nonzero()[0]) if own[i] else ():
            move = moves[:, i] + moves[:, j]
            mixed = site.change(move) - once[:, i] - once[:, j]
            seen = _visible(mixed[:, None], move[:, None], units)
            hessians[i, :, j] = hessians[j, :, i] = seen[curved, 0]
    bent = second.any(axis=0)
    return np.concatenate([first, *(hessians[bent] / own[bent, None, None])])


def _orthogonalised(rows: Array, strengths: Array, aligned: Mask) -> tuple[Array, Array]:
    """The combination that takes stronger columns out of weaker ones, and the strength left."""
    n = strengths.size
    mixed = (~aligned & (strengths > 0.0)).nonzero()[0]
    combination = np.eye(n)
    if not mixed.size:
        return combination, strengths
    Q, R, order = qr(rows[:, mixed], mode="economic", pivoting=True)
    pivots, mixed = R.diagonal(), mixed[order]
    rank = np.count_nonzero(pivots)
    Q, R, pivots, leading = Q[:, :rank], R[:rank, :rank], pivots[:rank], mixed[:rank]
    combination[np.ix_(leading, leading)] = solve_triangular(R, np.diag(pivots))

    others = np.setdiff1d(np.arange(n), leading)
    shares = Q.T @ rows[:, others]
    unreliable = abs(pivots) < _RELIABLE * strengths[leading]
    shares[np.ix_(unreliable, aligned[others])] = 0.0
    combination[np.ix_(leading, others)] = -solve_triangular(R, shares)
    return combination, np.linalg.norm(rows @ combination, axis=0)


def _length(site: Probe, direction: Array, share: float, units: _Units) -> float:
    """The multiple of a direction that changes some function by its size."""
    column, length = direction[:, None], share
    longest = _PAST_A_BOUND * min(site.room(column).item(), site.room(-column).item() or np.inf)
    for _ in range(_ROUNDS):
        share *= (fit := site.fitted(share * column).item())
        response = site.response(share * column)
        if not np.isfinite(response.second).all():
            break
        first, second = (_visible(each, share * column, units) for each in response)
        if not (strength := max(abs(first).max(), abs(second).max() ** 0.5)):
            break
        share, length = abs(share), abs(share) / strength
        if strength > _RESPONSE or abs(fit) < 1.0:
            break
        share *= min(100.0, 10 * _RESPONSE / strength)
    return min(length, longest)
