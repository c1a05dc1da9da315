"""The primal-dual point of a barrier method, and Newton's direction from it.

Each bound and each inequality has a positive gap and a positive dual. A gap is carried along with
x and not computed from it, since it gets far smaller than the rounding of x.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.kernels import largest, norm
from ..._base.matrices import Quadratic
from ..._inputs.bounds import Variables
from ..._problem.model import Model
from .system import NewtonSystem

# These three have the values that Wächter and Biegler give them.
PUSH = 1e-2  # the least first gap, in units or as a share of the way to the other bound
_DAMPING = 1e-5  # a slope that keeps a gap which costs nothing from growing for ever
_OFF_CENTRE = 1e10  # the most by which a product of a gap and its dual may differ from the barrier
_FOLLOWED = 0.3  # of its slack: a row that has more value than this takes that for its slack
_MULTIPLIERS_SHARE = 0.1  # of the largest force of a row, which is the least unit of the system


class Units(NamedTuple):
    """What counts as a change of 1 in the objective, in each variable and in each row."""

    f: float
    x: Array
    rows: Array


class Direction(NamedTuple):
    x: Array
    gaps: Array
    duals: Array
    equalities: Array  # the change in their multipliers
    products: Array  # of gaps and duals, at which it aims


class Interior:
    """The gaps of lower bounds come first, then those of upper ones, and then the rows' slacks."""

    def __init__(self, variables: Variables, model: Model, units: Units, barrier: float) -> None:
        self.units, self.system, self._e = units, NewtonSystem(), model.equalities
        lower, upper = (np.isfinite(each).nonzero()[0] for each in (variables.lb, variables.ub))
        self._at, self._k = np.concatenate([lower, upper]), lower.size + upper.size
        self._signs = np.repeat([1.0, -1.0], [lower.size, upper.size])
        self._sizes = np.concatenate([units.x[self._at], units.rows[self._e :]])
        x, slacks = model.point.x, np.maximum(model.c[self._e :], PUSH * self._sizes[self._k :])
        self.gaps = np.concatenate([(x - variables.lb)[lower], (variables.ub - x)[upper], slacks])
        self._damping = _DAMPING / np.maximum(self._sizes, self.gaps)
        self.recentre(barrier)

    def recentre(self, barrier: float) -> None:
        """Forget the multipliers, and put the duals on the central path."""
        self.duals, self.of_equalities = barrier / self.gaps, np.zeros(self._e)

    @property
    def multipliers(self) -> Array:
        return np.concatenate([self.of_equalities, self.duals[self._k :]])

    def active_multipliers(self, after: Direction | None = None) -> tuple[Array, Array]:
        """Return those of the rows and of the bounds, with 0 where the gap outweighs the dual."""
        duals, of_equalities = self.duals, self.of_equalities
        is_active = duals * self._sizes**2 > self.units.f * self.gaps
        if after is not None:
            duals = np.maximum(duals + after.duals, 0.0)
            of_equalities = of_equalities + after.equalities
        duals = duals * is_active
        return np.concatenate([of_equalities, duals[self._k :]]), self.on_variables(duals)

    def on_variables(self, by_gap: Array) -> Array:
        """Add up, for each variable, what its bounds have of a force on the gaps."""
        total: Any = np.bincount(self._at, self._signs * by_gap[: self._k], self.units.x.size)
        return total.astype(float, copy=False)

    def misfit(self, c: Array, gaps: Array) -> Array:
        """Return the rows less their slacks."""
        return np.concatenate([c[: self._e], c[self._e :] - gaps[self._k :]])

    def gaps_after(self, direction: Direction, length: float, c: Array) -> Array:
        """Step, and reset each slack that can be, as the bend of a row that holds is no misfit."""
        gaps, values = self.gaps + length * direction.gaps, c[self._e :]
        np.copyto(gaps[self._k :], values, where=values > _FOLLOWED * gaps[self._k :])
        return gaps

    def penalty(self, gaps: Array) -> float:
        """Return the barrier term for a parameter of 1."""
        return float(self._damping.dot(gaps) - np.log(gaps / self._sizes).sum())

    def penalty_slope(self, direction: Direction) -> float:
        return float((self._damping - 1.0 / self.gaps).dot(direction.gaps))

    def centre(self, barrier: float) -> Array:
        """Return the products of gaps and duals on the central path."""
        return barrier * (1.0 - self._damping * self.gaps)

    def factorize(
        self, hessian: Array | Quadratic, model: Model, stiffness: float = 0.0, give: float = 0.0
    ) -> bool:
        """Factor Newton's system. In units, the variables get more `stiffness` and rows `give`."""
        (f, x, rows), k = self.units, self._k
        root = max(f, _MULTIPLIERS_SHARE * norm(self.multipliers * rows)) ** 0.5
        self.system.load(hessian, model.A, x / root, root / rows)
        ratios = self.duals / self.gaps
        top = np.bincount(self._at, ratios[:k], x.size) + stiffness * f / x**2
        bottom = np.concatenate([np.zeros(self._e), 1.0 / ratios[k:]]) + give / f * rows**2
        return self.system.factorize(top, bottom)

    def direction(
        self, gradient: Array, c: Array, products: Array, is_rough: bool = False
    ) -> Direction:
        """Aim at these `products` of gaps and duals, where `gradient` is g - A'y."""
        gaps, duals, k, e, n = self.gaps, self.duals, self._k, self._e, gradient.size
        right = np.concatenate([self.on_variables(products / gaps) - gradient, -c])
        right[n + e :] += products[k:] / duals[k:]
        w = self.system.solve(right, is_rough)
        of_bounds, falls = self._signs * w[self._at], w[n + e :]
        slacks = (products[k:] + gaps[k:] * falls) / duals[k:] - gaps[k:]
        rises = (products[:k] - duals[:k] * of_bounds) / gaps[:k] - duals[:k]
        changes = np.concatenate([of_bounds, slacks]), np.concatenate([rises, -falls])
        return Direction(w[:n], *changes, -w[n : n + e], products)

    def reach(self, direction: Direction, share: float = 1.0) -> tuple[float, float]:
        """Return the longest primal and dual steps that use up only that `share` of any value."""
        primal, dual = largest(-direction.gaps / self.gaps), largest(-direction.duals / self.duals)
        return share / max(primal, share), share / max(dual, share)

    def move(
        self, direction: Direction, gaps: Array, lengths: tuple[float, float], barrier: float
    ) -> None:
        """Take new `gaps`, and move the multipliers by a primal and a dual step length."""
        self.gaps, central = gaps, barrier / gaps
        # On a gap that has grown for good reason, more would ask for a negative dual.
        self._damping = np.minimum(self._damping, 1.0 / gaps)
        self.of_equalities = self.of_equalities + lengths[0] * direction.equalities
        duals = np.maximum(self.duals + lengths[1] * direction.duals, central / _OFF_CENTRE)
        self.duals = np.minimum(duals, central * _OFF_CENTRE)
