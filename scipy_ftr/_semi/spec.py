"""Pickles of the first release name this path."""

from .._inputs.semi_infinite import SemiInfiniteConstraint

__all__ = ["SemiInfiniteConstraint"]
