"""How long the bundle method has gone without progress, and what it can then still aim at."""

from math import inf

from ..._inputs.options import DEFAULT_FTOL

_PATIENCE, _PATIENCE_PER_VARIABLE = 20, 4  # samples, for each tolerance
_LAST_CHANCE = 2  # times that, for the loosest
_AIM = 0.1  # of ftol, at first, as x lags behind f
# Rounding blurs the kinks, so that the first is seldom beaten and the second not always met.
_TIGHTEST, _LOOSEST = 1e-9, 10 * DEFAULT_FTOL


class Progress:
    def __init__(self, n: int, ftol: float) -> None:
        self._patience = _PATIENCE + _PATIENCE_PER_VARIABLE * n
        self._f = self._h = inf
        self._last = 0  # the count of samples when there last was any
        self.ftol = max(_AIM * ftol, _TIGHTEST)
        self._fallbacks = [_LOOSEST, max(ftol, DEFAULT_FTOL)] if ftol < _LOOSEST else [ftol]

    def restart(self, samples: int) -> None:
        self._f, self._h, self._last = inf, inf, samples

    def has_stalled(self, f: float, h: float, tolerance: float, samples: int) -> bool:
        """Progress is to halve the least violation so far, or to lower f by the tolerance."""
        if h < 0.5 * self._h:
            self._f, self._h, self._last = f, h, samples
        elif f < self._f - tolerance:
            self._f, self._last = f, samples
        if samples - self._last > self._patience and self._fallbacks:
            self.ftol, self._last = self._fallbacks.pop(), samples
        return samples - self._last > _LAST_CHANCE * self._patience
