"""Doubts about a run that does not stop: its scans, its lengths or its basis may mislead it."""

from .._base.kernels import largest
from .._method.state import State
from .._problem.final_search import FinalSearch
from .._problem.measuring import has_parallel_columns
from .._problem.model import Model
from .._problem.problem import Problem
from .._step.region import Step
from .remedies import Remedies

_LONG_RUN = 24  # steps tried, with a semi-infinite constraint
_FIRST_LOOK = 6  # at the columns of such a constraint
_BLOCKED = 0.1  # the radius at which a bound that the basis hides is taken to be in the way
_TRAVELLED = 1e3  # the growth of a size that calls the others into doubt
_PATIENCE, _PATIENCE_PER_VARIABLE = 60, 4  # steps tried before the geometry is measured


class Audit:
    def __init__(
        self, problem: Problem, final_search: FinalSearch, remedies: Remedies, refine: bool
    ) -> None:
        self._problem, self._final_search, self._remedies = problem, final_search, remedies
        self._refine, self._tried = refine, 0
        self._next_search, self._most_valleys = _LONG_RUN, 0
        self._suspect: tuple[Model, Step] | None = None
        self._next_look = _FIRST_LOOK
        self._next_measuring = _PATIENCE + _PATIENCE_PER_VARIABLE * problem.n

    def mended(self, state: State, step: Step) -> State | None:
        self._tried += 1
        if descending := self._remedies.descend_if_due(state):
            return descending
        if self._doubts_geometry(state, step) and (anew := self._remedies.in_new_geometry(state)):
            return anew
        if not state.model.rows:
            return None
        if self._tried % _LONG_RUN == 0 and self._final_search.mend_scans(state.model, False):
            return self._remedies.resume(state, self._problem.scanned(state.model.point))
        return self._search_for_lost_valley(state, step) if self._refine else None

    def _doubts_geometry(self, state: State, step: Step) -> bool:
        problem, model, variables = self._problem, state.model, self._problem.variables
        if variables.basis is not None and state.undefined_trial and state.radius < _BLOCKED:
            again = variables.crossed(model.point.x + step.d)
            if (again & variables.crossed(state.undefined_trial.x)).any():
                return True
        if not step.relaxed and largest(state.scales.x / state.scales.first_sizes) > _TRAVELLED:
            state.scales.first_sizes = state.scales.x
            return True
        if self._tried >= self._next_measuring:
            self._next_measuring *= 2
            return True
        if self._tried < self._next_look or not model.rows or problem.is_sparse:
            return False
        self._next_look = 3 * self._tried // 2 + _FIRST_LOOK
        return has_parallel_columns(problem, model, state.scales.x)

    def _search_for_lost_valley(self, state: State, step: Step) -> State | None:
        """At the lowest iterate that showed fewer than the most: a hidden violation lowers f."""
        point = state.model.point
        valleys = sum([len(scan.valleys) for scan in point.scans])
        self._most_valleys = max(self._most_valleys, valleys)
        if valleys < self._most_valleys and not (
            self._suspect and self._suspect[0].point.f < point.f
        ):
            self._suspect = state.model, step
        if self._tried < self._next_search or self._suspect is None:
            return None
        (model, step), self._suspect = self._suspect, None
        self._next_search = 3 * self._tried // 2
        found, violation = self._final_search.searched(model, step), state.scales.violation
        missed = violation(found) > 2.0 * violation(model.point) + 1e-6
        return self._remedies.with_sharper_scans(state, found) if missed else None
