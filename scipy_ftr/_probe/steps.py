"""Variables with which the objective changes only in steps, as with `int(x)` or a tree model."""

import numpy as np

from .._base.arrays import Array, Indices, generic_vector
from .._base.tolerances import CENTRAL_STEP, SUM_ROUNDING
from .sites import ObjectiveProbe

_LENGTHS = (0.1, 1.0, 5.0)  # in sizes; the last passes a whole number from anywhere
_NEARBY = 1e-3  # in sizes: over this a curvature shows, and a step seldom does
_HALVINGS = 6  # which would meet a ramp that takes up a hundredth of the way
_MOST_NAMED = 5


def stepped_variables(probe: ObjectiveProbe, sizes: Array, silent: Indices) -> list[int] | None:
    """Return some such variables among those that have shown no slope.

    It returns None if the objective does not change with any of those.
    """
    moves = np.zeros(sizes.size)
    moves[silent] = (sizes * generic_vector(sizes.size, 5))[silent]

    def changes(move: Array) -> bool:
        return bool(probe.change(probe.inward(move)).any())

    if not (changes(_NEARBY * moves) or changes(_LENGTHS[-1] * moves)):
        return None
    # On a ramp that rises by less, the rounding of f would hide the slope.
    stepped, faint = [], SUM_ROUNDING * abs(probe.values[0]) / CENTRAL_STEP
    for i in silent[: 2 * _MOST_NAMED].tolist():
        axis = moves * (np.arange(sizes.size) == i)
        if changes(_NEARBY * axis):  # it is only stationary, and a far move could be unsafe
            continue
        ways = [probe.inward(sign * length * axis) for length in _LENGTHS for sign in (1, -1)]
        far = next((way for way in ways if abs(probe.change(way)[0]) > faint), None)
        if far is not None and _has_only_steps(probe, far):
            stepped.append(i)
    return stepped[:_MOST_NAMED]


def _has_only_steps(probe: ObjectiveProbe, move: Array) -> bool:
    """Close in on the first change along a move, and say if the objective is flat all the way."""
    near, far = 0.0, 1.0
    for _ in range(_HALVINGS):
        change = probe.change(far * move)
        if probe.change((1.0 - CENTRAL_STEP) * far * move) != change:
            return False
        middle = 0.5 * (near + far)
        near, far = (near, middle) if probe.change(middle * move).any() else (middle, far)
    return True
