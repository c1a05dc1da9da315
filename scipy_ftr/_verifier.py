"""The last word on semi-infinite feasibility: the final search, and on request a proof."""

from typing import Any

import numpy as np

from ._arrays import Array
from ._model import Model, Point
from ._options import Options
from ._problem import Problem
from ._region import Step

_MOST_MISSED = 8  # points added to a scan after one search


class Verifier:
    """Remembers its findings at the last point, which are what the result reports."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._searched: list[tuple[Point, Point]] = []
        self._proofs: list[tuple[Point, list[Any]]] = []

    def searched(self, model: Model, step: Step) -> Point:
        """The model's point, with the scans of the final search."""
        point, problem = model.point, self._problem
        for known, found in self._searched:
            if known is point:
                return found
        if not point.scans or any(scan.undefined is not None for scan in point.scans):
            return point
        full = problem.variables.expand(point.x)
        for semi in problem.semis:
            semi.fun.drop_arrays_if_wrong(full)
        active = model.active_rows(step.multipliers)
        found = problem.scanned(
            point, [s.search(full, rows) for s, rows in zip(problem.searchers, active, strict=True)]
        )
        self._searched.append((point, found))
        return found

    def refine_scans(self, found: Point, allowed: Array) -> None:
        """Teach each scan the worst violations that the search `found`."""
        start = found.c.size
        for searcher, scan in zip(self._problem.searchers, found.scans, strict=True):
            missed = [v for v in scan.valleys if -v.value > allowed[start + v.side]]
            missed.sort(key=lambda v: v.value / allowed[start + v.side])
            if missed:
                searcher.refine(np.array([v.t for v in missed[:_MOST_MISSED]]).T)
            start += len(scan.lowest)
