"""The Lagrangian near a point, at fixed multipliers and in the variables over their sizes."""

from dataclasses import dataclass
from math import isfinite, nan

import numpy as np

from ..._base.arrays import EPS, Array, Mask, generic_vector
from ..._base.kernels import dot, euclidean, norm
from ..._method.engine import Handover
from ..._method.optimality import reference_slope, residual
from ..._problem.model import Point
from ..._problem.problem import Problem
from ..._semi.working_set import active_working_set
from ..._step.region import Step

FAINT = 1e-9  # a slope that the QP cannot tell from none, relative to the objective's
FIRM = 10.0  # times the error of a slope, which is itself measured only roughly
ABOVE_NOISE = 30.0  # a signal is taken from this multiple of its error
_PLAUSIBLE = 1e4  # times the slope and size of f: more curvature means a kink or wrong sizes
_SINGULAR = 1e-4  # an error in a slope, relative to the size of f, that no smooth function has
_SHORTENINGS, _SHORTER = 4, 8.0
_PARABOLIC = 0.05  # of twice the tolerance: the gain that an error in the slope may feign
_LEAST_SHARE = 0.03  # of a move; a bound that leaves less bends the move and does not shorten it


@dataclass(slots=True)
class Sample:
    point: Point
    move: Array
    changes: Array  # of the rows
    surplus: float  # of the Lagrangian's change over that of its linear model


@dataclass(slots=True)
class Line:
    """The parabola that the Lagrangian follows from the point to a sample."""

    end: Sample
    length: float
    direction: Array  # of unit length
    slope_error: float  # what the values add to the slope that the gradient gives
    curvature: float
    product: Array | None  # the Hessian's with the direction, once it has been measured

    def is_parabola(self, tolerance: float) -> bool:
        return self.slope_error**2 <= _PARABOLIC * tolerance * abs(self.curvature)


class Lagrangian:
    """Semi-infinite rows stay at their w, and the curvature of their valleys' movement is added."""

    def __init__(self, problem: Problem, state: Handover, step: Step, noise: float) -> None:
        model, scales = state.model, state.scales
        self.problem, self.model, self.scales, self.step = problem, model, scales, step
        self.sizes = sizes = scales.sizes(model.point.x)
        self.force = reference_slope(model, step, scales)
        self.size = max(self.force, abs(model.point.f))
        self.plausible_curvature = _PLAUSIBLE * self.size
        self.gradient = residual(model, step) * sizes
        self._weights = step.multipliers.copy()
        if model.has_moving_kink:  # whose gradient is that of no fixed w, so it counts as linear
            self._weights[model.point.c.size :] = 0.0
        self._slopes = (model.g - self._weights @ model.A) * sizes
        self.error = self.bounds_error = self._gradient_error(np.ones(sizes.size, bool))
        if self.error > _SINGULAR * self.size:  # it may all be in variables that a bound holds
            free = abs(step.bound_multipliers) * sizes <= FIRM * self.error
            self.error = self.error if free.all() else self._gradient_error(free)
        self.noise = noise
        if self.error:  # it may be due to noise that has yet to be measured
            self.noise = max(noise, self.error * norm(problem.differences.steps(sizes) / sizes))

    def parabola(self, move: Array, tolerance: float) -> Line | None:
        """A `line`, shortened while it is no parabola: a wrong slope stays, and a bend does not."""
        line = self.line(move)
        for _ in range(_SHORTENINGS):
            if line is None or line.is_parabola(tolerance):
                break
            if abs(line.end.surplus) < _SHORTER**2 * ABOVE_NOISE * self.noise:
                break
            last, line = line, self.line(move * (line.length / _SHORTER / euclidean(move)))
            if line is not None and last.curvature < line.curvature:  # as noise or a kink feigns
                line.curvature = max(last.curvature, min(0.0, line.curvature))
        return line

    def line(self, move: Array) -> Line | None:
        """Along the move, or its opposite. None if the bounds forbid both; NaN if undefined.

        It takes a gradient if that is given, and else a second value.
        """
        if not (length := euclidean((end := self._sample(self._inside(move))).move)):
            return None
        direction, surplus, product = end.move / length, end.surplus, None
        if not isfinite(surplus):
            curvature = nan
        elif self.problem.objective.has_gradient:
            product = self.product(end)
            curvature = nan if product is None else dot(product, direction)
        else:
            curvature = 4.0 * (surplus - 2.0 * self._sample(0.5 * end.move).surplus) / length**2
        return Line(
            end, length, direction, surplus / length - 0.5 * curvature * length, curvature, product
        )

    def _inside(self, move: Array) -> Array:
        """The move or its opposite, shortened or else bent to stay within the bounds."""
        variables, x, sizes = self.problem.variables, self.model.point.x, self.sizes
        if not variables.bounded:
            return move
        for share in (1.0, 0.3, 0.1, _LEAST_SHARE):
            ways = [(variables.clip(x + s * move * sizes) - x) / sizes for s in (share, -share)]
            for way in ways:
                if euclidean(way) > 0.999 * share * euclidean(move):
                    return way
        return max(
            ((variables.clip(x + s * move * sizes) - x) / sizes for s in (1, -1)), key=euclidean
        )

    def _sample(self, move: Array) -> Sample:
        problem, model = self.problem, self.model
        x = problem.variables.clip(model.point.x + move * self.sizes)
        point = problem.evaluate(x, scan=False)
        move = (point.x - model.point.x) / self.sizes
        changes = problem.row_values(point, model.rows) - model.c
        surplus = point.f - model.point.f - self._weights.dot(changes) - dot(self._slopes, move)
        if model.reduction is not None:
            surplus += 0.5 * float(np.sum(model.reduction.dot(move * self.sizes) ** 2))
        return Sample(point, move, changes, surplus)

    def product(self, sample: Sample) -> Array | None:
        """Of the Hessian with the unit direction of the sample."""
        model, weights = self.model, self._weights
        sets = [
            active_working_set(active, len(rows.t))
            for active, rows in zip(model.active_rows(weights), model.rows, strict=True)
        ]
        if (there := self.problem.linearize(sample.point, self.sizes, sets)) is None:
            return None
        slopes = there.g - there.weighted_gradient_of(weights)
        if model.reduction is not None:
            slopes += model.reduction.dot(sample.move * self.sizes) @ model.reduction
        return (slopes * self.sizes - self._slopes) / euclidean(sample.move)

    def _gradient_error(self, moved: Mask) -> float:
        """Of differenced slopes, from another difference of like length in another direction."""
        problem, x, sizes = self.problem, self.model.point.x, self.sizes
        if not problem.is_differenced or problem.differences.scheme == "cs":
            return 0.0
        steps = problem.differences.steps(sizes)
        move = problem.inward(x, -steps * abs(generic_vector(x.size)) * moved) / sizes
        error = self._sample(move).surplus
        if problem.differences.scheme == "3-point":  # a second point cancels the curvature
            error = 4.0 * self._sample(0.5 * move).surplus - error
        rounding = 0.0 if problem.objective.has_gradient else EPS * abs(self.model.point.f)
        return max(abs(error) / x.size**0.5, 0.5 * rounding) / norm(steps / sizes)
