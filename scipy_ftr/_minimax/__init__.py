"""Minimax problems: their reformulation with a level, and an engine for the hard ones.

Nothing outside this folder knows of the level. It reaches the rest through `Goal` and `Roster`.
"""

from .interface import minimax

__all__ = ["minimax"]
