"""A positive definite model of a Lagrangian's Hessian, from steps s and gradient changes y."""

from math import inf, isfinite

import numpy as np
from scipy.linalg.blas import dscal
from scipy.linalg.lapack import dposv

from .._base.arrays import Array
from .._base.kernels import dot, outer, scaled

_DAMPED = 0.2  # the least share of its curvature along s that H keeps in a BFGS update
_FLAT = 0.01  # below this share of H, the true Hessian calls for rescaling outright


def damped_bfgs(H: Array, s: Array, y: Array) -> Array:
    """Powell's update."""
    Hs = H.dot(s)
    modelled, measured = dot(s, Hs), dot(s, y)
    if not 1e-290 < modelled < inf:
        return H
    if not measured >= _DAMPED * modelled:
        share = (1.0 - _DAMPED) * modelled / (modelled - measured)
        y, measured = share * y + (1.0 - share) * Hs, _DAMPED * modelled
    gained, lost = y * measured**-0.5, scaled(modelled**-0.5, Hs)
    updated = _floored(H + outer(gained, gained)) - outer(lost, lost)
    return updated if isfinite(dot(gained, gained)) else H


class Hessian:
    """SR1 where that is safe, and otherwise BFGS, rescaled when it overestimates.

    SR1 learns a quadratic in n steps. BFGS alone is slow to shed curvature that is not there.
    """

    def __init__(self, diagonal: Array) -> None:
        self.matrix = np.diag(diagonal)
        self.is_guess = True

    def update(self, s: Array, y: Array) -> None:
        H = self.matrix
        Hs = H.dot(s)
        modelled = dot(s, Hs)
        if not 1e-290 < modelled < inf:
            return
        # Were the true Hessian a multiple of H, each of these would be that multiple.
        along = dot(s, y) / modelled
        size = abs(along)
        if self.is_guess or size < _FLAT:
            diagonal = H.diagonal()
            size = float(y.dot(y / diagonal) / dot(Hs, Hs / diagonal)) ** 0.5

        if self.is_guess:
            # A step that met no curvature leaves the scale to the first one that does.
            factor, self.is_guess = max(along, 0.3 * size, 1e-8), size < _FLAT
        elif size < _FLAT:
            factor = max(size, 1e-4)
        elif (updated := _safe_sr1(H, y - Hs, modelled * (along - 1.0), along)) is not None:
            self.matrix = updated
            return
        else:
            factor = max(along, 0.5) if 0.0 < along < 0.7 else 1.0
        if not isfinite(factor):
            return
        if size < _FLAT:  # y may be mere noise, as on a linear problem
            self.matrix = H * factor
            return
        if along <= 0.0:  # Powell's blend with such a y would inflate the other directions
            y = _DAMPED * factor * Hs
        self.matrix = damped_bfgs(H if factor == 1.0 else H * factor, s, y)

    def stiffen(self, shortfall: float) -> None:
        """After a step along which the curvature was `shortfall` times that of H."""
        if shortfall > 1.0:
            factor = min(shortfall, 10.0)
            self.matrix = self.matrix * (factor if self.is_guess else factor**0.5)


def _safe_sr1(H: Array, error: Array, error_along: float, along: float) -> Array | None:
    """The update, unless it would shrink an eigenvalue 20-fold or raise one unaccountably."""
    _, solved, failed = dposv(H.T, error)
    if failed or not abs(error_along) > 1e-290:
        return None
    change = 1.0 + dot(error, solved) / error_along
    if not 0.05 < change < 10.0 * max(1.0, along):
        return None
    root = scaled(abs(error_along) ** -0.5, error)
    square = outer(root, root)
    return _floored(H + square) if error_along > 0.0 else _floored(H.copy()) - square


def _floored(H: Array) -> Array:
    """Raise the diagonal of a new array past the rounding that a subtraction from it can bring."""
    return dscal(1.0 + 1e-14, H.ravel(), len(H), 0, len(H) + 1).reshape(H.shape)
