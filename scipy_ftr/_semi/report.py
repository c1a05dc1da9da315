"""An entry of `res.semi_infinite`."""

from math import inf, nan
from operator import attrgetter

import numpy as np
from scipy.optimize import OptimizeResult

from .._base.arrays import Array
from .constraint import SemiInfinite
from .function import is_present
from .rows import Active, Scan, rows_at

_NEGLIGIBLE = 1e-9  # of the largest multiplier
_SAME_CONTACT = 2e-3  # in t, times a factor that is small near an end, where contacts crowd
_SHARE_OF_SPACING = 0.1


def report(
    semi: SemiInfinite, x: Array, scan: Scan, active: list[Active], may_call: bool
) -> OptimizeResult:
    """Unless it `may_call` the user's functions, it cannot tell where a moving set has its w."""
    index_set = semi.index_set
    is_placed = may_call or not index_set.may_move
    if scan.undefined is not None:
        piece, worst, margin = scan.undefined.piece, scan.undefined.t, nan
    elif scan.valleys:
        lowest = min(scan.valleys, key=attrgetter("value"))
        piece, worst, margin = semi.piece.item(lowest.side), np.array(lowest.t), lowest.value
    else:  # its set is empty, or it has no finite limit
        piece, worst, margin = 0, np.full(index_set.p, nan if semi.side_count else 0.0), inf
    touching = sorted(
        contacts(active if is_placed else []), key=lambda row: (semi.piece.item(row.side), row.t)
    )
    side, t = rows_at(touching, index_set.coordinates)
    multipliers = semi.sides.sign[side] * [contact.multiplier for contact in touching]
    w = index_set.locate(x, semi.piece[side], t) if touching else semi.domain.to_w(t[: index_set.p])
    if index_set.may_move:
        present = is_present(w)
        w, side, multipliers = w[..., present], side[present], multipliers[present]
    return OptimizeResult(
        worst_w=index_set.one_w(x, piece, worst) if is_placed else nan,
        violation=0.0 if margin >= 0.0 else -margin,
        margin=margin,
        active_w=w,
        active_entry=semi.sides.output[side],
        multipliers=multipliers,
        certificate=None,
    )


def contacts(active: list[Active]) -> list[Active]:
    """Merge the rows around each contact at their centre of mass, which keeps stationarity."""
    found: list[Active] = []
    # Contacts are nearer together the more there are, as on a long spline.
    reach = min(_SAME_CONTACT, _SHARE_OF_SPACING / max(len(active), 1))
    by_slab: dict[int, list[int]] = {}  # so that a row is compared only with those near it
    for row in sorted(active, key=attrgetter("multiplier"), reverse=True):
        slab = int(row.t[0] / reach)
        near = [i for each in (slab, slab - 1, slab + 1) for i in by_slab.get(each, ())]
        i = next((i for i in near if _touches(found[i], row, reach)), None)
        if i is not None:
            side, t, multiplier = found[i].side, found[i].t, found[i].multiplier
            share = row.multiplier / (multiplier + row.multiplier)
            centre = tuple(a + share * (b - a) for a, b in zip(t, row.t, strict=True))
            found[i] = Active(side, centre, multiplier + row.multiplier)
        elif not found or row.multiplier > _NEGLIGIBLE * found[0].multiplier:
            by_slab.setdefault(slab, []).append(len(found))
            found.append(row)
    return found


def _touches(contact: Active, row: Active, reach: float) -> bool:
    return contact.side == row.side and all(
        abs(a - b) <= reach * (1e-4 + abs(a * (1.0 - a)) ** 0.5)
        for a, b in zip(contact.t, row.t, strict=True)
    )
