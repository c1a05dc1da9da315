"""The last word on semi-infinite feasibility: the final search, and what it teaches the scans."""

import numpy as np

from .._base.arrays import Array
from .._semi.cancellation import skip_cancellation
from .._semi.rows import Active
from .._step.region import Step
from .model import Model, Point
from .problem import Problem

_MOST_MISSED = 8  # points added to a scan after one search


class FinalSearch:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._searched: list[tuple[Point, Point]] = []  # so that no point is searched twice

    def searched(self, model: Model, step: Step) -> Point:
        """Return the model's point, with the scans of the final search."""
        return self.searched_at(model.point, model.active_rows(step.multipliers))

    def searched_at(self, point: Point, active: list[list[Active]] | None = None) -> Point:
        for known, found in self._searched:
            if known is point:
                return found
        if not point.scans or any(scan.undefined is not None for scan in point.scans):
            return point
        searchers = zip(self._problem.searchers, active or [[]] * len(point.scans), strict=True)
        found = self._problem.scanned(point, [s.search(point.full, rows) for s, rows in searchers])
        self._searched.append((point, found))
        return found

    def mend_scans(self, model: Model, stalled: bool) -> bool:
        """Deal with scans that have misled the run, and say if there were any.

        A function may turn out not to take arrays, or to be mere rounding beside an end. A
        simulator's grid may be too coarse. Or the rows may not show a violation that the scan
        reports, as when a ripple is faster than the mesh.
        """
        problem, mended = self._problem, False
        full = model.point.full
        parts = problem.searchers, model.point.scans, model.split(model.c)
        for searcher, scan, values in zip(*parts, strict=True):
            phantom = stalled and min(scan.lowest, default=0.0) < 2.0 * values.min(initial=0.0)
            semi = searcher.constraint
            is_misread = semi.recheck_calls(full, scan.valleys) or skip_cancellation(
                semi, full, scan
            )
            if is_misread or searcher.refine_grid(full) or phantom:
                searcher.refine(scan.skeleton.t[:, :0])
                mended = True
        return mended

    def refine_scans(self, found: Point, allowed: Array) -> None:
        """Teach each scan the worst violations that the search `found`."""
        start = found.c.size
        for searcher, scan in zip(self._problem.searchers, found.scans, strict=True):
            missed = [v for v in scan.valleys if -v.value > allowed[start + v.side]]
            missed.sort(key=lambda valley: valley.value)
            if missed:
                searcher.refine(np.array([v.t for v in missed[:_MOST_MISSED]]).T)
            start += len(scan.lowest)
