"""The start and the bounds, and the variables that they leave free."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .._base.arrays import Array, real_array
from .._base.kernels import is_finite, is_nonzero


class Variables:
    """The solver works on the free variables; the user's functions get them all."""

    def __init__(self, x0: Any, bounds: Any) -> None:
        start = np.atleast_1d(real_array(x0, "x0"))
        if start.ndim != 1 or not start.size:
            raise ValueError(f"x0 must be a 1-D array of numbers, not of shape {start.shape}.")
        lb, ub = _read_bounds(bounds, start.size)
        self._template = np.minimum(np.maximum(start, lb), ub)
        if not is_finite(self._template):
            raise ValueError(f"x0 contains NaN or infinity: {start}. Start from finite numbers.")
        self.total = start.size
        self.free = (lb < ub).nonzero()[0]
        self.all_free = self.free.size == self.total
        self.start, self.lb, self.ub = self._template[self.free], lb[self.free], ub[self.free]
        self.bounded = bounds is not None

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lb), self.ub) if self.bounded else x

    def expand(self, x: Array) -> Array:
        """Put the fixed variables back into a point, or into each row of an array of points."""
        if self.all_free:
            return x
        full = np.empty((*x.shape[:-1], self.total), x.dtype)
        full[...] = self._template
        full[..., self.free] = x
        return full

    def restrict(self, derivative: Array) -> Array:
        return derivative if self.all_free else derivative[..., self.free]

    def inward(self, x: Array, move: Array) -> Array:
        """`move` with each entry reversed, or else shortened, where it would cross a bound."""
        if not self.bounded:
            return move
        ahead = self.clip(wanted := x + move)
        if not is_nonzero(wanted - ahead):
            return ahead - x
        ahead, behind = ahead - x, self.clip(x - move) - x
        return np.where(abs(ahead) >= 0.999 * abs(behind), ahead, behind)

    def moved(self, x: Array, move: Array) -> Array:
        """The point that the `inward` move leads to."""
        return self.clip(x + self.inward(x, move))


def _read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    try:
        if isinstance(bounds, Bounds):
            lb, ub = np.array(bounds.lb, float).ravel(), np.array(bounds.ub, float).ravel()
        else:
            pairs = [(_read_end(low), _read_end(high)) for low, high in bounds]
            lb, ub = np.array(pairs, float).reshape(-1, 2).T
    except (TypeError, ValueError) as error:
        raise type(error)(
            "bounds must be a Bounds or a sequence of (min, max) pairs, with None for no bound."
        ) from error
    if lb.size not in (1, n) or ub.size not in (1, n):
        raise ValueError(
            f"The number of bounds is not compatible with the length of `x0`: {lb.size} "
            f"against {n}. Give one pair for each variable, or one for all."
        )
    if lb.size == ub.size == n and np.count_nonzero(lb < ub) == n:  # then none is NaN or wrong
        return lb, ub
    lb, ub = np.fmax(lb, np.full(n, -np.inf)), np.fmin(ub, np.full(n, np.inf))  # NaN: no bound
    if (wrong := (lb > ub) | (lb == np.inf) | (ub == -np.inf)).any():
        i = int(wrong.argmax())
        raise ValueError(
            "An upper bound is less than the corresponding lower bound, or no number lies "
            f"between them: x[{i}] has ({lb[i]}, {ub[i]}). Write each pair as (min, max)."
        )
    return lb, ub


def _read_end(end: Any) -> float:
    return np.nan if end is None else np.asarray(end, float).item()
