"""Which model of the Hessian a run uses, and with it whether its matrices are sparse."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.kernels import norm
from .._base.matrices import Matrix, as_dense, diagonal_matrix, entries
from .._curvature.limited_memory import LimitedMemory
from .._curvature.model import Hessian
from .._curvature.newton import Newton, Remainder, SymmetricRankOne
from .._curvature.quasi_newton import QuasiNewton
from .._inputs.memory import fits_densely, require_memory
from .._problem.model import Model
from .._problem.problem import Problem
from .._problem.scales import Scales
from .._problem.second_derivatives import SecondDerivatives, Weights
from .._step.region import Step

_FIRST_STEP = 1 / 1.2  # in sizes of the variables; a step of exactly 1 would land them on 0
_FILL = 0.1  # the share of its entries up to which a matrix counts as sparse
_MOST_FOR_FULL_MEMORY = 1000  # variables; past this, a limited memory is quicker in all
_LONGEST_ROW = 64  # of a Hessian that is worth estimating
_COSTLY_AFTER = 15  # steps, after which a pattern is worth differencing differences for
_DOUBTS = 3  # steps in a row that must belie a Hessian before it is given up
_SEARCHES = 3  # for a pattern, in one run


class Curvature:
    """A source of `Hessian`s. A known one is held against each step, and dropped if it is wrong."""

    def __init__(self, problem: Problem, sparse: bool | None) -> None:
        self._problem, self._may_choose = problem, sparse is None
        self._second = SecondDerivatives(problem)
        self._steps = self._doubts = self._searches = 0

    @property
    def is_newton(self) -> bool:
        return self._second.knows_some

    @property
    def needs_multipliers(self) -> bool:
        return self._second.needs_multipliers

    @property
    def can_start_afresh(self) -> bool:
        """Whether a new H, with new multipliers, would lose nothing that the steps have taught."""
        second = self._second
        return second.knows_some and second.needs_multipliers and second.knows_all

    def choose_path(self, model: Model, sizes: Array) -> Model:
        """A large problem starts out sparse. Make it dense if its matrices turn out to be."""
        problem, n = self._problem, self._problem.n
        if not problem.is_sparse or self._searches:
            return model
        may_go_dense = self._may_choose and fits_densely(n, model.c.size)
        self._may_choose = False
        given = self._second.given_matrix(model)
        if not (may_go_dense and (_is_full(model.A) or (given is not None and _is_full(given)))):
            may_go_dense &= n <= _MOST_FOR_FULL_MEMORY
            longest = min(int(_FILL * n), _LONGEST_ROW) if may_go_dense else _LONGEST_ROW
            if self._second.knows_all or (
                not problem.has_costly_derivatives and self._find_pattern(model, sizes, longest)
            ):
                return model
            if not may_go_dense or (given is not None and problem.objective.hess is not None):
                return model
        require_memory(n, model.c.size)
        problem.go_dense()
        reduction = None if model.reduction is None else as_dense(model.reduction)
        return replace(model, A=as_dense(model.A), reduction=reduction)

    def guess(self, scales: Scales, of_violation: bool = False) -> Hessian:
        """One that knows only the scales."""
        diagonal = scales.x**-2.0 if of_violation else scales.f / _FIRST_STEP / scales.x**2
        if not self._problem.is_sparse:
            return QuasiNewton(np.diag(diagonal))
        return Newton(diagonal_matrix(0.0 * diagonal), LimitedMemory(diagonal), is_guess=True)

    def first(self, model: Model, scales: Scales, multipliers: Array) -> Hessian:
        known = self._second.at(model, Weights(1.0, multipliers, model.rows), scales.x)
        return Newton(known, self._first_remainder(known, scales))

    def updated(
        self,
        hessian: Hessian,
        last: Model,
        model: Model,
        scales: Scales,
        step: Step,
        change: Array,
    ) -> Hessian:
        """After the step from `last` to `model`, which changed the Lagrangian's gradient."""
        problem, second, d = self._problem, self._second, model.point.x - last.point.x
        self._steps += 1
        if self._steps == _COSTLY_AFTER and problem.is_sparse and problem.has_costly_derivatives:
            _ = second.knows_all or self._find_pattern(model, scales.x, _LONGEST_ROW)
        if not second.knows_some or (step.relaxed and not problem.is_sparse):
            hessian.update(d, change)
            return hessian

        before = hessian.known.dot(d) if isinstance(hessian, Newton) else None
        if before is not None and not second.uses_given and _agrees(before, change, scales):
            known = hessian.known  # type: ignore[attr-defined]
        else:
            weights = Weights(float(not step.relaxed), step.multipliers, last.rows)
            known = second.at(model, weights, scales.x)
        if not second.knows_all:
            remainder = hessian.remainder if isinstance(hessian, Newton) else None
            hessian = Newton(known, remainder or self._first_remainder(known, scales))
            hessian.update(d, change)
            return hessian
        if before is not None and self._is_belied(before, known.dot(d), change, model, scales, d):
            return self._without_it(model, scales, Weights(1.0, step.multipliers, last.rows))
        return Newton(known, None)

    def _first_remainder(self, known: Matrix, scales: Scales) -> Remainder | None:
        """It starts as a guess where what is known has next to no curvature, and else near 0."""
        if self._second.knows_all:
            return None
        guess = scales.f / _FIRST_STEP / scales.x**2
        if np.median(abs(known.diagonal()) / guess) > 1e-2:
            guess *= 1e-4
        return LimitedMemory(guess) if self._problem.is_sparse else SymmetricRankOne(np.diag(guess))

    def _find_pattern(self, model: Model, sizes: Array, longest: int) -> bool:
        self._searches += 1
        return self._second.find_pattern(model, sizes, longest)

    def _is_belied(
        self, before: Array, after: Array, change: Array, model: Model, scales: Scales, d: Array
    ) -> bool:
        """The gradient's change should lie about between those that H gives at the step's ends."""
        sizes, accuracy = scales.x, 1e-5 if self._problem.is_differenced else 1e-11
        size = max(norm(change * sizes), norm(after * sizes))
        if norm(d / sizes) > 0.3 or size <= accuracy * max(norm(model.g * sizes), scales.f):
            return False  # too long a step to tell, or too short
        allowed = 0.4 * size + 2.0 * norm((after - before) * sizes)
        is_off = norm((change - after) * sizes) > allowed
        # Too large an H swells its own multipliers, so that it differs widely between the ends.
        is_swollen = min(norm(before * sizes), norm(after * sizes)) > 5.0 * norm(change * sizes)
        self._doubts = self._doubts + 1 if is_off or is_swollen else 0
        return self._doubts >= _DOUBTS

    def _without_it(self, model: Model, scales: Scales, weights: Weights) -> Hessian:
        """Go on as if no Hessian were given, and with a pattern found afresh."""
        problem, second = self._problem, self._second
        self._doubts, second.uses_given = 0, False
        second.forget_pattern()
        may_search = problem.is_sparse and self._searches < _SEARCHES
        if may_search and self._find_pattern(model, scales.x, _LONGEST_ROW):
            return Newton(second.at(model, weights, scales.x), None)
        return self.guess(scales)


def _is_full(matrix: Matrix) -> bool:
    """A Jacobian may have a tenth as many dense rows as there are variables."""
    return np.count_nonzero(entries(matrix)) > _FILL * matrix.shape[1] * max(matrix.shape)


def _agrees(predicted: Array, change: Array, scales: Scales) -> bool:
    """Then an estimate serves on, as that of a quadratic does for ever."""
    error, size = abs(predicted - change) * scales.x, abs(change) * scales.x
    return bool((error <= 1e-4 * size + 1e-7 * size.max()).all())
