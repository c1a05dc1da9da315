"""The natural sizes of x, f and the constraints, which keep the method free of their units."""

from itertools import accumulate

import numpy as np

from .._base.arrays import EPS, Array
from .._base.kernels import HALF, largest, norm, smallest
from .._base.matrices import is_sparse
from .._inputs.bounds import Variables
from .model import Model, Point

_SMALL_UNITS, _LARGE_UNITS = 0.1, 1e3  # between these, a variable's least size is taken as 1
_DRIFT = 100.0  # the change in a constraint's slope that calls for new weights
_FLAT = 1e-6  # a slope below this share of a constraint's value says nothing of its scale


def first_sizes(variables: Variables, x: Array) -> Array:
    """The sizes of the variables, before any derivative is known."""
    return np.maximum(abs(x), _first_floor(variables))


def measured_floor(variables: Variables, model: Model) -> Array:
    """The least size of each variable: 1, unless one that starts near 0 shows other units.

    The evidence is the length of move that changes a function by its whole size.
    """
    floor, x = _first_floor(variables), abs(model.point.x)
    if smallest(x) >= _SMALL_UNITS:
        return floor
    if is_sparse(model.A):
        return floor
    slopes, values = _function_sizes(model)
    lengths = np.maximum(values, slopes.dot(x))[:, None] / slopes
    longest = np.maximum(np.maximum.reduce(lengths, where=slopes > 0.0, initial=0.0), x)
    small = (longest > 0.0) & (longest < _SMALL_UNITS)
    if not (np.count_nonzero(small) or largest(x) > _LARGE_UNITS):
        return floor

    # Once some variables are known to be in odd units, one function is evidence enough.
    shortest = np.where(lengths > 0.0, lengths, np.inf).min(axis=0)
    if small.any():
        lengths = np.where(
            small, longest, np.maximum(np.maximum(shortest, x), longest[small].min())
        )
        floor = np.where(lengths < _SMALL_UNITS, np.minimum(lengths, floor), floor)
    if largest(x) > _LARGE_UNITS:
        large = np.minimum(np.minimum(shortest, x[x > 0.0].min()), variables.ub - variables.lb)
        floor = np.where((x == 0.0) & (large > _LARGE_UNITS), large, floor)
    return floor


def _function_sizes(model: Model) -> tuple[Array, Array]:
    """The slopes and values of f and each constraint; of a semi-infinite one, the largest."""
    slopes: Array = abs(np.concatenate([model.g[None], model.A]))
    values: Array = abs(np.concatenate([[model.point.f], model.c]))
    if not model.rows:
        return slopes, values
    counts = [1] * (1 + model.point.c.size) + [rows.side.size for rows in model.rows]
    starts = [0, *accumulate(filter(None, counts))][:-1]
    return np.maximum.reduceat(slopes, starts), np.maximum.reduceat(values, starts)


def _first_floor(variables: Variables) -> Array:
    return np.minimum(variables.ub - variables.lb, 1.0)


class Scales:
    """Sizes of the variables, and slopes: the change in a function over a move of that size."""

    x: Array
    f: float
    groups: Array

    def __init__(self, model: Model, floor: Array) -> None:
        self.floor, self._unchecked = floor, 0.0
        self.steepest = 0.0  # the objective's largest slope so far
        # These three stay 0 until a stall has the noise measured.
        self.noisy_step = 0.0  # a step this short shows nothing but noise in the change of gradient
        self.f_noise = 0.0
        self.group_noise = np.zeros(model.point.violations.size)
        self.reweigh(model)
        self.first_magnitudes = self.groups + abs(model.point.violations)
        # The start may itself be singular, so a tiny slope counts as vanishing until measured.
        self.usual_slopes = np.where(self.groups < 1e-6, 1e3, self.first_magnitudes)

    def use_unit_weights(self) -> None:
        self.x, self.f, self.groups = np.ones(self.x.size), 1.0, np.ones(self.groups.size)

    def sizes(self, x: Array) -> Array:
        """For difference steps, which must not lag behind x."""
        return np.maximum(abs(x), self.floor)

    def lower_floor(self, x: Array) -> bool:
        """Take the variables near 0 to be in far smaller units. Says if there are any."""
        before = self.sizes(x)
        self.floor = np.minimum(self.floor, np.maximum(abs(x), 1e-3 * self.floor))
        return largest(before / self.sizes(x)) > 10.0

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

    def have_drifted(self, model: Model, length: float) -> bool:
        """Whether a constraint that matters has become far steeper or flatter than its weight."""
        self._unchecked += length + 0.02  # so that a run of short steps is looked at too
        if self._unchecked < 0.5 or not model.c.size:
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
        return 0.0 if h < 1e-14 else h

    def objective_noise(self, f: float) -> float:
        return max(self.f_noise, 8 * EPS * abs(f))

    def objective_unit(self) -> float:
        """1, or less if the objective is in small units."""
        return min(1.0, self.steepest) or 1.0

    def _group_slopes(self, model: Model) -> Array:
        return model.largest_by_group(abs(model.A).dot(self.x))
