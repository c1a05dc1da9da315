"""A filter trust-region method for `scipy.optimize.minimize`, with semi-infinite constraints."""

from ._certify import certify
from ._ftr import ftr
from ._inputs.intervals import Bands
from ._inputs.semi_infinite import SemiInfiniteConstraint
from ._minimax import minimax
from ._replace import replace_slsqp
from ._squares import curve_fit, least_squares

__version__ = "0.3.0"

__all__ = [
    "Bands",
    "SemiInfiniteConstraint",
    "certify",
    "curve_fit",
    "ftr",
    "least_squares",
    "minimax",
    "replace_slsqp",
]
