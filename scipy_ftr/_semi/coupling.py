"""How to read a function whose value at one w depends on the other w in the same call.

It may be a simulator, or be normalised by its own peak, and then it needs a whole grid. Or it may
be written for one w, and pass for a function of arrays by a sum or a norm that takes in all of
them. The values of the first two settle as the grid is refined, and those of a sum do not.
"""

from collections.abc import Callable
from math import isfinite
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, generic_vector

# A function's values at (x, w), of shape (k, m), or None if it fails or gives another shape.
Attempt = Callable[[Array, Array], Array | None]

_TRIAL_CELLS = 128
_STAND_IN = 100.0  # the length over which a function is tried, if its interval has no end
ALIKE = 1e-2  # of a function's swing: adaptive integrators differ this much from call to call
_NOISE = 1e-6  # of its values: what an integrator's tolerance leaves, however small the swing
_SAME = 1e-10  # of its swing: what rounding leaves


class Calls(NamedTuple):
    """The two ways to call a function, two points x to call it at, and its name."""

    together: Attempt
    singly: Attempt
    x: Array
    other_x: Array | None
    what: str


def needs_whole_grid(calls: Calls, low: Array, high: Array, is_final: bool) -> bool:
    """Decide for a function whose array call has failed, or has differed from single calls.

    `low` and `high` are the ends of its interval, or the corners of its box. Only an interval
    with finite ends can have a grid. Until the decision `is_final`, a slight difference passes.
    """
    has_grid = not low.ndim and isfinite(high - low)
    w, finer, finest = (_points(low, high, times * _TRIAL_CELLS) for times in (1, 4, 16))
    if (values := calls.together(calls.x, w)) is None:
        return False
    swing = np.ptp(np.nan_to_num(values), axis=1, keepdims=True)
    order, few = generic_vector(w.shape[-1]).argsort(), slice(6, None, 13)
    ignores_order = (
        _change(calls.together(calls.x, w[..., order]), values[:, order], swing) <= _SAME
    )
    alone = calls.singly(calls.x, w[..., few])
    gap = _change(alone, values[:, few], swing, _NOISE if ignores_order else 0.0)
    if gap <= ALIKE and not ignores_order:  # both ways work, and the grid is quicker
        return has_grid and not 0.0 < 1e3 * low < high
    may_be_pointwise = ignores_order and alone is not None and _is_meant(calls, w, few, alone)
    if may_be_pointwise and gap <= (_SAME if is_final and has_grid else ALIKE):
        return False

    middle, last = calls.together(calls.x, finer), calls.together(calls.x, finest)
    first = second = np.inf
    if middle is not None and last is not None:
        first = _change(middle[:, ::4], values, swing)
        second = _change(last[:, ::4], middle, swing, _NOISE)
    is_settled = second <= (0.5 * first if may_be_pointwise else max(0.5 * first, ALIKE)) < np.inf
    if may_be_pointwise and not is_settled:
        return False
    is_steady = not ignores_order or first <= ALIKE**0.5  # a / a.sum() settles too, but on 0
    if is_settled and is_steady and has_grid and (gap <= ALIKE or not may_be_pointwise):
        return True
    raise coupling_error(calls.what)


def coupling_error(what: str) -> ValueError:
    return ValueError(
        f"{what} at one w depends on the other w in the call. If it needs the whole range, as a "
        "simulator or gain / gain.max() does, give vectorized='grid' and an interval with finite "
        "ends, or else divide by the value at a fixed w. If it is meant for one w at a time, give "
        "vectorized=False."
    )


def _is_meant(calls: Calls, w: Array, few: slice, alone: Array) -> bool:
    """Say whether single calls keep a shape in w that x changes, which gain / gain.max() loses."""
    if not np.ptp(alone, axis=1).any():
        return False
    if calls.other_x is None or (there := calls.singly(calls.other_x, w[..., few])) is None:
        return True
    together = [calls.together(x, w) for x in (calls.x, calls.other_x)]
    if together[0] is None or together[1] is None:
        return True
    return _is_reshaped(alone, there) or not _is_reshaped(together[0], together[1])


def _is_reshaped(old: Array, new: Array) -> bool:
    rounding = 1e-3 * _SAME * (abs(old) + abs(new)).max(axis=1)
    return not (np.ptp(new - old, axis=1) <= rounding).all()


def _points(low: Array, high: Array, cells: int) -> Array:
    """Return an even grid, or a scatter in a box. Either holds each fourth of the next finer."""
    low = np.where(np.isfinite(low), low, np.minimum(high, 0.0) - _STAND_IN)
    high = np.where(np.isfinite(high), high, low + _STAND_IN)
    t = np.linspace(0.0, 1.0, cells + 1)
    if not low.ndim:
        return np.linspace(low, high, cells + 1)
    turns = 1.0 + _TRIAL_CELLS * abs(generic_vector(low.size)) * (np.arange(low.size) > 0)
    return low[:, None] + (high - low)[:, None] * (np.outer(turns, t) % 1.0)


def _change(new: Array | None, old: Array, swing: Array, noise: float = 0.0) -> float:
    """Return the largest that is above the relative `noise`, over the `swing` of each output."""
    if new is None or new.shape != old.shape:
        return np.inf
    gaps = np.nan_to_num(abs(np.nan_to_num(new) - np.nan_to_num(old)))
    is_shown = gaps > max(noise, 1e-3 * _SAME) * abs(np.nan_to_num(old))
    return float(np.where(is_shown, gaps / swing, 0.0).max())
