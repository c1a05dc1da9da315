"""Whether a simulator's grid is fine enough where its constraint comes near to binding."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from .constraint import SemiInfinite
from .rows import Scan, rows_at
from .simulator import has_jump

_LEAST_CHECKED = 4_000  # cells, so that about as little is missed as by any final search
_MOST_CELLS = 64_000
_GROWTH = 4
# The change that is sought, and the most that a success may have at the limit, over catol and the
# size of the values. With the default catol the first is just above the noise of SciPy's odeint.
_SOUGHT, _ALLOWED = 1e2, 1e5


class GridCheck:
    def __init__(
        self, constraint: SemiInfinite, search: Callable[[Array], Scan], catol: float
    ) -> None:
        self._constraint, self._search, self._catol = constraint, search, catol
        self._checked = b""  # the last x
        self.caveat, self.is_trusted = "", True

    def refine(self, x: Array) -> bool:
        """Refine until that changes nothing that matters at x, and say if the grid is new."""
        grid = self._constraint.fun.grid
        if grid is None or self._checked == x.tobytes():
            return False
        self._checked, self.caveat, self.is_trusted, before = x.tobytes(), "", True, grid.cells
        limit = max(_MOST_CELLS, before)
        cells = min(before, limit // 2)
        while True:
            finer = min(max(_GROWTH * cells, _LEAST_CHECKED), limit)
            change, excess = self._change(x, cells, finer)
            if excess <= _SOUGHT and finer < limit and has_jump(self._constraint.fun.on_grid(x)):
                change, excess = self._change(x, cells, finer := limit)  # it may be a transient
            if excess <= _SOUGHT or cells == limit // 2:
                break
            cells = min(_GROWTH * cells if finer == limit else finer, limit // 2)
        grid.cells = max(before, cells) if excess <= _SOUGHT else limit
        if not excess <= _SOUGHT:
            self.is_trusted = excess <= _ALLOWED
            self.caveat = (
                f"On its finest grid, of {limit:,} cells, {self._constraint.spec.name} is known "
                f"only to about {change:.1g}."
            )
            if not self.is_trusted:
                self.caveat += (
                    " With vectorized='grid', raise q or catol if that is too coarse or too "
                    "strict, or simulate more accurately. A fast start needs a constraint of its "
                    "own on a short interval, or a solver with dense output."
                )
        return grid.cells != before

    def _change(self, x: Array, cells: int, finer: int) -> tuple[float, float]:
        """Return what the finer grid changes or may hide, as it is and over catol and the size."""
        constraint, index_set = self._constraint, self._constraint.index_set
        grid = constraint.fun.grid
        assert grid is not None
        grid.cells = cells
        coarse = self._search(x)
        grid.cells = finer
        fine = self._search(x)
        if not (coarse.valleys and fine.valleys):  # empty or undefined, which is reported as such
            return (0.0, 0.0) if fine.undefined is None or coarse.undefined else (np.inf, np.inf)

        old, depths = rows_at(coarse.valleys, index_set.coordinates), _depths(coarse)
        now = constraint.values(x, *old)
        moved = abs(now - depths) - np.maximum(np.minimum(now, depths), 0.0)
        new, values = rows_at(fine.valleys, index_set.coordinates), constraint.fun.on_grid(x)
        w, sides = index_set.to_w(x, constraint.piece[new.side], new.t), constraint.sides
        hidden = grid.hidden(x, values, w)[sides.output[new.side], np.arange(w.size)]
        missed = np.minimum(coarse.lowest, 0.0)[new.side] - (_depths(fine) - hidden)

        slack = abs(np.nan_to_num(values[sides.output] - sides.limit[:, None]))
        sizes = np.minimum(slack.max(axis=1), 10.0 * np.median(slack, axis=1))
        # A jump in the first cell is most likely a transient, which can overshoot by as much again.
        start = grid.nodes(x)[1:2]
        jumps = np.nan_to_num(grid.hidden(x, values, start))[sides.output, 0]
        overshoot = (jumps - slack[:, 1]) * index_set.contains(x, start)
        side = np.concatenate([old.side, new.side, np.arange(sizes.size)])
        change = np.concatenate([moved, missed, overshoot])
        excess = change / (self._catol * np.maximum(sizes[side], 1.0 / _SOUGHT))
        return float(change[excess.argmax()]), float(excess.max())


def _depths(scan: Scan) -> Array:
    return np.array([valley.value for valley in scan.valleys])
