"""The forms of `interval`, and the boxes that each stands for."""

from dataclasses import dataclass
from itertools import product
from math import isinf, isnan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, real_array

MAX_DIMENSION = 10


@dataclass(frozen=True, init=False, repr=False)
class Bands:
    """A union of intervals, to be given as an `interval` or as one side of a box.

    Parameters
    ----------
    *intervals : (a, b)
        In any order. Those that overlap are merged, and ``(a, a)`` is the single point `a`.
        In an `interval` that moves with `x`, one with ``a > b`` has closed, and is empty.

    Examples
    --------
    The cubic nearest to the sign function, away from its jump:

    >>> import numpy as np
    >>> from scipy_ftr import Bands, minimax
    >>> res = minimax(lambda x, w: np.polyval(x, w) - np.sign(w), np.zeros(4),
    ...               Bands((-1, -0.5), (0.5, 1)), absolute=True)
    >>> round(float(res.fun), 4)
    0.086
    """

    __module__ = "scipy_ftr"  # so that no pickle names a private path

    intervals: tuple[tuple[float, float], ...]

    def __init__(self, *intervals: ArrayLike) -> None:
        if not intervals:
            raise ValueError("Bands needs at least one band: write Bands((a, b), (c, d)).")
        pairs = []
        for i, interval in enumerate(intervals):
            ends = real_array(interval, f"Band {i}")
            if ends.shape != (2,):
                raise ValueError(
                    f"Band {i} must be a pair (a, b), not {interval!r}. Write "
                    "Bands((a, b), (c, d)), or Bands(*pairs) for a list; a point is (a, a)."
                )
            pairs.append((ends.item(0), ends.item(1)))
            _check_ends([sorted(pairs[-1])], f"Band {i}", pairs[-1])
        object.__setattr__(self, "intervals", tuple(pairs))

    def __repr__(self) -> str:
        return f"Bands({', '.join(map(repr, self.intervals))})"


def read_fixed_pieces(interval: Any, what: str) -> tuple[Array, bool]:
    """Read an interval that does not move, merge its bands, and check its ends."""
    pieces, is_box = read_pieces(interval, what, merge=True)
    _check_ends(pieces.reshape(-1, 2).tolist(), what, interval)
    sides = sum(a < b for a, b in hull(pieces).tolist())
    if not (sides or is_box or isinstance(interval, Bands)):
        raise ValueError(
            f"{what} is empty: {interval!r} has no width. For one w use an ordinary constraint."
        )
    check_dimension(sides, what)
    return pieces, is_box


def read_pieces(interval: Any, what: str, merge: bool = False) -> tuple[Array, bool]:
    """Return the interval as boxes, of shape (pieces, p, 2), and whether w has an axis p."""
    if isinstance(interval, Bands):
        return np.array(_side(interval, what, merge))[:, None], False
    if isinstance(interval, list | tuple) and Bands in map(type, interval):
        return np.array(list(product(*[_side(side, what, merge) for side in interval]))), True
    ends = real_array(interval, what)
    if ends.ndim not in (1, 2) or ends.shape[-1] != 2 or not ends.size:
        raise ValueError(f"{what} must be (a, b), a list of such pairs or Bands, not {interval!r}.")
    return ends.reshape(1, -1, 2), ends.ndim == 2


def hull(pieces: Array) -> Array:
    """Return the least box that holds them all."""
    if len(pieces) == 1:
        return pieces[0]
    return np.column_stack([pieces[..., 0].min(axis=0), pieces[..., 1].max(axis=0)])


def check_dimension(sides: int, what: str) -> None:
    if sides > MAX_DIMENSION:
        raise ValueError(
            f"{what} has {sides} dimensions, and sampling is hopeless past the limit of "
            f"{MAX_DIMENSION}. Fix some sides with (a, a)."
        )


def _side(side: Any, what: str, merge: bool) -> list[tuple[float, float]]:
    if isinstance(side, Bands):
        return _merged(side, what) if merge else list(side.intervals)
    ends = real_array(side, what)
    if ends.shape != (2,):
        raise ValueError(f"{what} has the side {side!r}; each must be (a, b) or Bands.")
    return [(ends.item(0), ends.item(1))]


def _merged(bands: Bands, what: str) -> list[tuple[float, float]]:
    _check_ends(list(bands.intervals), what, bands)
    merged: list[tuple[float, float]] = []
    for a, b in sorted(bands.intervals):
        if merged and a <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(b, merged[-1][1])
        else:
            merged.append((a, b))
    return merged


def _check_ends(pairs: list[Any], what: str, given: object) -> None:
    if any(isnan(a) or isnan(b) for a, b in pairs):
        raise ValueError(f"{what} contains NaN: {given!r}. Give two numbers a < b.")
    if any(a > b for a, b in pairs):
        raise ValueError(f"{what} is reversed: {given!r}. Write each pair as (a, b), a < b.")
    if any(isinf(a) and a == b for a, b in pairs):
        raise ValueError(f"{what} has both ends at the same infinity; make one of them finite.")
