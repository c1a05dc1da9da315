"""The way downhill where a function is too large for any difference to show its slope.

A start at 1 can be thirty orders of magnitude short of a mass in kilograms.
"""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array, generic_vector
from .._base.tolerances import CLEAR, FORWARD_STEP, LONG_SUM_ROUNDING, OUT_OF_SIGHT
from .lengths import PROBE
from .sites import ModelProbe

# Values that are linear to the last digits stay tame over a move that is longer by the first.
_LINEAR_STRIDE, _STRIDE = 1.0 / FORWARD_STEP, 30.0
_HIGHEST_POWER = 4  # of the move; a value that grows faster may be about to overflow


def far_descent(
    probe: ModelProbe, sizes: Array, rise: Callable[[Array], float], noise: float
) -> Array | None:
    """Lengthen a move until `rise` stands out from the noise, and then for as long as it falls.

    If it climbs instead, and just as faintly, the opposite move is tried from that length on.
    """
    move = probe.inward(PROBE * sizes * abs(generic_vector(sizes.size)))
    faint = PROBE * noise / FORWARD_STEP  # over that move; a difference would have shown more
    if not abs(rise(move)) <= faint:
        return None
    lowest, least, multiple, way = None, -noise, 1.0, move
    while abs(multiple) < OUT_OF_SIGHT:
        stride, last = _STRIDE, abs(probe.change(way))
        if lowest is None and _is_linear(probe, way):  # a kink may still lie within 100 sizes
            stride = min(_LINEAR_STRIDE, abs(multiple) / PROBE**2)
        multiple *= stride
        before, way = way, probe.problem.variables.clip(probe.x + multiple * move) - probe.x
        soars = ~(abs(probe.change(way)) <= stride**_HIGHEST_POWER * last) & (last > 0.0)
        if soars.any() or np.array_equal(way, before):
            break
        if (level := rise(way)) < least:
            lowest, least = way, level
        elif lowest is not None or not level <= max(noise, faint * multiple):
            break
        elif level > noise:
            multiple, way = -multiple / stride, before
    return lowest


def _is_linear(probe: ModelProbe, move: Array) -> bool:
    errors = CLEAR * FORWARD_STEP * abs(probe.change(move)) + LONG_SUM_ROUNDING * abs(probe.values)
    return bool((abs(probe.surprise(move)) <= errors).all())
