"""The errors that functions of less than double precision leave in a model."""

import numpy as np

from .._base.arrays import EPS, Array, Indices
from .._evaluator.precision import Precision
from .._functions.differences import Differences
from .._functions.finite import FiniteConstraints
from .._functions.objective import Objective
from .._semi.constraint import SemiInfinite
from .model import Model


class Rounding:
    """It gathers the precision of each function. Those that are `differenced` set the step."""

    def __init__(
        self, objective: Objective, finite: FiniteConstraints, semis: list[SemiInfinite]
    ) -> None:
        self._finite, self._sides = finite, [semi.side_count for semi in semis]
        functions = [(objective.precision, not objective.has_gradient)]
        functions += [(each.precision or Precision(), each.jac is None) for each in finite.blocks]
        functions += [(semi.fun.precision, semi.jac is None) for semi in semis]
        self._all = [precision for precision, _ in functions]
        self.differenced = [precision for precision, is_so in functions if is_so]
        self.is_coarse = False

    def allow_for(self, differences: Differences) -> None:
        """Take in what is known of the precisions by now, and suit the differences to it."""
        self.is_coarse = any(each.is_coarse for each in self._all)
        if self.is_coarse:
            differences.allow_for_precision(max([EPS, *(each.share for each in self.differenced)]))

    def at(self, model: Model, free: Indices) -> Array:
        """Return the error in f and then in each group."""
        g, A, x = model.g, model.A, abs(model.point.full[free])
        if model.basis is not None:  # it is the user's own x that the functions round
            g, A = g @ model.basis.inverse, A @ model.basis.inverse
        terms = np.append(abs(model.point.f) + abs(g).dot(x), model.largest_by_group(abs(A).dot(x)))
        relative = self._by_group([each.relative * (each.relative > EPS) for each in self._all])
        objective, *others = self._all
        if model.residuals is None:
            of_f = objective.quantum_at(model.point.f)
        else:  # it is they that are rounded, and not the cost
            of_f = model.residuals.cost_error(objective.quantum)
        return relative * terms + 0.5 * self._by_group([of_f, *(each.quantum for each in others)])

    def _by_group(self, by_function: list[float]) -> Array:
        end = 1 + len(self._finite.blocks)
        finite, sides = self._finite.by_row(by_function[1:end]), by_function[end:]
        return np.concatenate([by_function[:1], finite, np.repeat(sides, self._sides or 0)])
