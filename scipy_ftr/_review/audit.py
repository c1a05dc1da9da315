"""Doubts about a run that does not stop: its scans, its lengths or its basis may mislead it."""

from .._engines.roster import Roster
from .._inputs.options import DEFAULT_FTOL
from .._method.engine import Engine
from .._probe.geometry import has_parallel_columns
from .._problem.final_search import FinalSearch
from .._problem.model import Model
from .._step.region import Step
from .remedies import Remedies

# Counts of steps tried. Each interval grows, so that the looks cost a fixed share of a run.
_LONG_RUN = 24  # twice what most semi-infinite problems take
_FIRST_LOOK = 6  # at the columns of such a constraint, which costs one gradient
_PATIENCE, _PATIENCE_PER_VARIABLE = 60, 4  # before the geometry is measured, at a few calls each


class Audit:
    def __init__(self, roster: Roster, final_search: FinalSearch, remedies: Remedies) -> None:
        self._roster, self._final_search, self._remedies = roster, final_search, remedies
        self._next_mending, self._next_look = _LONG_RUN, _FIRST_LOOK
        self._most_valleys = 0
        self._suspect: tuple[Model, Step] | None = None
        self._next_measuring = _PATIENCE + _PATIENCE_PER_VARIABLE * roster.problem.n

    def mended(self, engine: Engine, step: Step, trials: int) -> Engine | None:
        """Return an engine to go on with, if something was amiss."""
        if following := self._roster.successor(engine, step, None, trials):
            return following
        is_doubtful = self._doubts_geometry(engine, trials)
        if is_doubtful and (following := self._remedies.in_new_geometry(engine, step, None)):
            return following
        model = engine.iterate.model
        if not model.rows:
            return None
        self._note_lost_valley(model, step)
        if trials < self._next_mending:
            return None
        self._next_mending = 3 * trials // 2
        return self._remedies.with_mended_scans(engine, is_stall=False) or self._search_suspect(
            engine
        )

    def _note_lost_valley(self, model: Model, step: Step) -> None:
        """Suspect the lowest iterate that has lost a valley, as a hidden violation lowers f."""
        valleys = sum([len(scan.valleys) for scan in model.point.scans])
        self._most_valleys = max(self._most_valleys, valleys)
        is_lowest = self._suspect is None or model.point.f <= self._suspect[0].point.f
        if valleys < self._most_valleys and is_lowest:
            self._suspect = model, step

    def _search_suspect(self, engine: Engine) -> Engine | None:
        if self._suspect is None:
            return None
        (model, step), self._suspect = self._suspect, None
        found, violation = self._final_search.searched(model, step), engine.iterate.scales.violation
        is_missed = violation(found) > 2.0 * violation(model.point) + DEFAULT_FTOL
        return self._remedies.with_sharper_scans(engine, found) if is_missed else None

    def _doubts_geometry(self, engine: Engine, trials: int) -> bool:
        problem, model = self._roster.problem, engine.iterate.model
        if trials >= self._next_measuring:
            self._next_measuring *= 2
            return True
        if trials < self._next_look or not model.rows or problem.is_sparse:
            return False
        self._next_look = 3 * trials // 2 + _FIRST_LOOK
        return has_parallel_columns(problem, model, engine.iterate.scales.x)
