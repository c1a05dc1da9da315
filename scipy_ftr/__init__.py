"""A filter trust-region method for `scipy.optimize.minimize`, with semi-infinite constraints."""

from ._certify import certify
from ._ftr import ftr
from ._minimax import minimax
from ._semi.spec import SemiInfiniteConstraint

__all__ = ["SemiInfiniteConstraint", "certify", "ftr", "minimax"]
