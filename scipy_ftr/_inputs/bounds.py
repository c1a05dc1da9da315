"""The start and the bounds, and the variables that they leave free."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .._base.arrays import Array, Indices, Mask, real_array
from .._base.kernels import is_finite, is_nonzero
from .basis import Basis


class Variables:
    """The solver works on the free variables, in a `basis` if it has one.

    The user's functions get all the variables, as the user wrote them.
    """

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
        self.own_bounds = self.lb, self.ub  # in the user's variables, whatever the basis
        self.basis: Basis | None = None

    def use_basis(self, basis: Basis | None) -> None:
        """Adopt a basis. Bounds on variables that it mixes are left to `crossed`."""
        self.basis, (self.lb, self.ub) = basis, self.own_bounds
        if basis is not None:
            self.lb = np.where(basis.aligned, self.lb, -np.inf)
            self.ub = np.where(basis.aligned, self.ub, np.inf)

    def coordinates(self, own: Array) -> Array:
        """Return the solver's point for these values of the user's free variables."""
        return own if self.basis is None else self.basis.to_y(own)

    def crossed(self, x: Array) -> Mask:
        """Return the user's free variables that a point takes outside their bounds."""
        own = x if self.basis is None else self.basis.to_x(x)
        return (own < self.own_bounds[0]) | (own > self.own_bounds[1])

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lb), self.ub) if self.bounded else x

    def expand(self, x: Array) -> Array:
        """Return the user's variables at a point, or at each row of an array of points."""
        if self.basis is not None:
            x = self.basis.to_x(x)
            if self.bounded and x.dtype.kind != "c":
                x = x.clip(*self.own_bounds)
        return x if self.all_free else self.with_fixed(x)

    def with_fixed(self, x: Array) -> Array:
        if self.all_free:
            return x
        full = np.empty((*x.shape[:-1], self.total), x.dtype)
        full[...] = self._template
        full[..., self.free] = x
        return full

    @cached_property
    def places(self) -> Indices:
        """This is the place of each variable among the free ones, or -1 if it is fixed."""
        places = np.full(self.total, -1)
        places[self.free] = np.arange(self.free.size)
        return places

    def restrict(self, derivative: Array) -> Array:
        """Convert a derivative from the user's variables, along its last axis."""
        free = derivative if self.all_free else derivative[..., self.free]
        return free if self.basis is None else free @ self.basis.matrix

    def inward(self, x: Array, move: Array) -> Array:
        """Reverse, or else shorten, each entry of `move` that would cross a bound."""
        if not self.bounded:
            return move
        ahead = self.clip(wanted := x + move)
        if not is_nonzero(wanted - ahead):
            return ahead - x
        ahead, behind = ahead - x, self.clip(x - move) - x
        return np.where(abs(ahead) >= 0.999 * abs(behind), ahead, behind)

    def moved(self, x: Array, move: Array) -> Array:
        """Return the point that the `inward` move leads to."""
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
