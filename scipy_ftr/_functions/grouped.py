"""Sparse Jacobians by differences."""

import numpy as np
from scipy.sparse import hstack

from .._base.arrays import Array
from .._base.colouring import colour_columns
from .._base.matrices import Sparse, as_sparse, row_of_entries, with_entries
from .._evaluator.memory import Memory
from .differences import Evaluate, Stencil

_BATCH = 64  # groups that are evaluated together


class ColumnGroups:
    """Columns of a known pattern that share no row are differenced by one call."""

    def __init__(self, pattern: Sparse) -> None:
        self._pattern, self._rows = pattern, row_of_entries(pattern)
        self._colours = colour_columns(pattern)
        # For each batch, its groups and the entries that they give.
        of_entries, count = self._colours[pattern.indices], self._colours.max() + 1
        order = of_entries.argsort(kind="stable")
        starts = np.arange(0, count, _BATCH)
        self._batches = [
            (np.arange(start, min(start + _BATCH, count)), at)
            for start, at in zip(
                starts, np.split(order, of_entries[order].searchsorted(starts[1:])), strict=True
            )
        ]

    def jacobian(self, stencil: Stencil, evaluate: Evaluate, base: Array) -> Sparse:
        def slopes_of(stencil: Stencil) -> Array:
            slopes = np.empty(self._rows.size)
            for groups, at in self._batches:
                changes = stencil.changes(evaluate, base, groups[:, None] == self._colours)
                columns = self._pattern.indices[at]
                picked = changes[:, self._colours[columns] - groups[0], self._rows[at]]
                slopes[at] = stencil.slopes(picked, columns)
            return slopes

        return with_entries(self._pattern, stencil.either_side(slopes_of, base))


def sparse_jacobian(
    stencil: Stencil, evaluate: Evaluate, base: Array, name: str, memory: Memory
) -> Sparse:
    """With no pattern known, every column takes a call. Only the entries that change are kept."""
    parts, columns, found = [], 0, 0
    for part in stencil.columns(evaluate, base):
        parts.append(as_sparse(part).tocsc())
        columns, found = columns + part.shape[1], found + parts[-1].nnz
        memory.require_sparse(found * stencil.x.size // columns, f"the Jacobian of {name}")
    return as_sparse(hstack(parts, "csc"))
