"""The natural sizes of x, f and the constraints, which keep the method free of their units."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.kernels import HALF, largest, norm
from .._base.tolerances import SUM_ROUNDING
from .._inputs.bounds import Variables
from .model import Model, Point

_FLAT = 1e-6  # a slope below this share of a constraint's value says nothing of its scale
_NO_VIOLATION = 1e-14  # a weighted violation that is mere rounding
# Of the objective, relative to its largest slope. The start may be an answer at which f is 0.
_LEAST_UNIT, _LEAST_UNIT_AT_START = 1e-9, 1e-3


class Lengths(NamedTuple):
    """A variable's size is its distance from `origin`, but no less than `floor`."""

    floor: Array
    origin: Array | None = None  # None for 0
    offset: Array | None = None  # what a basis adds to |x|, as far as rounding goes

    def sizes(self, x: Array) -> Array:
        return np.maximum(abs(x if self.origin is None else x - self.origin), self.floor)

    def magnitudes(self, x: Array) -> Array:
        """Return the numbers to which the rounding errors in x are proportional."""
        return abs(x) if self.offset is None else abs(x) + self.offset


def guessed_lengths(variables: Variables) -> Lengths:
    """Guess that each size is |x|, but at least 1 or the width of the bounds."""
    lb, ub = variables.own_bounds
    return Lengths(np.minimum(ub - lb, 1.0))


class Noise(NamedTuple):
    """The errors in the functions' values, as far as they have been measured."""

    groups: Array
    excused: Array  # as much of each group's noise as may excuse a violation
    objective: float = 0.0
    variation: float = 0.0  # of the objective, over the sizes of the variables
    at: Array | None = None  # where it was measured, if it has been
    shortest_step: float = 0.0  # over a shorter one, the change of gradient is all noise
    is_stepped: bool = False  # the functions are smooth between jumps, and only those are noise
    jumps: Array | None = None  # that steps have met nearby, and that no survey would find again

    def over_long_moves(self) -> Array:
        """Return the errors in f and in each group, where a move may cross a whole jump."""
        errors = np.append(self.objective, self.groups)
        if self.is_stepped and self.jumps is not None:
            return np.maximum(errors, self.jumps)
        return errors

    def in_other_lengths(self, x: Array) -> "Noise | None":
        """Keep only jumps, since what too long a length took for noise may be a curvature."""
        return self._replace(at=x) if self.is_stepped else None


class Scales:
    """The sizes of the variables, and the change in each function over a move of those sizes."""

    x: Array
    f: float
    groups: Array
    noise: Noise  # as measured, and no less than the rounding at the iterate

    def __init__(self, model: Model, lengths: Lengths) -> None:
        self.lengths = lengths
        self.sizes = lengths.sizes  # for difference steps, which must not lag behind x
        self.steepest = 0.0  # the objective's largest slope so far
        self.first_f = model.point.standing()[0]  # at the start of the run
        self.is_unweighted = False  # the groups all have one weight
        self.forget_noise(model)
        self.reweigh(model)
        self.first_values = abs(model.point.violations)
        self.first_magnitudes = self.groups + self.first_values
        # The start may itself be singular, so a tiny slope counts as vanishing until measured.
        self.usual_slopes = np.where(self.groups < 1e-6, 1e3, self.first_magnitudes)

    def remeasured(self, model: Model, lengths: Lengths) -> "Scales":
        """Return scales for other lengths, which remember how far the run has come."""
        scales = Scales(model, lengths)
        scales.first_f, scales.first_values = self.first_f, self.first_values
        scales.steepest = max(scales.steepest, abs(self.first_f - model.point.f))
        if lasting := self._measured.in_other_lengths(model.point.x):
            scales.adopt_noise(lasting, model)
        return scales

    def adopt(self, lengths: Lengths) -> None:
        """Take lengths that follow the point, as those from the Jacobian of a fit do."""
        self.lengths, self.sizes = lengths, lengths.sizes

    def adopt_noise(self, measured: Noise, model: Model) -> None:
        self.noise = self._measured = measured
        self._note_rounding(model)

    def forget_noise(self, model: Model) -> None:
        none = np.zeros(model.point.violations.size)
        self.adopt_noise(Noise(none, none), model)

    def use_unit_weights(self) -> None:
        self.x, self.f, self.groups = np.ones(self.x.size), 1.0, np.ones(self.groups.size)

    def follow(self, model: Model, sizes: Array) -> None:
        """Let sizes rise with x at once but fall slowly, as a variable may only be crossing 0."""
        self.x = np.maximum(sizes, HALF * self.x)
        self._note_rounding(model)
        if self.steepest < 1.0:  # past 1, its size no longer matters
            self.steepest = max(self.steepest, norm(model.g * self.x))

    def reweigh(self, model: Model) -> None:
        self.x = self.sizes(model.point.x)
        self._note_rounding(model)
        slope = norm(model.g * self.x)
        self.steepest = max(self.steepest, slope)
        self.f = slope or abs(model.point.f) or 1.0
        slopes, values = model.group_slopes(self.x), abs(model.point.violations)
        self.groups = np.where(slopes > _FLAT * values, slopes, np.where(values, values, 1.0))
        if self.is_unweighted:
            self.groups[:] = largest(model.point.violations) or 1.0

    def violation(self, point: Point) -> float:
        """Return the filter's h, which is the largest weighted violation."""
        h = largest((point.violations - self.noise.excused) / self.groups)
        return 0.0 if h < _NO_VIOLATION else h

    def objective_noise(self, f: float) -> float:
        return max(self.noise.objective, 2 * SUM_ROUNDING * abs(f))

    def objective_unit(self, f: float) -> float:
        """Return 1, or if the objective is in small units, its size or how far it has fallen.

        Its slope bounds both, since a constant can swell the one and a good start shrink the other.
        """
        least = _LEAST_UNIT_AT_START if f == self.first_f else _LEAST_UNIT
        size = max(abs(f), abs(self.first_f - f), least * self.steepest)
        return min(1.0, self.steepest or size, size) or 1.0

    def _note_rounding(self, model: Model) -> None:
        """Count a coarse function's rounding as noise, which excuses a violation of its size."""
        if model.rounding is None:
            return
        noise, groups = self._measured, model.rounding[1:]
        self.noise = noise._replace(
            objective=max(noise.objective, model.rounding.item(0)),
            groups=np.maximum(noise.groups, groups),
            excused=np.maximum(noise.excused, groups),
        )
