"""The Lagrangian near a point, at fixed multipliers."""

from math import isfinite

import numpy as np

from ..._base.arrays import Array
from ..._base.kernels import dot, is_nonzero, largest, norm
from ..._base.tolerances import FORWARD_STEP, LONG_SUM_ROUNDING, SUM_ROUNDING, VISIBLE
from ..._curvature.model import Hessian
from ..._method.optimality import reference_slope
from ..._probe.noise import last_digits
from ..._probe.sites import ModelProbe
from ..._problem.scales import Scales, guessed_lengths
from ..._semi.working_set import active_working_set
from ..._step.region import Step, violations_of
from .tangents import Tangents, lagrangian_weights

_LINEAR = 0.1  # a violation, relative to the rows' change, up to which a correction would remove it


class Lagrangian:
    """Along a tangent it rises as f would, were the point brought back onto the rows.

    Semi-infinite rows stay at their w, and the curvature of their valleys' movement is added.
    """

    def __init__(self, probe: ModelProbe, scales: Scales, step: Step) -> None:
        self.probe = probe
        self.problem = probe.problem
        self.model = probe.model
        self.scales = scales
        self.sizes, self.tangents = scales.sizes(probe.x), Tangents(probe, scales, step)
        self._weights, self._prices = lagrangian_weights(probe, step), step.multipliers
        self.is_weighted = self._weights != 0.0  # of f, and then of each row
        self._force = reference_slope(probe.model, step, scales)
        self._products: dict[int, Array] = {}

    def representable(self, move: Array) -> Array:
        """Return the move as the rounding of x leaves it."""
        x = self.probe.x
        return ((x + move * self.sizes) - x) / self.sizes

    def guessed_multiple(self, move: Array) -> float:
        """Return the multiple of a move that has the sizes first guessed, or 0 in a basis.

        A measured size can be far shorter, for the sake of a row that is nowhere near binding.
        """
        if self.model.basis is not None:
            return 0.0
        lengths = guessed_lengths(self.problem.variables).floor
        return 1.0 / norm(move * self.sizes / lengths)

    def change(self, move: Array) -> float:
        """Return the change in its value at fixed w, which rests on no derivative."""
        return dot(self._weights, self.probe.change(move * self.sizes))

    def rise(self, move: Array) -> float:
        return dot(self.tangents.gradient, move) + self.excess(move)

    def bend(self, move: Array) -> float:
        return self.rise(move) + self.rise(-move)

    def excess(self, move: Array) -> float:
        """Return the part of the rise that the gradient does not predict."""
        move, reduction = move * self.sizes, self.model.reduction
        excess = dot(self._weights, self.probe.surprise(move))
        if reduction is not None:
            excess += 0.5 * dot(moved := reduction.dot(move), moved)
        return excess

    def product(self, move: Array) -> Array:
        """Return the change in the gradient over a move, which is the Hessian's product with it."""
        if (key := hash(move.tobytes())) not in self._products:
            self._products[key] = self._gradient_change(move * self.sizes) * self.sizes
        return self._products[key]

    def modelled_product(self, hessian: Hessian, move: Array) -> Array:
        """Return the product that an engine's Hessian predicts."""
        move = move * self.sizes
        return (hessian.dot(move) + self._reduction_product(move)) * self.sizes

    def roughness(self, harmless: float) -> float:
        """Return the noise that shows over a move that changes only the last digits of x.

        If that seems more than is `harmless`, a second call takes out the error of the gradient.
        """
        if self.tangents.unexplained <= harmless:
            return 0.0
        probe, magnitudes = self.probe, self.scales.lengths.magnitudes(self.probe.x)
        twice = probe.inward(2.0 * last_digits(magnitudes, self.sizes, 3) * self.tangents.free)
        excess = self.excess(move := self.representable(0.5 * twice / self.sizes))
        if (noise := VISIBLE * abs(excess)) > harmless:
            noise = abs(self.excess(2.0 * move) - 2.0 * excess)
        return noise if isfinite(noise) else 0.0

    def rounding(self, move: Array) -> float:
        """Return what a long move adds to the rounding error of f."""
        return SUM_ROUNDING * dot(abs(self.model.g), abs(move) * self.sizes)

    def is_too_soft(self, bend: float, axes: Array) -> bool:
        """Say whether a bend along some axis is lost beside the force across the rows.

        A differenced tangent leans across them, and can take all that curvature from there. Along
        an exact one, rounding can put a wall in the way.
        """
        has_rows = self.tangents.normals.shape[0] > 0 or is_nonzero(self._prices)
        return has_rows and bend < FORWARD_STEP * self._force * norm(axes.ravel()) ** 2

    def violations(self, move: Array) -> Array:
        """Return each row's violation after a move."""
        c = self.model.c + self.probe.change(move * self.sizes)[1:]
        return violations_of(c, self.model.equalities)

    def is_near_the_rows(self, move: Array) -> bool:
        """Say whether the rise over so long a move still stands for that of f."""
        misfits, length = self.violations(move), norm(move)
        # The slack that a row with a multiplier gains would pass for a fall of f.
        misfits = np.where(self.is_weighted[1:], abs(misfits), misfits) - abs(self.model.c)
        allowed = max(_LINEAR * min(length, 1.0), LONG_SUM_ROUNDING * length)
        return largest(misfits / self.scales.groups[self.model.group]) <= allowed

    def hidden_rise(self, move: Array) -> float:
        """Return what a scan of the index sets adds to the rise, as their valleys have moved."""
        model, groups, finite = self.model, np.asarray(self.model.group), self.model.point.c.size
        point = self.problem.scanned(self.probe.point_after(move * self.sizes))
        at_rows = np.full(point.violations.size, -np.inf)
        np.maximum.at(at_rows, groups, self.violations(move))
        excess = (point.violations - abs(model.point.violations)) / self.scales.groups
        if not largest(excess) <= _LINEAR * min(norm(move), 1.0):
            return np.inf
        prices = np.bincount(groups, abs(self._prices), at_rows.size)[finite:]
        hidden = (point.violations - at_rows)[finite:][prices > 0.0].dot(prices[prices > 0.0])
        move = move * self.sizes
        return max(float(hidden) - 0.5 * dot(move, self._reduction_product(move)), 0.0)

    def _gradient_change(self, move: Array) -> Array:
        model, prices = self.model, -self._weights[1:]
        if not isfinite((point := self.probe.point_after(move)).f):
            return np.nan * move
        sets = [
            active_working_set(active, len(rows.t))
            for active, rows in zip(model.active_rows(prices), model.rows, strict=True)
        ]
        if (there := self.problem.linearize(point, self.sizes, sets)) is None:
            return np.nan * move
        change = there.g - model.g - (there.weighted_gradient_of(prices) - prices @ model.A)
        return change + self._reduction_product(move)

    def _reduction_product(self, move: Array) -> Array:
        reduction = self.model.reduction
        return 0.0 * move if reduction is None else reduction.dot(move) @ reduction
