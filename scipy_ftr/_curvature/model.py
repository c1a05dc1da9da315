"""What the method asks of a model of a Lagrangian's Hessian."""

from typing import Protocol

from .._base.arrays import Array
from .._base.matrices import Matrix, Quadratic


class Hessian(Protocol):
    is_guess: bool  # no step has met any curvature yet

    def dot(self, d: Array) -> Array:
        """Return Hd."""

    def along(self, d: Array) -> float:
        """Return d'Hd."""

    def for_step(self) -> Array | Quadratic:
        """Return H in the form that a subproblem takes. A plain array is positive definite."""

    def update(self, s: Array, y: Array) -> None:
        """Learn from a step s that changed the Lagrangian's gradient by y."""

    def stiffen(self, shortfall: float) -> None:
        """Learn from a rejected step that met `shortfall` times the curvature of H."""

    def whole(self) -> Matrix | None:
        """Return the matrix, if all of it is given or differenced."""

    def corrected(self, conjugates: Array, sizes: Array) -> "Hessian":
        """Take in conjugate moves, along each of which a curvature of 1 has been measured."""
