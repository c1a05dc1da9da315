"""The exact penalty function by which steps are judged."""

import numpy as np

from ..._base.arrays import Array, Mask
from ..._base.kernels import largest
from ..._problem.model import Model

_PRICE = 2.0  # of a violation, over its multiplier
_MARGIN = 0.2  # of the tolerance: what may be given up to keep inside the inequalities
_WIDEST_MARGIN = 1e-6  # relative to a group's slope


class Merit:
    """Cuts close in on a curved inequality from outside, so it is tightened by a margin."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights  # of the groups: their slopes
        self.prices = np.zeros(weights.size)
        self.margins = np.zeros(1 + weights.size)  # by function

    @property
    def forces(self) -> Array:
        """This is the weight of each function in the Lagrangian."""
        return np.append(1.0, self.prices / _PRICE)

    def reprice(self, model: Model, multipliers: Array, is_cut: Mask, tolerance: float) -> None:
        """Set the penalties from the multipliers. They rise at once, and fall slowly."""
        groups = np.arange(self.prices.size)[model.group]
        wanted = _PRICE * np.bincount(groups, abs(multipliers), self.prices.size)
        self.prices = np.maximum(wanted, 0.5 * (self.prices + wanted))
        tightened = (self.prices > 0.0) & is_cut[1:]
        tightened[: model.equalities] = False
        share = _MARGIN * tolerance / max(int(tightened.sum()), 1)
        margins = np.minimum(share / self.prices, _WIDEST_MARGIN * self.weights)
        self.margins[1:] = np.where(tightened, margins, 0.0)

    def penalty(self, values: Array) -> float:
        return float(self.prices.dot(self._violations(values)))

    def gain(self, before: Array, after: Array, is_relaxed: bool) -> float:
        """Return the fall in merit. A relaxed step is judged on the largest violation alone."""
        if is_relaxed:
            old, new = self._violations(before), self._violations(after)
            return largest(old / self.weights) - largest(new / self.weights)
        return float(before[0] - after[0]) + self.penalty(before) - self.penalty(after)

    def worth(self, gain: float, is_relaxed: bool) -> float:
        """Convert a gain to the units of f."""
        return gain * float(self.prices.dot(self.weights)) if is_relaxed else gain

    def _violations(self, values: Array) -> Array:
        return np.maximum(values + self.margins, 0.0)[1:]
