"""The natural sizes of x, f and the constraints, which keep the method free of their units."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import EPS, Array
from .._base.kernels import HALF, largest, norm
from .._inputs.bounds import Variables
from .model import Model, Point

_DRIFT = 100.0  # the change in a constraint's slope that calls for new weights
_FLAT = 1e-6  # a slope below this share of a constraint's value says nothing of its scale
_NO_VIOLATION = 1e-14  # a weighted violation that is mere rounding
# Of the objective, relative to its largest slope. The start may be an answer at which f is 0.
_LEAST_UNIT, _LEAST_UNIT_AT_START = 1e-9, 1e-3


class Lengths(NamedTuple):
    """A variable's size is its distance from `origin`, but no less than `floor`."""

    floor: Array
    origin: Array | None = None  # None for 0
    offset: Array | None = None  # what a basis adds to |x|, as far as rounding goes
    is_measured: bool = False  # and not guessed

    def sizes(self, x: Array) -> Array:
        return np.maximum(abs(x if self.origin is None else x - self.origin), self.floor)

    def magnitudes(self, x: Array) -> Array:
        """To which the rounding of x is proportional."""
        return abs(x) if self.offset is None else abs(x) + self.offset


def guessed_lengths(variables: Variables) -> Lengths:
    """Before anything is measured: |x|, but at least 1 or the width of the bounds."""
    lb, ub = variables.own_bounds
    return Lengths(np.minimum(ub - lb, 1.0))


class Scales:
    """Sizes of the variables, and slopes: the change in a function over a move of that size."""

    x: Array
    f: float
    groups: Array

    def __init__(self, model: Model, lengths: Lengths) -> None:
        self.lengths, self._unchecked = lengths, 0.0
        self.sizes = lengths.sizes  # for difference steps, which must not lag behind x
        self.steepest = 0.0  # the objective's largest slope so far
        self.first_f = self.measured_f = model.point.standing()[
            0
        ]  # at the start, and these lengths
        self.is_unweighted = False  # the groups all have one weight
        self.forget_noise(model)
        self.reweigh(model)
        self.first_sizes = self.x
        self.first_values = abs(model.point.violations)
        self.first_magnitudes = self.groups + self.first_values
        # The start may itself be singular, so a tiny slope counts as vanishing until measured.
        self.usual_slopes = np.where(self.groups < 1e-6, 1e3, self.first_magnitudes)

    def remeasured(self, model: Model, lengths: Lengths) -> "Scales":
        """With other lengths, which void the noise that was measured with these."""
        scales = Scales(model, lengths)
        scales.first_f, scales.first_values = self.first_f, self.first_values
        scales.steepest = max(scales.steepest, abs(self.first_f - model.point.f))
        return scales

    def forget_noise(self, model: Model) -> None:
        self.noise_at: Array | None = None  # where it was measured; until then the rest are 0
        self.noisy_step = 0.0  # a step this short shows nothing but noise in the change of gradient
        self.is_stepped = False  # that noise is of large jumps, and is all that counts of them
        self.f_noise = self.f_variation = 0.0
        # By group, and then as much of that as may excuse a violation.
        self.measured_noise = self.group_noise = np.zeros(model.point.violations.size)

    def use_unit_weights(self) -> None:
        self.x, self.f, self.groups = np.ones(self.x.size), 1.0, np.ones(self.groups.size)

    def follow(self, model: Model, sizes: Array) -> None:
        """Sizes rise with x at once but fall slowly, as a variable may only be crossing 0."""
        self.x = np.maximum(sizes, HALF * self.x)
        if self.steepest < 1.0:  # past 1, its size no longer matters
            self.steepest = max(self.steepest, norm(model.g * self.x))

    def reweigh(self, model: Model) -> None:
        self.x = self.sizes(model.point.x)
        slope = norm(model.g * self.x)
        self.steepest = max(self.steepest, slope)
        self.f = slope or abs(model.point.f) or 1.0
        slopes, values = self._group_slopes(model), abs(model.point.violations)
        self.groups = np.where(slopes > _FLAT * values, slopes, np.where(values, values, 1.0))
        if self.is_unweighted:
            self.groups[:] = largest(model.point.violations) or 1.0

    def have_drifted(self, model: Model, length: float) -> bool:
        """Whether a constraint that matters has become far steeper or flatter than its weight."""
        self._unchecked += length + 0.02  # so that a run of short steps is looked at too
        if self._unchecked < 0.5 or not model.c.size or self.is_unweighted:
            return False
        self._unchecked = 0.0
        slopes = self._group_slopes(model)
        ratio = slopes / self.groups
        if norm(np.log(ratio)) < np.log(_DRIFT):
            return False
        values = abs(model.point.violations)
        flatter = (np.maximum(slopes, values) < self.groups / _DRIFT) & (slopes > _FLAT * values)
        return bool(((ratio > _DRIFT) | flatter).any())

    def violation(self, point: Point) -> float:
        """The filter's h."""
        h = largest((point.violations - self.group_noise) / self.groups)
        return 0.0 if h < _NO_VIOLATION else h

    def objective_noise(self, f: float) -> float:
        return max(self.f_noise, 8 * EPS * abs(f))

    def objective_unit(self, f: float) -> float:
        """1, or less if the objective is in small units: its size, or how far it has fallen.

        Its slope bounds both, since a constant can swell the one and a good start shrink the other.
        """
        least = _LEAST_UNIT_AT_START if f == self.first_f else _LEAST_UNIT
        size = max(abs(f), abs(self.first_f - f), least * self.steepest)
        return min(1.0, self.steepest, size) or 1.0

    def _group_slopes(self, model: Model) -> Array:
        return model.largest_by_group(abs(model.A).dot(self.x))
