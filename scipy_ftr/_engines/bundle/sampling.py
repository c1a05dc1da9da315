"""Gradients from beside a point, where no difference straddles a kink."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.arrays import EPS, Array
from ..._base.kernels import norm
from ..._base.tolerances import FORWARD_STEP
from ..._probe.sites import ModelProbe
from ..._problem.model import Model, Point
from ..._problem.problem import Problem
from ..._problem.scales import Scales

_TRIES = 5
_LONGER, _FURTHER = 3.0, 8.0  # at each try: the differences against noise, the move against kinks
_CLEARANCE = 4.0  # difference steps for each variable, as each may have a kink at the point
_FEWEST = 10  # variables that are allowed for
_BLUR = 0.1  # of the gain at stake: the most that the move aside should change the functions by
_RESOLUTION = 1e4  # roundings by which a difference step should change them
_LEAST_SPACING = 100 * EPS  # relative to x
_AGREEMENT = 1e-3  # of a slope with one more difference; a straddled kink is off by far more
_ROUNDINGS = 16.0  # by which that difference may be off besides
_DOUBT = 10.0  # errors, by which a slope along it may be off
_MEMORY = 0.7  # the share of the measured rounding that outlasts a sample


class Offsets(NamedTuple):
    """Two distances for a sample, both in sizes of the variables."""

    spacing: float  # of the differences
    aside: float  # from the point, in each variable


FIRST_OFFSETS = Offsets(FORWARD_STEP, 3e-5)


class Sample(NamedTuple):
    model: Model
    errors: Array  # of the slopes of the objective and then each row, over a move of one size


class Sampler:
    """It takes gradients beside the end of a step, since steps end on the known kinks."""

    def __init__(self, problem: Problem, sizes: Array, scales: Scales) -> None:
        self._scales = scales
        self._problem, self.sizes, self.count = problem, sizes, 0
        self._random = np.random.default_rng(0)
        # The share of x's own rounding that shows in the functions. In x - origin, none does.
        self._exposure = 1.0
        self._too_short = 0.0  # a spacing that has failed of late, perhaps for noise

    def offsets(self, point: Point, slopes: Array, at_stake: float) -> Offsets:
        """Choose offsets for these slopes, sharing what is to spare by accuracy and clearance."""
        clearance, blur = _CLEARANCE * max(slopes.size, _FEWEST), _BLUR * at_stake / slopes.sum()
        magnitude = abs(point.f) + self._exposure * slopes.dot(self._magnitudes(point) / self.sizes)
        least = _RESOLUTION * EPS * magnitude / slopes.max()
        spacing = np.fmin(max(least, (least * blur / clearance) ** 0.5), FORWARD_STEP)
        spacing = max(spacing, self._too_short, _LEAST_SPACING * norm(point.x / self.sizes))
        return Offsets(spacing, max(clearance * spacing, np.fmin(blur, FIRST_OFFSETS.aside)))

    def beside(self, x: Array, offsets: Offsets) -> Sample | None:
        """Sample beside x, unless the functions are noisy, undefined or belie their `jac`."""
        problem, sizes, (spacing, aside) = self._problem, self.sizes, offsets
        for tries in range(_TRIES):
            self.count += 1
            move = self._random.standard_normal(x.size) * aside * sizes
            point = problem.evaluate(problem.variables.moved(x, move))
            shortened = sizes * (spacing * sizes / problem.differences.steps(sizes))
            model = problem.first_model(point, shortened) if point.is_defined() else None
            if model is not None and (sample := self._checked(model, spacing)):
                self._too_short = (
                    min(spacing / _LONGER, FORWARD_STEP) if tries else _MEMORY * self._too_short
                )
                return sample
            spacing, aside = _LONGER * spacing, _FURTHER * aside
        return None

    def _checked(self, model: Model, spacing: float) -> Sample | None:
        """Check the gradients by two more differences, which also show the rounding."""
        point, sizes = model.point, self.sizes
        misfit = np.maximum(self._misfit(model, spacing), self._misfit(model, spacing))
        slopes = abs(np.vstack([model.g, model.A]))
        of_values = EPS * abs(np.append(point.f, model.c))
        of_x = EPS * slopes.dot(self._magnitudes(point))
        rounding = of_values + self._exposure * of_x
        steepest = (slopes * sizes).max(axis=1)
        steepest[1:] = model.largest_by_group(steepest[1:])[model.group]
        # Where a gradient vanishes, the curvature is all that shows.
        steepest += _AGREEMENT * np.append(self._scales.f, self._scales.groups[model.group])
        if not (misfit <= _AGREEMENT * spacing * steepest + _ROUNDINGS * rounding).all():
            return None
        exposure = np.fmax.reduce((misfit - of_values) / of_x, initial=_MEMORY * self._exposure)
        self._exposure = min(exposure, 1.0)
        return Sample(model, np.maximum(misfit, rounding) / spacing)

    def _misfit(self, model: Model, spacing: float) -> Array:
        """Return the model's error along a move in which every variable has a fair part."""
        problem, x = self._problem, model.point.x
        direction = self._random.uniform(-1.0, 1.0, x.size)
        direction += np.sign(direction)
        move = problem.inward(x, spacing * self.sizes * direction / np.linalg.norm(direction))
        move = (x + move) - x
        return abs(ModelProbe(problem, model).surprise(move))

    def refined(self, sample: Sample, long_axes: Array, spacing: float) -> Sample:
        """Take longer differences along the long axes, where slopes may be as small as errors.

        In an ill-conditioned basis, errors would otherwise blend those slopes to nothing.
        """
        problem, (model, errors), x = self._problem, sample, sample.model.point.x
        slopes, probe = np.vstack([model.g, model.A]), ModelProbe(problem, model)
        for axis in long_axes:
            move = (x + spacing * axis * self.sizes) - x
            if np.array_equal(problem.inward(x, move), move):
                scaled = move / self.sizes
                misfit = probe.change(move) - slopes.dot(move)
                is_error = abs(misfit) < _DOUBT * errors * np.linalg.norm(scaled)  # and no kink
                slopes += np.outer(
                    np.where(is_error, misfit, 0.0), scaled / self.sizes
                ) / scaled.dot(scaled)
        return Sample(replace(model, g=slopes[0], A=slopes[1:]), errors)

    def _magnitudes(self, point: Point) -> Array:
        """Return the numbers to which the rounding errors in x are proportional."""
        variables = self._problem.variables
        own = abs(point.full[variables.free])
        return own if variables.basis is None else abs(variables.basis.inverse).dot(own)
