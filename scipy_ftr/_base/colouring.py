"""Groups of columns that share no row, so that one difference finds them all."""

from itertools import pairwise

import numpy as np

from .arrays import Indices
from .matrices import Sparse


def colour_columns(pattern: Sparse) -> Indices:
    """Colour the columns greedily, in their order, as Curtis, Powell and Reid do.

    Colours count from 0.
    """
    by_column = pattern.tocsc()
    all_rows = by_column.indices.tolist()
    taken = [0] * pattern.shape[0]  # the colours in each row, as bits
    colours = []
    for start, end in pairwise(by_column.indptr.tolist()):
        rows, forbidden = all_rows[start:end], 0
        for row in rows:
            forbidden |= taken[row]
        first_free = ~forbidden & (forbidden + 1)
        for row in rows:
            taken[row] |= first_free
        colours.append(first_free.bit_length() - 1)
    return np.array(colours, np.intp)
