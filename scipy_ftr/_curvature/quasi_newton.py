"""A positive definite model of a Lagrangian's Hessian, from steps s and gradient changes y."""

from math import inf, isfinite

import numpy as np

from .._base.arrays import Array
from .._base.kernels import (
    dot,
    dual_basis,
    is_definite,
    is_finite,
    outer,
    solve_definite,
    with_diagonal,
)
from .multisecant import Secants

_DAMPED = 0.2  # the least share of its curvature along s that H keeps in a BFGS update
_FLAT = 0.01  # below this share of H, the true Hessian calls for rescaling outright
_ROUNDING = 1e-14  # of H, relative to its diagonal


def _damped_bfgs(H: Array, s: Array, y: Array) -> Array:
    """Return Powell's damped BFGS update."""
    Hs = H.dot(s)
    modelled, measured = dot(s, Hs), dot(s, y)
    if not 1e-290 < modelled < inf:
        return H
    if not measured >= _DAMPED * modelled:
        share = (1.0 - _DAMPED) * modelled / (modelled - measured)
        y, measured = share * y + (1.0 - share) * Hs, _DAMPED * modelled
    gained, lost = y * measured**-0.5, Hs * modelled**-0.5
    updated = _floored(H + outer(gained, gained)) - outer(lost, lost)
    return updated if isfinite(dot(gained, gained)) else H


class QuasiNewton:
    """SR1 where that is safe, and otherwise BFGS, rescaled when it overestimates.

    SR1 learns a quadratic in n steps. BFGS alone is slow to shed curvature that is not there.
    """

    def __init__(self, matrix: Array, is_guess: bool = True) -> None:
        self._matrix, self.is_guess = matrix, is_guess
        self._secants = Secants(len(matrix))

    def dot(self, d: Array) -> Array:
        return self._matrix.dot(d)

    def along(self, d: Array) -> float:
        return dot(d, self._matrix.dot(d))

    def for_step(self) -> Array:
        return self._matrix

    def update(self, s: Array, y: Array) -> None:
        self._update_along(s, y)
        self._secants.add(s, y, self.along(s))
        self._matrix = self._secants.imposed_on(self._matrix)

    def _update_along(self, s: Array, y: Array) -> None:
        H = self._matrix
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
            self._matrix = updated
            return
        else:
            factor = max(along, 0.5) if 0.0 < along < 0.7 else 1.0
        if not isfinite(factor):
            return
        if size < _FLAT:  # y may be mere noise, as on a linear problem
            self._matrix = H * factor
            return
        if along <= 0.0:  # Powell's blend with such a y would inflate the other directions
            y = _DAMPED * factor * Hs
        self._matrix = _damped_bfgs(H if factor == 1.0 else H * factor, s, y)

    def stiffen(self, shortfall: float) -> None:
        if shortfall > 1.0:
            factor = min(shortfall, 10.0)
            self._matrix = self._matrix * (factor if self.is_guess else factor**0.5)

    def whole(self) -> None:
        """None of it is known."""

    def corrected(self, conjugates: Array, sizes: Array) -> "QuasiNewton":
        """Replace H in their span, and keep it in the directions that are orthogonal to that."""
        Q, duals = dual_basis(conjugates / sizes[:, None])
        H = self._matrix * outer(sizes, sizes)
        rest = np.linalg.qr(Q, "complete")[0][:, Q.shape[1] :]
        H = rest @ (rest.T @ H @ rest) @ rest.T + duals @ duals.T
        H = _floored((H + H.T) / outer(sizes, sizes, 2.0))
        return QuasiNewton(H, is_guess=False) if is_finite(H) and is_definite(H) else self


class DampedBFGS(QuasiNewton):
    """Powell's update alone."""

    def update(self, s: Array, y: Array) -> None:
        self._matrix = _damped_bfgs(self._matrix, s, y)


def _safe_sr1(H: Array, error: Array, error_along: float, along: float) -> Array | None:
    """Return the SR1 update, unless an eigenvalue would fall 20-fold or rise unaccountably."""
    solved = solve_definite(H, error)
    if solved is None or not abs(error_along) > 1e-290:
        return None
    change = 1.0 + dot(error, solved) / error_along
    if not 0.05 < change < 10.0 * max(1.0, along):
        return None
    root = error * abs(error_along) ** -0.5
    square = outer(root, root)
    return _floored(H + square) if error_along > 0.0 else _floored(H) - square


def _floored(H: Array) -> Array:
    """Raise the diagonal past the rounding that a subtraction from it can bring."""
    return with_diagonal(H, H.diagonal() * (1.0 + _ROUNDING))
