"""What the method asks of a model of a Lagrangian's Hessian."""

from typing import Protocol

from .._base.arrays import Array
from .._base.matrices import Quadratic


class Hessian(Protocol):
    is_guess: bool  # no step has met any curvature yet

    def along(self, d: Array) -> float:
        """d'Hd."""

    def for_step(self) -> Array | Quadratic:
        """H, to be handed to the step and not otherwise read. An array is positive definite."""

    def update(self, s: Array, y: Array) -> None:
        """After a step s that changed the Lagrangian's gradient by y."""

    def stiffen(self, shortfall: float) -> None:
        """After a rejected step along which the curvature was `shortfall` times that of H."""

    def corrected(self, directions: Array, curvatures: Array, sizes: Array) -> "Hessian":
        """With measured curvatures along columns that are orthonormal in x / sizes."""
