"""The iterate of a minimax run that has the least true maximum, for when the run fails."""

from bisect import insort
from math import inf
from operator import itemgetter

from .._method.state import Outcome
from .._method.status import Status
from .._problem.final_search import FinalSearch
from .._problem.model import Model
from .._step.region import Step

_KEPT = 12  # a scan may miss a peak, so the lowest by the scans need not be the lowest


class LowestIterates:
    """Among those that meet the other constraints to within `allowed`."""

    def __init__(self, allowed: float) -> None:
        self._allowed = allowed
        self._kept: list[tuple[float, Model, Step]] = []

    def add(self, model: Model, step: Step) -> None:
        top, violation = model.point.standing()
        if violation <= self._allowed and all(
            each[1].point is not model.point for each in self._kept
        ):
            insort(self._kept, (top, model, step), key=itemgetter(0))
            del self._kept[_KEPT - 1 : -1]  # the highest stays, in case all the others hide a peak

    def instead_of(self, failure: Outcome, final_search: FinalSearch) -> Outcome | None:
        """None if there is no such iterate. If there is, the problem is not infeasible."""
        least, best = inf, None
        status = Status.STALLED if failure.status is Status.INFEASIBLE else failure.status
        for scanned, model, step in [(-inf, failure.model, failure.step), *self._kept]:
            if scanned >= least:
                break
            top, violation = final_search.searched(model, step).standing()
            if top < least and violation <= self._allowed:
                least, best = top, Outcome(status, model, step, failure.detail)
        return best
