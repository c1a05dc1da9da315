"""BFGS with several steps at once, for as far back as they agree on one quadratic.

An ordinary update spoils what the steps before it taught, unless each ended an exact line search.
This one keeps it, so a quadratic is learnt in n steps, and so is any function near its minimum.
"""

import numpy as np

from .._base.arrays import Array
from .._base.kernels import dot, inverse_factor, is_definite, with_diagonal

_MEMORY = 30  # steps
_CURVED = 1e-2  # the least curvature along a step, relative to that of H, that is worth keeping
_ASYMMETRY = 0.3  # of S'Y, which a quadratic makes symmetric, relative to its definite part
_INDEPENDENT = 1e-3  # the sine of a step's angle to the later ones, in the metric of the Hessian
_ROUNDING = 1e-13  # of H, relative to its diagonal


class Secants:
    """The latest steps and changes of gradient, newest first, as rows scaled to s.y = 1."""

    def __init__(self, n: int) -> None:
        self._steps = self._changes = np.zeros((0, n))

    def add(self, s: Array, y: Array, modelled: float) -> None:
        """Keep a step and its change of gradient, where `modelled` is s.Hs."""
        if not (measured := dot(s, y)) > _CURVED * modelled:
            self._steps = self._changes = self._steps[:0]
            return
        older, scale = min(_MEMORY, s.size) - 1, measured**-0.5
        self._steps = np.concatenate([s[None] * scale, self._steps[:older]])
        self._changes = np.concatenate([y[None] * scale, self._changes[:older]])

    def imposed_on(self, H: Array) -> Array:
        """Return H - HS (S'HS)^-1 S'H + Y (S'Y)^-1 Y', or H if only the last step is trusted."""
        if len(self._steps) < 2:
            return H
        products = self._steps.dot(self._changes.T)
        inverse = inverse_factor(0.5 * (products + products.T))
        count = len(inverse)
        skew = abs(inverse.dot((products - products.T)[:count, :count]).dot(inverse.T)).tolist()
        for i in range(1, count):
            if not (inverse.item(i, i) * _INDEPENDENT < 1.0 and max(skew[i][:i]) < _ASYMMETRY):
                count = i
                break
        if count < 2:
            return H
        S, gained = self._steps[:count], inverse[:count, :count].dot(self._changes[:count])
        HS = S.dot(H)
        if len(inverse := inverse_factor(HS.dot(S.T))) < count:
            return H
        lost = inverse.dot(HS)
        updated = with_diagonal(H, H.diagonal() * (1.0 + _ROUNDING))
        updated += gained.T.dot(gained) - lost.T.dot(lost)
        return updated if is_definite(updated) else H
