"""The norm in which steps are kept short, which Shor's space dilation fits to the kinks."""

import numpy as np

from ..._base.arrays import Array
from ..._base.kernels import euclidean, is_finite, outer, singular_triplets

_DILATION = 1.5  # of the space along one change of gradient; Shor's 2 to 3 suits line searches
_MOST_STRETCH = 1e9  # of one axis over another, which leaves a step seven digits
_RESOLVED = 2e7  # a stretch beyond which rounding can hide the slope along an axis
_LONG = 30.0  # times the shortest tenth: the slope along such an axis is differenced on its own
_PER_TURN = 16  # variables for each dilation that may pass before the axes are made orthogonal


class Metric:
    """The unit ball has these `axes` as columns, and a constant volume.

    It grows thin across kinks and long beside them, whatever the basis of the problem.
    """

    def __init__(self, n: int) -> None:
        self.axes, self._dilations = np.eye(n), 0
        self.is_resolved = True
        self.long_axes = np.zeros((0, n))  # as rows, in units of the shortest
        # It takes a move to one as long as its effect on the errors of a refined sample.
        self.error_weighting: Array | None = None

    def dilate(self, change: Array) -> None:
        """Shorten the ball along a `change` of gradient."""
        normal = change.dot(self.axes)
        if not is_finite(normal := normal / euclidean(normal)):
            return
        shrunk = self.axes - outer(self.axes.dot(normal), normal, 1.0 - 1.0 / _DILATION)
        self.axes, self._dilations = shrunk * _DILATION ** (1.0 / normal.size), self._dilations + 1
        if self._dilations * _PER_TURN >= normal.size:  # the SVD would cost more than a step
            self._orthogonalise()

    def _orthogonalise(self) -> None:
        directions, lengths, _ = singular_triplets(self.axes)
        stretches = np.minimum(lengths / lengths[-1], _MOST_STRETCH)
        self.axes = directions * (stretches / np.exp(np.log(stretches).mean()))
        self._dilations, self.is_resolved = 0, bool(stretches[0] < _RESOLVED)
        self.long_axes = (directions * stretches).T[
            is_long := stretches > _LONG * stretches[-1 - lengths.size // 10]
        ]
        weighting = directions / np.where(is_long, stretches, 1.0)
        self.error_weighting = weighting if is_long.any() else None
