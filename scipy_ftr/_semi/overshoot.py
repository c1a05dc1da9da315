"""Steps that carry a moving index set right over a violation.

Once the worst w lies well inside the set, moving the set back a little gains nothing. The
violation then has no slope that leads back, although a shorter step would have met it at the edge.
"""

from .rows import Scan, rows_at

_RETREAT = 0.02  # the share of the step over which a w must stay in the set to be well inside
_WORSE = 2.0  # than before, which a short enough step never is


def overshoots(before: Scan, after: Scan) -> bool:
    if before.moving is None or after.moving is None:
        return False
    (semi, x), start = after.moving, before.moving[1]
    worse = [v for v in after.valleys if v.value < _WORSE * min(before.lowest[v.side], 0.0)]
    if not worse:
        return False
    index_set = semi.index_set
    side, t = rows_at(worse, index_set.coordinates)
    w = index_set.to_w(x, semi.piece[side], t)
    if not (is_new := ~index_set.contains(start, w)).any():
        return False
    return bool(index_set.contains(x + _RETREAT * (start - x), w[..., is_new]).any())
