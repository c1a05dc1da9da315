"""Pickles of the first release name this path."""

from ._method.monitor import History

__all__ = ["History"]
