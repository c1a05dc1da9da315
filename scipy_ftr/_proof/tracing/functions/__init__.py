"""The rule for each NumPy function, ufunc method and array attribute that is supported.

A rule has only those parameters that it supports. It takes the type, shape and memory of its
result from the real function, and supplies the formulas. Its key is the function, the pair
(ufunc, method), or the name of the attribute.
"""

import numpy as np

from . import arranging, composing, linalg, summing

_LIKE_FUNCTIONS = (
    *("real", "imag", "sum", "prod", "mean", "max", "min", "any", "all", "cumsum", "cumprod"),
    *("dot", "trace", "take", "repeat", "swapaxes", "diagonal"),
)

FUNCTIONS = arranging.RULES | summing.RULES | composing.RULES | linalg.RULES
FUNCTIONS |= {name: FUNCTIONS[getattr(np, name)] for name in _LIKE_FUNCTIONS}
