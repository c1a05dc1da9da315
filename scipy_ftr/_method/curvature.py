"""Which model of the Hessian a run uses."""

import numpy as np

from .._base.arrays import Array
from .._base.kernels import norm
from .._base.matrices import Matrix, diagonal_matrix
from .._curvature.limited_memory import LimitedMemory
from .._curvature.model import Hessian
from .._curvature.newton import Newton, Remainder, SymmetricRankOne
from .._curvature.quasi_newton import QuasiNewton
from .._curvature.secant_test import Secant
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._problem.scales import Scales
from .._problem.second_derivatives import SecondDerivatives, Weights
from .._step.region import Step
from .engine import Iterate
from .path import choose_path, longest_row

_FIRST_STEP = 1 / 1.2  # in sizes of the variables; a step of exactly 1 would land them on 0
_COSTLY_AFTER = 20  # steps, after which a pattern is worth differencing differences for
_DOUBTS = 3  # steps in a row that must belie a Hessian before it is given up
_SEARCHES = 2  # for a pattern, after that
_NOISE_GIVEN, _NOISE_DIFFERENCED = 1e-11, 1e-5  # in a change of gradient, relative to the slope
_FLAT = 1e-2  # a known curvature below this share of the guess says little
_SLIGHT = 1e-4  # the share of the guess that a remainder starts from beside one that says more


class Curvature:
    """A source of `Hessian`s. A known one is held against each step, and dropped if it is wrong."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._second = SecondDerivatives(problem)
        self._steps = self._doubts = self._searches = 0
        self._has_path = self._searches_late = False

    @property
    def is_newton(self) -> bool:
        return self._second.knows_some

    @property
    def is_whole(self) -> bool:
        """This says whether all of the Hessian is given or differenced."""
        return self._second.knows_some and self._second.knows_all

    @property
    def needs_multipliers(self) -> bool:
        return self._second.needs_multipliers

    def choose_path(self, model: Model, sizes: Array) -> Model:
        problem = self._problem
        if not self._has_path:
            model = choose_path(problem, self._second, model, sizes)
            is_dense_index_set = problem.semis and not problem.is_sparse
            self._has_path = True
            self._searches_late = problem.has_costly_derivatives and not is_dense_index_set
        return model

    def guess(self, scales: Scales, of_violation: bool = False, least: float = 0.0) -> Hessian:
        """Return a Hessian that knows only the scales, and the `least` curvature in sizes."""
        diagonal = scales.x**-2.0 if of_violation else _guessed_diagonal(scales)
        diagonal = np.maximum(diagonal, least / scales.x**2)
        if not self._problem.is_sparse:
            return QuasiNewton(np.diag(diagonal))
        return Newton(diagonal_matrix(0.0 * diagonal), LimitedMemory(diagonal), is_guess=True)

    def first(self, model: Model, scales: Scales, multipliers: Array) -> Hessian:
        known = self._second.at(model, Weights(1.0, multipliers, model.rows), scales.x)
        return Newton(known, self._first_remainder(known, scales))

    def of_rows(self, model: Model, scales: Scales, multipliers: Array) -> Matrix:
        """Return as much as is known of the Hessian of minus the weighted rows."""
        return self._second.at(model, Weights(0.0, multipliers, model.rows), scales.x)

    def updated(
        self, hessian: Hessian, last: Model, model: Model, scales: Scales, step: Step, change: Array
    ) -> Hessian:
        """Return H after the step from `last` to `model`, with its `change` of gradient."""
        problem, second, d = self._problem, self._second, model.point.x - last.point.x
        self._steps += 1
        if self._searches_late and self._steps == _COSTLY_AFTER and not second.knows_all:
            second.find_pattern(model, scales.x, longest_row(problem.n, not problem.is_sparse))
        if not second.knows_some or (step.relaxed and not problem.is_sparse):
            hessian.update(d, change)
            return hessian

        weights = Weights(float(not step.relaxed), step.multipliers, last.rows)
        old = hessian if isinstance(hessian, Newton) else None
        if not second.knows_all:
            known = second.at(model, weights, scales.x)
            hessian = Newton(known, (old and old.remainder) or self._first_remainder(known, scales))
            hessian.update(d, change)
            return hessian
        if old is None:
            return Newton(second.at(model, weights, scales.x), None)
        secant, before = Secant(d / scales.x, change * scales.x), old.known.dot(d) * scales.x
        if not second.uses_given and secant.confirms(before):
            return Newton(old.known, None)
        known = second.at(model, weights, scales.x)
        noise = _NOISE_DIFFERENCED if problem.is_differenced else _NOISE_GIVEN
        noise *= max(norm(model.g * scales.x), scales.f)
        if (is_belied := secant.belies(before, known.dot(d) * scales.x, noise)) is not None:
            self._doubts = self._doubts + 1 if is_belied else 0
        if self._doubts >= _DOUBTS:
            return self._instead(model, scales)
        return Newton(known, None)

    def damped(
        self, hessian: Hessian, iterate: Iterate, last: Step | None, radius: float
    ) -> Hessian:
        """Return the Hessian for a subproblem, where the `last` one had those multipliers."""
        return hessian

    def gradient_shift(self, model: Model, trial: Point) -> Array | None:
        """Return what a second-order correction should add to the gradient, if that is known."""
        return None

    def _first_remainder(self, known: Matrix, scales: Scales) -> Remainder | None:
        if self._second.knows_all:
            return None
        guess = _guessed_diagonal(scales)
        if np.median(abs(known.diagonal()) / guess) > _FLAT:
            guess *= _SLIGHT
        return LimitedMemory(guess) if self._problem.is_sparse else SymmetricRankOne(np.diag(guess))

    def _instead(self, model: Model, scales: Scales) -> Hessian:
        """Go on as if no Hessian were given, and with a pattern found afresh."""
        problem, second = self._problem, self._second
        self._doubts, self._searches, second.uses_given = 0, self._searches + 1, False
        second.forget_pattern()
        if problem.is_sparse and self._searches <= _SEARCHES:
            second.find_pattern(model, scales.x, longest_row(problem.n, False))
        return self.guess(scales)


def _guessed_diagonal(scales: Scales) -> Array:
    return scales.f / _FIRST_STEP / scales.x**2
