"""A removable singularity at an end of an interval, such as that of (exp(w) - 1) / w at 0.

Towards it the values first settle on the end's own, and then rounding throws them ever further off.
"""

import numpy as np

from .._base.arrays import Array
from .constraint import SemiInfinite
from .rows import Scan

_NEAR = 1e-3  # in t
_LADDER = 10.0 ** -np.arange(2.0, 40.0, 0.25)
_SETTLING = 4  # rungs, over which the values must come nearer to the end's
_BACK = 3  # rungs, to where the rounding is well below what they settled to
_GROWING = 4  # rungs on which it is neither small nor yet total, which a real jump would not have


def skip_cancellation(semi: SemiInfinite, x: Array, scan: Scan) -> bool:
    """Let the end stand for a stretch of rounding that holds a valley, and say if it does."""
    if not semi.index_set.is_plain or len(semi.domain.axes) > 1:
        return False
    axis = semi.domain.axes[0]
    for valley in scan.valleys:
        end = round(valley.t[0])
        if axis.skipped[end] or not 0.0 < (distance := abs(valley.t[0] - end)) < _NEAR:
            continue
        t = abs(end - np.append(0.0, _LADDER))
        t = t[np.append(True, axis.to_w(t[1:]) != axis.to_w(t[:1]))]
        values = semi.values(x, np.full(t.size, valley.side), t[None])
        if distance < (stretch := _spoilt_stretch(abs(values[1:] - values[0]))):
            axis.skipped = (axis.skipped[0], stretch) if end else (stretch, axis.skipped[1])
            return True
    return False


def _spoilt_stretch(errors: Array) -> float:
    """Return how far rounding spoils the values, given their differences from the end's."""
    if errors.size <= _SETTLING or (best := (errors[1:] < errors[:-1]).argmin()) < _SETTLING:
        return 0.0
    least, last = errors[best - 1], errors[-1]
    growing = (errors[best:] > 10.0 * least) & (errors[best:] < 0.1 * last)
    return float(_LADDER[best - _BACK]) if np.count_nonzero(growing) >= _GROWING else 0.0
