"""Where a sparse Hessian has entries, and their values, from its products with a few vectors."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from .._base.arrays import Array, Indices, Mask
from .._base.colouring import colour_columns
from .._base.matrices import Sparse, as_sparse

# Which entries of the gradient change when these variables move.
Response = Callable[[Mask], Mask]

_SPLIT = 3  # parts into which a block of variables is cut; e would take the fewest probes
_MOST_SHARED = 12  # variables that may be coupled to all the others, as a free end time is
_COLOURS_PER_ENTRY = 3  # of the longest row allowed


class Pattern:
    """Entries (i, j), and `shared` variables whose rows are found from their columns."""

    def __init__(self, i: Indices, j: Indices, shared: Mask) -> None:
        n, own = shared.size, shared.nonzero()[0]
        plain = ~shared[i] & ~shared[j]
        beside = ~shared[i] & shared[j]
        matrix = _incidence(np.append(i[plain], j[plain]), np.append(j[plain], i[plain]), (n, n))
        colours = np.where(np.diff(matrix.indptr) > 0, colour_columns(matrix), -1)
        colours[own] = colours.max() + 1 + np.arange(own.size)
        self.groups: list[Mask] = [colours == colour for colour in range(colours.max() + 1)]
        rows, columns = matrix.nonzero()
        self._i = np.concatenate([rows, i[beside], own.repeat(own.size)])
        self._j = np.concatenate([columns, j[beside], np.tile(own, own.size)])
        self._colours = colours[self._j]
        # An entry that is measured on both sides of the diagonal is averaged.
        self._shares = np.where(shared[self._i] == shared[self._j], 0.5, 1.0)

    def matrix(self, products: list[Array], move: Array) -> Sparse:
        """Recover the matrix from its product with each group's part of `move`."""
        i, j, n = self._i, self._j, move.size
        values = np.reshape(products, (-1, n))[self._colours, i] * self._shares / move[j]
        values[~np.isfinite(values)] = 0.0
        return csr_array((np.tile(values, 2), (np.append(i, j), np.append(j, i))), (n, n))


def find_pattern(responds: Response, n: int, longest: int) -> Pattern | None:
    """Find a Hessian's pattern, unless more than a few rows have over `longest` entries.

    Each row starts with one block of all the variables. At each level the blocks are cut up, and
    a row keeps the parts that it responds to. Blocks that share no row are probed together, so
    the probes grow only as log n.
    """
    curved = responds(np.ones(n, bool)).nonzero()[0]
    shared, count = np.zeros(n, bool), curved.size
    if count > longest and _looks_full(responds, curved, n, longest):
        return None
    i, block, size = curved, np.zeros(count, np.intp), 1
    while size < count:
        size *= _SPLIT
    place = np.arange(count)
    while size > 1 and i.size:
        colours = colour_columns(_incidence(i, block, (n, -(-count // size))))
        if colours.max() >= _COLOURS_PER_ENTRY * longest:
            return None
        group = np.full(n, -1)
        group[curved] = _SPLIT * colours[place // size] + place // (size // _SPLIT) % _SPLIT
        answers = np.zeros((_SPLIT * (colours.max() + 1), n), bool)
        for each in np.unique(group[curved]):
            answers[each] = responds(group == each)
        size //= _SPLIT
        i, parts = i.repeat(_SPLIT), np.tile(np.arange(_SPLIT), i.size)
        block = block.repeat(_SPLIT)
        found = answers[_SPLIT * colours[block] + parts, i] & (
            (_SPLIT * block + parts) * size < count
        )
        i, block = i[found], (_SPLIT * block + parts)[found]

        lengths = np.bincount(i, minlength=n)
        usual = np.sort(lengths)[max(n - 1 - _MOST_SHARED, 0)]
        shared |= lengths > min(max(8, 3 * usual), longest)
        if np.count_nonzero(shared) > _MOST_SHARED:
            return None
        i, block = i[~shared[i]], block[~shared[i]]
    return Pattern(i, curved[block], shared)


def _looks_full(responds: Response, curved: Indices, n: int, longest: int) -> bool:
    """Say whether each of two variables is coupled to too many others. That is quick to see."""
    tried = curved[[curved.size * 3 // 8, curved.size * 5 // 7]]
    return all(np.count_nonzero(responds(np.arange(n) == j)) > longest for j in tried)


def _incidence(i: Indices, j: Indices, shape: tuple[int, int]) -> Sparse:
    return as_sparse(csr_array((np.ones(i.size), (i, j)), shape))
