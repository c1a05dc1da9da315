"""Gradients from beside a point, where no difference straddles a kink."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import EPS, Array, generic_vector
from .._base.kernels import norm
from .._problem.model import Model
from .._problem.problem import Problem

_TRIES = 4
_AHEAD = 1e-4  # in sizes: a shorter step is sampled this far along, in the piece that it enters
_ASIDE, _LEAST_ASIDE = 1e-3, 4e-6  # from there: a share of the step, and in sizes
_CHECK = 2.0  # difference steps
_LEAST_ERROR = 1e-8  # which differences have at best
_AGREEMENT = 3e-3  # of a slope with a second difference; a straddled kink is off by far more


class Sample(NamedTuple):
    model: Model
    errors: Array  # of the slopes of the objective and then each row, relative to their size


class Sampler:
    def __init__(self, problem: Problem, sizes: Array) -> None:
        self._problem, self._sizes, self.count = problem, sizes, 0

    def beside(self, x: Array, d: Array) -> Sample | None:
        """Near x + d. Steps end on the kinks that are known, so that point itself will not do."""
        problem, sizes = self._problem, self._sizes
        length = norm(d / sizes)
        ahead = problem.variables.clip(x + d * max(1.0, _AHEAD / (length or _AHEAD)))
        aside = max(_ASIDE * length, _LEAST_ASIDE)
        for _ in range(_TRIES):
            self.count += 1
            move = np.random.default_rng(self.count).standard_normal(x.size) * aside * sizes
            point = problem.evaluate(problem.variables.moved(ahead, move))
            model = problem.first_model(point, sizes) if point.is_defined() else None
            if model is not None and ((errors := self._errors(model)) <= _AGREEMENT).all():
                return Sample(model, np.maximum(errors, _LEAST_ERROR))
            aside *= 3.0
        return None

    def _errors(self, model: Model) -> Array:
        """By one more difference, which also shows noise."""
        problem, x = self._problem, model.point.x
        if not problem.is_differenced:
            return np.zeros(1 + model.c.size)
        steps = problem.differences.steps(self._sizes)
        move = _CHECK * steps * abs(generic_vector(x.size))
        move = problem.variables.moved(x, move) - x
        error = abs(problem.change(model, move) - model.linear_change(move))
        slopes = np.append(norm(model.g * steps), abs(model.A * steps).max(axis=1, initial=0.0))
        rounding = 8 * x.size * EPS * abs(np.append(model.point.f, model.c))
        return np.where(error <= rounding, 0.0, (error - rounding) / slopes)
