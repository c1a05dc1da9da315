"""Sparse matrices that are put together from others in the same way at every step.

SciPy's slicing, stacking and adding each sort the entries anew. Here that is done once for a
pattern, and afterwards only the values move.
"""

from collections.abc import Callable, Iterable
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .arrays import Array, Indices
from .kernels import stacked
from .matrices import Sparse, row_of_entries


class Placed(NamedTuple):
    """The row and column to which each entry of a part goes. A negative one drops it."""

    rows: Indices
    columns: Indices
    factor: Array | float = 1.0


# It takes the number of a part and its entries' rows and columns, and places them once or more.
Layout = Callable[[int, Indices, Indices], Iterable[Placed]]


class Assembly:
    """It adds up placed entries. A stored 0 keeps its place, so the pattern does not change."""

    indices: Any
    indptr: Any

    def __init__(self) -> None:
        self._patterns: list[tuple[Any, ...]] | None = None
        self._last: Sparse | None = None

    def matrix(self, parts: list[Sparse], shape: tuple[int, int], layout: Layout) -> Sparse:
        values = self.values(parts, shape, layout)
        if self._last is None:
            self._last = csr_array((values, self.indices, self.indptr), shape)
        matrix = copy(self._last)
        matrix.data = values
        return matrix

    def values(self, parts: list[Sparse], shape: tuple[int, int], layout: Layout) -> Array:
        """Return the entries in CSR order. The layout must be the same at each call."""
        if not self._fits(parts):
            self._plan(parts, shape, layout)
        values = stacked([part.data for part in parts]).take(self._sources) * self._factors
        total: Any = values if self._places is None else np.bincount(self._places, values)
        return total

    def _fits(self, parts: list[Sparse]) -> bool:
        if self._patterns is None or len(parts) != len(self._patterns):
            return False
        return all(
            part.shape == shape
            and _is_same(part.indptr, indptr)
            and _is_same(part.indices, indices)
            for part, (shape, indptr, indices) in zip(parts, self._patterns, strict=True)
        )

    def _plan(self, parts: list[Sparse], shape: tuple[int, int], layout: Layout) -> None:
        self._patterns = [(part.shape, part.indptr, part.indices) for part in parts]
        found, start, self._last = [], 0, None
        for number, part in enumerate(parts):
            for i, j, factor in layout(number, row_of_entries(part), part.indices):
                kept = ((i >= 0) & (j >= 0)).nonzero()[0]
                key = i[kept].astype(np.int64) * shape[1] + j[kept]
                found.append((key, start + kept, (factor + np.zeros(i.size))[kept]))
            start += part.data.size
        keys, sources, factors = map(np.concatenate, zip(*found, strict=True))
        order = keys.argsort(kind="stable")
        keys, self._sources, self._factors = keys[order], sources[order], factors[order]
        is_new = np.diff(keys, prepend=-1) > 0
        self._places = None if is_new.all() else is_new.cumsum() - 1
        keys = keys[is_new]
        self.indices = (keys % shape[1]).astype(np.intc)
        self.indptr = keys.searchsorted(np.arange(shape[0] + 1) * shape[1]).astype(np.intc)


def _is_same(one: Indices, other: Indices) -> bool:
    return one is other or (one.size == other.size and bool((one == other).all()))
