"""How finely a function computes, which its dtype declares or its values reveal."""

from collections import deque
from decimal import Decimal
from math import inf, isfinite
from typing import Any

import numpy as np

from .._base.arrays import EPS, Array, plain_array
from .._base.tolerances import CLEAR

_SINGLE = float(np.finfo(np.float32).eps)
_DIGITS = 10  # a value with no more has been rounded, but for a chance of one in 10,000
_ON_LATTICE = 1e-4  # of the quantum: two values are so near by chance once in 1e7
_KEPT = 6  # distinct values, which are unlikely all to end in a 0
_ENOUGH = 3  # distinct values at generic points, from which a lattice is no accident


class Precision:
    """A value is in error by `relative` times its terms, and by half a decimal `quantum`.

    One value with all its digits settles that the function is as fine as float64.
    """

    def __init__(self) -> None:
        self.relative, self.quantum, self.is_settled = EPS, 0.0, False
        self.has_varied = False
        self._values: deque[float] = deque(maxlen=_KEPT)
        self._finest: dict[int, float] = {}  # the least last digit, by the power of ten of a value
        self._first: float | None = None

    @property
    def is_coarse(self) -> bool:
        return self.relative > EPS or self.quantum > 0.0

    @property
    def share(self) -> float:
        """This is the error relative to the recent values, from which a difference step follows."""
        return max(self.relative, self.quantum / (max(self._values, default=0.0) or 1.0))

    @property
    def can_conclude(self) -> bool:
        return len(self._values) >= _ENOUGH

    def note(self, returned: Any, values: Array) -> None:
        """Look at what the function `returned`, and at the largest of those `values`."""
        dtype = values.dtype if isinstance(returned, float) else plain_array(returned).dtype
        if dtype.kind in "fc" and dtype != np.float64:
            self.relative = max(float(np.finfo(dtype).eps), self.relative)
            self.is_settled = bool(np.finfo(dtype).eps > EPS)
        value = abs(values.item(int(abs(values).argmax()))) if values.size else 0.0
        if self.is_settled or not isfinite(value) or value in self._values:
            return
        self._first = value if self._first is None else self._first
        self.has_varied |= value != self._first
        if not _has_few_digits(value) and float(np.float32(value)) != value:
            self.relative, self.quantum, self.is_settled = EPS, 0.0, True
        elif value:
            self._values.append(value)
            if self.quantum:  # with a fixed number of significant digits, it follows the value
                self.quantum = min(filter(None, map(_last_digit, self._values)), default=0.0)
                power = Decimal(value).adjusted()
                self._finest[power] = min(self._finest.get(power, inf), _last_digit(value) or inf)

    def quantum_at(self, value: float) -> float:
        """Return the quantum, or a finer one that values of this magnitude have shown."""
        return min(self.quantum, self._finest.get(Decimal(value).adjusted(), inf))

    def conclude_from_changes(self, changes: Array, size: float) -> bool:
        """Take it for coarse if its changes lie on a lattice, which an offset hides in its values.

        They are from generic moves, and it has about that `size`. Say if they were enough to tell.
        """
        changes = np.unique(abs(changes[changes != 0.0]))
        if changes.size < _ENOUGH or not isfinite(changes[-1]):
            return False
        for quantum in 10.0 ** (Decimal(changes[-1]).adjusted() - np.arange(_DIGITS // 2 + 2)):
            counts = changes / quantum
            if counts[0] > 0.5 and abs(counts - counts.round()).max() < _ON_LATTICE:
                if counts[-1] - counts[0] < 0.5:  # they differ only by rounding, and so are one
                    return False
                self.quantum, self.is_settled = float(quantum), True
                self._values = deque([size])
                break
        return True

    def forget_values(self) -> None:
        """Forget the values so far, which near the start may be round only because x is."""
        self._values.clear()

    def conclude(self) -> None:
        """Take the function for coarse, if its values at generic points lie on a lattice."""
        if self.is_settled or not self.can_conclude:
            return
        digits = [_last_digit(value) for value in self._values]
        if None in digits:
            self.relative = _SINGLE
        else:
            self.quantum = min(filter(None, digits))


def _has_few_digits(value: float) -> bool:
    return abs(float(f"{value:.{_DIGITS}g}") - value) <= CLEAR * EPS * value


def _last_digit(value: float) -> float | None:
    """Return the unit of the last decimal digit, if the value has only a few."""
    if not _has_few_digits(value):
        return None
    return 10.0 ** int(Decimal(f"{value:.{_DIGITS}g}").normalize().as_tuple().exponent)
