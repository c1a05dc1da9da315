"""Functions that need the whole range of w at once: their grid, and how to recognise them."""

from collections.abc import Callable
from math import isfinite

import numpy as np

from .._base.arrays import Array, generic_vector

# The ends of the interval at x.
Span = Callable[[Array], tuple[float, float]]
# A function's values at some w, of shape (k, m), or None if it fails or gives another shape.
Attempt = Callable[[Array], Array | None]

FIRST_CELLS = 500
_TRIAL_CELLS = 128
_STAND_IN = 100.0  # the length over which a function is tried, if its interval has no end
_ALIKE = 1e-2  # of a function's swing: adaptive integrators differ this much from call to call
_NOISE = 1e-6  # of its values: what an integrator's tolerance leaves, however small the swing


class EvenGrid:
    """Values between the nodes come from a cubic, which turns straight at a kink or a jump."""

    def __init__(self, span: Span) -> None:
        self._span, self.cells = span, FIRST_CELLS

    def nodes(self, x: Array) -> Array:
        return np.linspace(*self._span(x), self.cells + 1)

    def interpolate(self, x: Array, values: Array, w: Array) -> Array:
        """From `values` of shape (k, nodes, ...) to (k, m, ...)."""
        cell, s = self._cells_of(x, w)
        s = s.reshape(-1, *[1] * (values.ndim - 2))
        bends = _limited(_second_differences(values))
        sag = s * (1.0 - s) / 6.0 * ((2.0 - s) * bends[:, cell] + (1.0 + s) * bends[:, cell + 1])
        return (1.0 - s) * values[:, cell] + s * values[:, cell + 1] - sag

    def hidden(self, x: Array, values: Array, w: Array) -> Array:
        """How far a kink or a jump near each w could take the values beyond their interpolant.

        That is at most their change over one cell, on the smooth stretches to either side.
        """
        bends = _second_differences(values)
        roughness, slopes = abs(bends - _limited(bends)), abs(np.diff(values))
        near = self._cells_of(x, w)[0][:, None] + np.arange(-3, 4)
        flanks = slopes[:, near.clip(0, self.cells - 1)]
        slope = np.maximum(flanks[..., :2].min(axis=-1), flanks[..., -2:].min(axis=-1))
        return np.minimum(roughness[:, near[:, 2:6].clip(0, self.cells)].max(axis=-1), slope)

    def _cells_of(self, x: Array, w: Array) -> tuple[np.ndarray, Array]:
        """The cell that holds each w, and the share of it that lies below."""
        a, b = self._span(x)
        position = ((w - a) / (b - a or 1.0) * self.cells).clip(0.0, self.cells)
        cell = np.minimum(position.astype(np.intp), self.cells - 1)
        return cell, position - cell


def _second_differences(values: Array) -> Array:
    """At every node; those at the ends are extrapolated."""
    inner = np.diff(values, 2, axis=1)
    first, last = 2.0 * inner[:, :1] - inner[:, 1:2], 2.0 * inner[:, -1:] - inner[:, -2:-1]
    return np.concatenate([first, inner, last], axis=1)


def _limited(bends: Array) -> Array:
    """Each is cut to twice its neighbours', which changes none near a smooth peak."""
    padded = 2.0 * np.concatenate([bends[:, 1:2], bends, bends[:, -2:-1]], axis=1)
    before, after = padded[:, :-2], padded[:, 2:]
    low = np.minimum(np.maximum(before, after), 0.0)
    return bends.clip(low, np.maximum(np.minimum(before, after), 0.0))


def needs_whole_grid(together: Attempt, singly: Attempt, a: float, b: float, what: str) -> bool:
    """For a function whose array call on scattered w has failed, or differed from single calls.

    A function of one w can pass for one of arrays by a sum or a maximum over them, but those
    ignore their order. A simulator does not, and its values settle as the grid is refined.
    """
    is_bounded = isfinite(b - a)
    if not is_bounded:
        a = a if isfinite(a) else min(b, 0.0) - _STAND_IN
        b = a + _STAND_IN
    w = np.linspace(a, b, _TRIAL_CELLS + 1)
    if (values := together(w)) is None:
        return False
    swing = np.ptp(np.nan_to_num(values), axis=1, keepdims=True)
    order, few = generic_vector(w.size).argsort(), slice(13, None, 37)
    ignores_order = _change(together(w[order]), values[:, order], swing) <= 1e-10
    alone = singly(w[few])
    if _change(alone, values[:, few], swing) <= _ALIKE:  # both ways work, and the grid is quicker
        return is_bounded and not (ignores_order or 0.0 < 1e3 * a < b)
    if ignores_order and alone is not None and np.ptp(alone, axis=1).any():
        return False

    finer, finest = (together(np.linspace(a, b, times * _TRIAL_CELLS + 1)) for times in (4, 16))
    if is_bounded and finer is not None and finest is not None:
        first = _change(finer[:, ::4], values, swing)
        second = _change(finest[:, ::4], finer, swing, _NOISE)
        if second <= max(0.5 * first, _ALIKE):
            return True
    obstacle = "does not settle as a grid is refined" if is_bounded else "has no finite interval"
    raise ValueError(
        f"{what} at one w depends on the other w in the call, and it {obstacle}. If it is a "
        "simulator that needs the whole range in order, give vectorized='grid' and finite ends. "
        "If it is meant for one w at a time, give vectorized=False."
    )


def _change(new: Array | None, old: Array, swing: Array, noise: float = 1e-13) -> float:
    """The largest that is above the relative `noise`, over the `swing` of each output."""
    if new is None or new.shape != old.shape:
        return np.inf
    gaps = np.nan_to_num(abs(np.nan_to_num(new) - np.nan_to_num(old)))
    return float(np.where(gaps > noise * abs(np.nan_to_num(old)), gaps / swing, 0.0).max())
