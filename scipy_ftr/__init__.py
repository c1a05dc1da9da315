"""A filter trust-region method for `scipy.optimize.minimize`, with semi-infinite constraints."""

from ._semi.spec import SemiInfiniteConstraint

__all__ = ["SemiInfiniteConstraint"]
