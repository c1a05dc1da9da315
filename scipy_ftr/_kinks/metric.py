"""The norm in which steps are kept short."""

import numpy as np

from .._base.arrays import Array

_DILATION = 1.5  # of the space along one change of gradient
_MOST_STRETCH = 1e9  # of one axis over another
_RESOLVED = 2e7  # a stretch beyond which rounding can hide the slope along an axis


def stretches(axes: Array) -> Array:
    """Of each, over the shortest. They are orthogonal columns."""
    lengths: Array = np.linalg.norm(axes, axis=0)
    return lengths / lengths.min()


def is_resolved(axes: Array) -> bool:
    return bool(stretches(axes).max() < _RESOLVED)


def dilated(axes: Array, change: Array) -> Array:
    """The axes of the unit ball, with the same volume but shorter along a `change` of gradient.

    This is Shor's space dilation. The ball grows thin across kinks and long beside them, whatever
    the basis in which the problem was written.
    """
    normal = change.dot(axes)
    normal /= np.linalg.norm(normal)
    axes = axes - (1.0 - 1.0 / _DILATION) * np.outer(axes.dot(normal), normal)
    directions, lengths, _ = np.linalg.svd(axes)
    lengths = np.minimum(lengths, _MOST_STRETCH * lengths[-1])
    return directions * (lengths / np.exp(np.log(lengths).mean()))
