"""Infinite ends, for which a very large w stands in."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._base.kernels import norm
from .constraint import SemiInfinite
from .rows import Undefined
from .search.domain import Domain
from .search.mesh import Mesh

_LADDER = 256
_FURTHER = 1e4


def stop_short_of_overflow(semi: SemiInfinite, x: Array) -> None:
    """Move an infinite end inward if the formula reaches its limit and then turns to NaN.

    exp(w) / (1 + exp(w)) does so past 709.
    """
    for _, domain, i, end in _infinite_ends(semi.index_set.domains):
        axis, t = domain.axes[i], np.full((len(domain.axes), _LADDER), 0.5)
        t[i] = np.linspace(1 - end, end, _LADDER)
        values = _where_it_applies(semi, x, domain.to_w(t))
        defined = np.flatnonzero(~np.isnan(values).any(axis=0))
        if not defined.size > 4 or defined[-1] == _LADDER - 1:
            continue
        last, w = defined[-1], axis.to_w(t[i]).tolist()
        settled = norm(values[:, last] - values[:, last - 4]) <= 1e-12 * norm(values[:, last])
        if settled and abs(w[last - 4]) > 10.0:
            axis.set_ends(*((axis.a, w[last - 4]) if end else (w[last - 4], axis.b)))


def check_beyond(semi: SemiInfinite, x: Array, mesh: Mesh, catol: float) -> None:
    """Raise `Undefined` at a point of `mesh` on an infinite end, past which it falls too far."""
    for piece, domain, i, end in _infinite_ends(semi.index_set.domains_at(x)):
        points = mesh.t(np.arange(mesh.size))
        face = points[:, points[i] == end]
        w = domain.to_w(face)
        here = _where_it_applies(semi, x, w)
        w[domain.varying[i] if domain.is_box else ...] *= _FURTHER
        fails = (_where_it_applies(semi, x, w) < np.minimum(here, 0.0) - catol).any(axis=0)
        if fails.any():
            raise Undefined(piece, face[:, fails.argmax()])


def _where_it_applies(semi: SemiInfinite, x: Array, w: Array) -> Array:
    values, admitted = np.zeros((semi.sides_of_a_piece, w.shape[-1])), semi.index_set.admits(x, w)
    if admitted.any():
        values[:, admitted] = semi.all_sides(x, w[..., admitted])
    return values


def _infinite_ends(domains: Sequence[Domain | None]) -> list[tuple[int, Domain, int, int]]:
    """List each infinite end as its piece, domain, axis and place."""
    return [
        (piece, domain, i, end)
        for piece, domain in enumerate(domains)
        if domain is not None
        for i, axis in enumerate(domain.axes)
        for end in (0, 1)
        if axis.open[end]
    ]
