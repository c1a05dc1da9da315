"""The valleys of earlier scans of a box. Each stays a valid row, wherever x goes.

With many variables, one scan's valleys pin down only some of the directions that a step can take,
and a coarse mesh keeps losing sight of a few. Without these rows the steps undo one another.
"""

import numpy as np

from .._base.arrays import Array, Indices
from .constraint import SemiInfinite
from .rows import Rows, joined, rows_at
from .search.valleys import Valley

# For each variable: the cuts that are remembered, those that the QP gets from separate valleys, and
# those that it gets besides from their flanks.
_KEPT, _SEPARATE, _BESIDE = 40, 3, 2
_APART, _DISTINCT = 1.0, 300.0  # places that are told apart in a cell of the mesh, for those two


class Cuts:
    def __init__(self, constraint: SemiInfinite, n: int, cells: float) -> None:
        """The first mesh has that many `cells` along a side."""
        self._constraint, self._n, self._cells = constraint, n, cells
        self._rows = rows_at([], constraint.index_set.coordinates)

    def add(self, valleys: list[Valley]) -> None:
        self._rows = joined(self._rows, rows_at(valleys, len(self._rows.t)))

    def lowest(self, x: Array) -> tuple[Rows, Array, int]:
        """Return the cuts for the QP, their values, and how many are from separate valleys."""
        side, t = self._rows
        if not side.size:
            return self._rows, np.zeros(0), 0
        values = self._constraint.values(x, side, t, absent=np.inf)
        order = np.argsort(values, kind="stable")[: np.count_nonzero(np.isfinite(values))]
        order = order[self._first_in_each(order, _DISTINCT * self._cells)][: _KEPT * self._n]
        separate = self._first_in_each(order, _APART * self._cells)[: _SEPARATE * self._n]
        chosen = np.append(order[separate], np.delete(order, separate)[: _BESIDE * self._n])
        self._rows = Rows(side[order], t[:, order])
        return Rows(side[chosen], t[:, chosen]), values[chosen], separate.size

    def _first_in_each(self, order: Indices, resolution: float) -> Indices:
        """Return the places in `order` of the first cut in each cube of side 1 / resolution."""
        side, t = self._rows
        cubes = np.column_stack([side[order], (t[:, order].T * resolution).round()])
        return np.sort(np.unique(cubes, return_index=True, axis=0)[1])
