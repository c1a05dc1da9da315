"""The best points of a run, which a failure returns and a success must not be worse than."""

from bisect import insort_left
from collections.abc import Callable
from math import inf
from operator import itemgetter

import numpy as np

from .._base.arrays import Array
from .._base.tolerances import NOISE_ALLOWANCE
from .._step.region import Step
from .model import Model, Point

_KEPT = 12  # iterates, since a scan may miss a violation and rank a bad one first

Rank = tuple[float, float]


class Best:
    """It holds the `lowest` point that looked feasible, and the best of the run's iterates."""

    def __init__(self, catol: float, has_scans: bool) -> None:
        self.lowest: Point | None = None  # trial points and probes count too
        self._catol, self._kept = catol, _KEPT if has_scans else 1
        self._iterates: list[tuple[Rank, Model, Step]] = []
        self._slight: Array | float = NOISE_ALLOWANCE * catol  # a violation, by group

    def adopt_units(self, slopes: Array) -> None:
        """Allow less to the groups whose `slopes` show them to be in small units."""
        self._slight = NOISE_ALLOWANCE * self._catol * np.minimum(slopes, 1.0)

    def note_point(self, point: Point) -> None:
        value, violation = point.standing()
        least = inf if self.lowest is None else self.lowest.standing()[0]
        if violation <= self._catol and -inf < value < least:
            self.lowest = point

    def note_iterate(self, model: Model, step: Step) -> None:
        """Keep an iterate with its multipliers. The latest of equal ones is preferred."""
        full = model.point.full
        self._iterates = [each for each in self._iterates if each[1].point.full is not full]
        insort_left(self._iterates, (self.rank(model.point), model, step), key=itemgetter(0))
        del self._iterates[self._kept :]

    def forget(self) -> None:
        self.lowest, self._iterates = None, []

    def iterate(self) -> tuple[Model, Step] | None:
        """Return the best iterate, as far as the scans can tell."""
        return self._iterates[0][1:] if self._iterates else None

    def searched_iterate(
        self, searched: Callable[[Model, Step], Point], model: Model, step: Step
    ) -> tuple[Model, Step]:
        """Return the best iterate by the final search, starting with the run's last one."""
        best, least = (model, step), self.rank(searched(model, step))
        for scanned, model, step in self._iterates:
            if not scanned < least:
                break
            if (rank := self.rank(searched(model, step))) < least:
                best, least = (model, step), rank
        return best

    def rank(self, point: Point) -> Rank:
        """Order nearly feasible points by their value, and put the others after them."""
        value, violation = point.standing()
        if not point.is_defined():
            return inf, inf
        if 0.0 < violation <= NOISE_ALLOWANCE * self._catol:
            violation *= (point.goal.split(point.f, point.violations)[1] > self._slight).any()
        return violation, value
