"""Functions that need the whole range of w at once, and the grid that they are given."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array

# The ends of the interval at x.
Span = Callable[[Array], tuple[float, float]]

FIRST_CELLS = 500
_JUMP = 1e-2  # of the swing; on thousands of cells, a kink gives far less


class EvenGrid:
    """Values between the nodes come from a cubic, which turns straight at a kink or a jump."""

    def __init__(self, span: Span) -> None:
        self._span, self.cells = span, FIRST_CELLS

    def nodes(self, x: Array) -> Array:
        return np.linspace(*self._span(x), self.cells + 1)

    def interpolate(self, x: Array, values: Array, w: Array) -> Array:
        """Interpolate from `values` of shape (k, nodes, ...) to (k, m, ...)."""
        cell, s = self._cells_of(x, w)
        s = s.reshape(-1, *[1] * (values.ndim - 2))
        bends = _limited(_second_differences(values))
        sag = s * (1.0 - s) / 6.0 * ((2.0 - s) * bends[:, cell] + (1.0 + s) * bends[:, cell + 1])
        return (1.0 - s) * values[:, cell] + s * values[:, cell + 1] - sag

    def hidden(self, x: Array, values: Array, w: Array) -> Array:
        """Bound how far a kink or a jump near each w could take the values off their interpolant.

        That is at most their change over one cell, on the smooth stretches to either side.
        """
        bends = _second_differences(values)
        roughness, slopes = abs(bends - _limited(bends)), abs(np.diff(values))
        near = self._cells_of(x, w)[0][:, None] + np.arange(-3, 4)
        flanks = slopes[:, near.clip(0, self.cells - 1)]
        slope = np.maximum(flanks[..., :2].min(axis=-1), flanks[..., -2:].min(axis=-1))
        return np.minimum(roughness[:, near[:, 2:6].clip(0, self.cells)].max(axis=-1), slope)

    def _cells_of(self, x: Array, w: Array) -> tuple[np.ndarray, Array]:
        """Return the cell that holds each w, and the share of it that lies below."""
        a, b = self._span(x)
        position = ((w - a) / (b - a or 1.0) * self.cells).clip(0.0, self.cells)
        cell = np.minimum(position.astype(np.intp), self.cells - 1)
        return cell, position - cell


def has_jump(values: Array) -> bool:
    """Say whether some cell holds a change that the grid does not resolve."""
    bends = _second_differences(values := np.nan_to_num(values))
    return bool((abs(bends - _limited(bends)).max(axis=1) > _JUMP * np.ptp(values, axis=1)).any())


def _second_differences(values: Array) -> Array:
    """Return them at every node, by extrapolation at the ends."""
    inner = np.diff(values, 2, axis=1)
    first, last = 2.0 * inner[:, :1] - inner[:, 1:2], 2.0 * inner[:, -1:] - inner[:, -2:-1]
    return np.concatenate([first, inner, last], axis=1)


def _limited(bends: Array) -> Array:
    """Cut each to twice its neighbours', which changes none near a smooth peak."""
    padded = 2.0 * np.concatenate([bends[:, 1:2], bends, bends[:, -2:-1]], axis=1)
    before, after = padded[:, :-2], padded[:, 2:]
    low = np.minimum(np.maximum(before, after), 0.0)
    return bends.clip(low, np.maximum(np.minimum(before, after), 0.0))
