"""What the method asks of a model of a Lagrangian's Hessian."""

from typing import Protocol

from .._base.arrays import Array
from .._base.matrices import Quadratic


class Hessian(Protocol):
    is_guess: bool  # no step has met any curvature yet

    def along(self, d: Array) -> float:
        """Return d'Hd."""

    def for_step(self) -> Array | Quadratic:
        """Return H in the form that a subproblem takes. A plain array is positive definite."""

    def update(self, s: Array, y: Array) -> None:
        """Learn from a step s that changed the Lagrangian's gradient by y."""

    def stiffen(self, shortfall: float) -> None:
        """Learn from a rejected step that met `shortfall` times the curvature of H."""

    def known_diagonal(self) -> Array | None:
        """Return the diagonal of the part that is given or differenced, if there is one."""

    def corrected(self, directions: Array, curvatures: Array, sizes: Array) -> "Hessian":
        """With measured curvatures along columns that are orthonormal in x / sizes."""
