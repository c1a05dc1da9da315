"""The length of a variable that acts only together with another, as a rate does with its amplitude.

Alone it changes nothing, so it is probed after the others have been moved aside.
"""

import numpy as np

from .._base.arrays import Array, Mask, generic_vector
from .._base.kernels import norm
from .._base.tolerances import LONG_SUM_ROUNDING
from .lengths import AGREEMENT, PROBE
from .probe import Probe

_SLIGHT = 0.1  # a relative change or bend, past which a function may have saturated
_STRIDE = 1e3  # by which a probe is shortened or lengthened
_SHORTER, _LONGER = 20, 4  # strides at the most; a long probe may take a function out of range


def with_partners(probe: Probe, lengths: Array, flat: Mask) -> Array:
    """Return the `lengths`, with new ones for the `flat` variables where those are far off."""
    move = PROBE * lengths * abs(generic_vector(lengths.size))
    move *= probe.fitted(np.diag(move))
    if flat.all() or probe.change(move * flat).any():
        return lengths
    if np.array_equal(probe.change(move), probe.change(aside := move * ~flat)):
        return lengths
    found = lengths.copy()
    for i in flat.nonzero()[0]:
        found[i] = _length(probe, aside, np.where(np.arange(move.size) == i, move, 0.0))
    found = np.minimum(found, probe.ub - probe.lb)
    return np.where(abs(np.log(found / lengths)) > np.log(AGREEMENT), found, lengths)


def _length(probe: Probe, aside: Array, move: Array) -> float:
    """Return the move over which the others' effect doubles or bends, or NaN if none shows."""
    effect, strides = probe.change(aside), 0
    sizes = probe.by_group(abs(effect))[probe.group]
    rounding = LONG_SUM_ROUNDING * (abs(probe.values) + abs(effect))
    while -_SHORTER <= strides <= _LONGER:
        once, twice = (probe.change(aside + each * move) - effect for each in (1.0, 2.0))
        if not (shown := ~(abs(once) <= rounding) & (sizes > 0.0)).any():
            if strides < 0 or probe.room(2.0 * _STRIDE * move[:, None]).item() < 1.0:
                break
            move, strides = move * _STRIDE, strides + 1
            continue
        once, twice = (once / sizes)[shown], (twice / sizes)[shown]
        power = 2 if norm(twice) > 3.0 * norm(once) else 1  # the change may be even in the move
        share = max(norm(once) ** (1 / power), norm(twice / 2**power - once) / norm(once))
        if share < _SLIGHT or strides > 0:
            return norm(move) / min(share, 1.0)
        move, strides = move / _STRIDE, strides - 1
    return np.nan
