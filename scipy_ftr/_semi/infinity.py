"""Infinite ends, for which a very large w stands in."""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array
from .._base.kernels import norm
from .constraint import SemiInfinite
from .search.domain import Axis
from .search.mesh import Mesh

_LADDER = 256
_FURTHER = 1e4


def stop_short_of_overflow(semi: SemiInfinite, x: Array) -> None:
    """Move an infinite end inward if the formula reaches its limit and then turns to NaN.

    exp(w) / (1 + exp(w)) does so past 709.
    """
    for i, axis, end in _infinite_ends(semi):
        t = np.full((len(semi.domain.axes), _LADDER), 0.5)
        t[i] = np.linspace(1 - end, end, _LADDER)
        values = semi.all_sides(x, semi.domain.to_w(t))
        defined = np.flatnonzero(~np.isnan(values).any(axis=0))
        if not defined.size > 4 or defined[-1] == _LADDER - 1:
            continue
        last, w = defined[-1], axis.to_w(t[i]).tolist()
        settled = norm(values[:, last] - values[:, last - 4]) <= 1e-12 * norm(values[:, last])
        if settled and abs(w[last - 4]) > 10.0:
            axis.set_ends(*((axis.a, w[last - 4]) if end else (w[last - 4], axis.b)))


def violation_beyond(semi: SemiInfinite, x: Array, mesh: Mesh, catol: float) -> Array | None:
    """A point of `mesh` on an infinite end, past which the constraint falls until violated."""
    domain = semi.domain
    for i, _, end in _infinite_ends(semi):
        points = mesh.t(np.arange(mesh.size))
        face = points[:, points[i] == end]
        w = domain.to_w(face)
        here = semi.all_sides(x, w)
        w[domain.varying[i] if domain.is_box else ...] *= _FURTHER
        fails = (semi.all_sides(x, w) < np.minimum(here, 0.0) - catol).any(axis=0)
        if fails.any():
            return face[:, fails.argmax()]
    return None


def _infinite_ends(semi: SemiInfinite) -> Iterator[tuple[int, Axis, int]]:
    for i, axis in enumerate(semi.domain.axes):
        yield from ((i, axis, end) for end in (0, 1) if axis.open[end])
