"""Numbers such as 1e10, by which a simulator says that a run has failed."""

from collections.abc import Callable
from math import inf

_ROUND_AND_WILD, _WILD = 1e3, 1e6  # times the size of f, from which a value is suspect
_DIGITS = 7  # of a number that someone has typed, as 9999999 is


class Sentinels:
    """A suspect value is a failure if a neighbour has the very same one, or an ordinary one."""

    def __init__(self) -> None:
        self.ceiling = inf  # up to which a value is ordinary
        self._known: set[float] = set()

    def expect(self, f: float) -> None:
        """Note the value at an iterate."""
        self.ceiling = _ROUND_AND_WILD * max(abs(f), 1.0)

    def is_failure(self, value: float, beside: Callable[[], float]) -> bool:
        """Judge a value above the ceiling. `beside` gives one from very near its point."""
        if value in self._known or value == inf:
            return True
        is_round = float(f"{value:.{_DIGITS}g}") == value
        if not (is_round or value > _WILD / _ROUND_AND_WILD * self.ceiling):
            return False
        if (other := beside()) == value or other < value / _ROUND_AND_WILD:
            self._known.add(value)
        return value in self._known
