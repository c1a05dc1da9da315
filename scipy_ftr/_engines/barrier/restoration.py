"""Restoration takes damped Newton steps on the squares of the misfits, within a barrier."""

import numpy as np

from ..._base.arrays import Array
from ..._base.kernels import dot, norm
from ..._base.matrices import Quadratic
from ..._method.curvature import Curvature
from ..._method.engine import Iterate, Kind
from ..._problem.model import Model
from .interior import Direction, Interior
from .line_search import Candidate, LineSearch

_RESTORED = 0.1  # of the violation; with more left, the same jam soon comes back
# If so many steps leave this share, the SQP takes over, which can show a problem to be infeasible.
_CRAWL, _LEFT = 20, 0.8
_BARRIER = 0.1  # of the sum of squares, shared out over the gaps, so that it cannot outweigh them
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-10  # times the largest misfit
_EASIER, _STIFFER = 10.0, 3.0  # after a whole step, and after a shortened one
_ARMIJO, _HALVINGS = 0.05, 12


class Restoration:
    def __init__(self, interior: Interior, search: LineSearch, curvature: Curvature) -> None:
        self._interior, self._search, self._curvature = interior, search, curvature
        self._aim, self._damping, self._barrier = _RESTORED * search.violation, _FIRST_DAMPING, 0.0
        self._violations: list[float] = []

    @property
    def has_succeeded(self) -> bool:
        return self._search.violation < self._aim

    def direction(self, iterate: Iterate) -> Direction | None:
        """Return the next direction, unless it is time to give up."""
        model, interior, seen = iterate.model, self._interior, self._violations
        seen.append(self._search.violation)
        if len(seen) > _CRAWL and seen[-1] > _LEFT * seen[-1 - _CRAWL]:
            return None
        unit, misfit = interior.units.f, self._misfit(model.c, interior.gaps)
        self._barrier = _BARRIER * dot(misfit, misfit) / max(interior.gaps.size, 1)
        interior.recentre(self._barrier * unit)
        bends = self._curvature.of_rows(model, iterate.scales, -unit * misfit / interior.units.rows)
        stiffness = self._damping * norm(misfit)
        if not interior.factorize(Quadratic(bends), model, stiffness, 1.0):
            return None
        return interior.direction(np.zeros(model.g.size), model.c, interior.gaps * interior.duals)

    def search(self, model: Model, direction: Direction) -> Candidate:
        interior, length = self._interior, self._search.longest(direction, np.inf)[0]
        before = self._misfit(model.c, interior.gaps)
        after = self._misfit(model.c + model.A.dot(direction.x), interior.gaps + direction.gaps)
        slope = dot(before, after - before) + self._barrier * interior.penalty_slope(direction)
        merit = self._merit(model.c, interior.gaps)
        for _ in range(_HALVINGS):
            trial = self._search.candidate(model, direction, (length, 0.0))
            is_lower = self._merit(trial.c, trial.gaps) < merit + _ARMIJO * length * slope
            if is_lower and trial.point.is_defined():
                factor = 1.0 / _EASIER if length > 0.5 else _STIFFER
                self._damping = max(factor * self._damping, _LEAST_DAMPING)
                return trial._replace(kind=Kind.RESTORATION)
            length *= 0.5
        return trial

    def _misfit(self, c: Array, gaps: Array) -> Array:
        return self._interior.misfit(c, gaps) / self._interior.units.rows

    def _merit(self, c: Array, gaps: Array) -> float:
        misfit = self._misfit(c, gaps)
        return 0.5 * dot(misfit, misfit) + self._barrier * self._interior.penalty(gaps)
