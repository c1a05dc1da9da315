"""The filter line search of Wächter and Biegler (2006), with their constants.

The filter holds pairs of the violation, which sums the rows' misfits, and the barrier function.
"""

from math import inf
from typing import NamedTuple

from ..._base.arrays import Array
from ..._base.kernels import dot
from ..._base.tolerances import SUM_ROUNDING
from ..._method.engine import Kind
from ..._method.filter import Filter
from ..._problem.model import Model, Point
from ..._problem.problem import Problem
from .interior import Direction, Interior

_VIOLATION_MARGIN, _MERIT_MARGIN = 1e-5, 1e-8  # of the filter; the second is Armijo's share too
_CEILING, _NEARLY_FEASIBLE = 1e4, 1e-4  # times the first violation, or 1
_SWITCH_POWERS = 2.3, 1.1  # of the slope and of the violation
_RESTORING = 0.5  # of the violation: a step that leaves less serves as a restoration
_TO_BOUNDARY = 0.99, 1.0 - 1e-8  # the least and the most of a gap that one step may use up
_HALVINGS, _CORRECTIONS = 20, 4


class Candidate(NamedTuple):
    """A point along a direction, with the primal and dual step lengths that lead to it."""

    point: Point
    c: Array
    gaps: Array
    violation: float
    direction: Direction
    lengths: tuple[float, float]
    kind: Kind | None = None
    is_corrected: bool = False


class LineSearch:
    def __init__(self, problem: Problem, interior: Interior, model: Model) -> None:
        self._problem, self._interior = problem, interior
        self.violation = self._violation(model.c, interior.gaps)  # at the iterate
        self._nearly_feasible = _NEARLY_FEASIBLE * max(1.0, self.violation)
        ceiling = _CEILING * max(1.0, self.violation)
        self.filter = Filter(1.0 - _VIOLATION_MARGIN, _MERIT_MARGIN, ceiling)

    @property
    def is_nearly_feasible(self) -> bool:
        return self.violation <= self._nearly_feasible

    def slope(self, model: Model, direction: Direction, barrier: float) -> float:
        """Return the slope of the barrier function, in units of f."""
        slope = dot(model.g, direction.x) + barrier * self._interior.penalty_slope(direction)
        return slope / self._interior.units.f

    def longest(self, direction: Direction, barrier: float) -> tuple[float, float]:
        share = min(max(_TO_BOUNDARY[0], 1.0 - barrier / self._interior.units.f), _TO_BOUNDARY[1])
        return self._interior.reach(direction, share)

    def candidate(
        self, model: Model, direction: Direction, lengths: tuple[float, float]
    ) -> Candidate:
        problem = self._problem
        point = problem.evaluate(problem.variables.clip(model.point.x + lengths[0] * direction.x))
        c = problem.row_values(point, model.rows)
        gaps = self._interior.gaps_after(direction, lengths[0], c)
        return Candidate(point, c, gaps, self._violation(c, gaps), direction, lengths)

    def search(
        self, model: Model, gradient: Array, direction: Direction, barrier: float
    ) -> Candidate:
        """Halve the step until it is accepted, after trying second-order corrections of it."""
        interior, (length, dual) = self._interior, self.longest(direction, barrier)
        violation, merit = self.violation, self._merit(model.point.f, interior.gaps, barrier)
        slope, terms = self.slope(model, direction, barrier), dot(abs(model.g), abs(model.point.x))
        noise = 2 * SUM_ROUNDING * (abs(merit) + terms / interior.units.f)

        def judged(trial: Candidate) -> Candidate:
            level = self._merit(trial.point.f, trial.gaps, barrier) - noise
            if not level < inf:
                return trial
            if not self.filter.accepts(trial.violation, level):
                if self.is_nearly_feasible or not trial.violation < _RESTORING * violation:
                    return trial
                self.filter.admit(trial.violation, level)
                return trial._replace(kind=Kind.RESTORATION)
            if self._must_descend(slope, length):
                has_fallen = level <= merit + _MERIT_MARGIN * length * slope
                return trial._replace(kind=Kind.OBJECTIVE if has_fallen else None)
            if not self.filter.improves(trial.violation, level, (violation, merit)):
                return trial
            if violation:
                self.filter.add(violation, merit)
            return trial._replace(kind=Kind.VIOLATION)

        trial = judged(self.candidate(model, direction, (length, dual)))
        misfit, last = interior.misfit(model.c, interior.gaps), inf
        slacks = model.c - misfit
        for _ in range(_CORRECTIONS if trial.violation >= violation and model.c.size else 0):
            if trial.kind or not trial.violation < _TO_BOUNDARY[0] * last:
                break
            misfit = trial.lengths[0] * misfit + interior.misfit(trial.c, trial.gaps)
            second = interior.direction(gradient, slacks + misfit, direction.products)
            last = trial.violation
            trial = self.candidate(model, second, self.longest(second, barrier))
            trial = judged(trial._replace(is_corrected=True))
        for _ in range(_HALVINGS):
            if trial.kind:
                break
            length *= 0.5
            trial = judged(self.candidate(model, direction, (length, dual)))
        return trial

    def _must_descend(self, slope: float, length: float) -> bool:
        """Apply the switching condition, in its root so that no power overflows."""
        steep, shallow = _SWITCH_POWERS
        is_steep = -slope * length ** (1.0 / steep) > self.violation ** (shallow / steep)
        return is_steep and self.is_nearly_feasible

    def _violation(self, c: Array, gaps: Array) -> float:
        return float(abs(self._interior.misfit(c, gaps) / self._interior.units.rows).sum())

    def _merit(self, f: float, gaps: Array, barrier: float) -> float:
        return (f + barrier * self._interior.penalty(gaps)) / self._interior.units.f
