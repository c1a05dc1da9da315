"""Coordinates y of the solver's own, for problems whose columns are nearly parallel in x."""

import numpy as np

from .._base.arrays import Array, Mask
from .._base.kernels import inverse


class Basis:
    """x = origin + matrix (y - centre).

    An `aligned` variable has a row of the identity, and y = x, so that its bounds stay bounds.
    """

    def __init__(self, origin: Array, matrix: Array, aligned: Mask) -> None:
        self.origin, self.matrix, self.aligned = origin, matrix, aligned
        self.centre = np.where(aligned, origin, 0.0)
        self.inverse = inverse(matrix)

    def to_x(self, y: Array) -> Array:
        """Convert a point, or each row of an array of points."""
        return np.where(self.aligned, y, self.origin + (y - self.centre) @ self.matrix.T)

    def to_y(self, x: Array) -> Array:
        return np.where(self.aligned, x, self.centre + self.inverse @ (x - self.origin))
