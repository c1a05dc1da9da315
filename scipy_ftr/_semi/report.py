"""An entry of `res.semi_infinite`."""

from math import inf, nan
from operator import attrgetter

import numpy as np
from scipy.optimize import OptimizeResult

from .constraint import SemiInfinite
from .rows import Active, Scan, rows_at

_NEGLIGIBLE = 1e-9  # of the largest multiplier
_SAME_CONTACT = 2e-3  # in t, times a factor that is small near an end, where contacts crowd


def report(semi: SemiInfinite, scan: Scan, active: list[Active]) -> OptimizeResult:
    domain = semi.domain
    if scan.undefined is not None:
        worst, margin = scan.undefined, nan
    elif scan.valleys:
        lowest = min(scan.valleys, key=attrgetter("value"))
        worst, margin = np.array(lowest.t), lowest.value
    else:  # it has no finite limit
        worst, margin = np.zeros(len(domain.axes)), inf
    contacts = sorted(_contacts(active), key=attrgetter("t"))
    side, t = rows_at(contacts, len(domain.axes))
    return OptimizeResult(
        worst_w=domain.one_w(worst),
        violation=0.0 if margin >= 0.0 else -margin,
        margin=margin,
        active_w=domain.to_w(t),
        active_entry=semi.sides.output[side],
        multipliers=semi.sides.sign[side] * [contact.multiplier for contact in contacts],
        certificate=None,
    )


def _contacts(active: list[Active]) -> list[Active]:
    """Merge the rows around each contact at their centre of mass, which keeps stationarity."""
    contacts: list[Active] = []
    for row in sorted(active, key=attrgetter("multiplier"), reverse=True):
        i = next((i for i, contact in enumerate(contacts) if _touches(contact, row)), None)
        if i is not None:
            side, t, multiplier = contacts[i].side, contacts[i].t, contacts[i].multiplier
            share = row.multiplier / (multiplier + row.multiplier)
            centre = tuple(a + share * (b - a) for a, b in zip(t, row.t, strict=True))
            contacts[i] = Active(side, centre, multiplier + row.multiplier)
        elif not contacts or row.multiplier > _NEGLIGIBLE * contacts[0].multiplier:
            contacts.append(row)
    return contacts


def _touches(contact: Active, row: Active) -> bool:
    return contact.side == row.side and all(
        abs(a - b) <= _SAME_CONTACT * (1e-4 + abs(a * (1.0 - a)) ** 0.5)
        for a, b in zip(contact.t, row.t, strict=True)
    )
