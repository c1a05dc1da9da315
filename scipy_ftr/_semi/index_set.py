"""Where the points t of the unit cube lie in a constraint's index set, which may move with x."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import EPS, Array, Indices, Mask, generic_vector
from .._evaluator.evaluator import Evaluator
from .._inputs.intervals import check_dimension, hull, read_pieces
from .._inputs.semi_infinite import Spec
from .function import IndexedFunction, is_present
from .search.domain import Domain
from .search.region import Region


class _Moved(NamedTuple):
    """A moving interval at the x whose bytes are `key`."""

    key: bytes
    pieces: Array
    domains: list[Domain | None]


class IndexSet:
    """A union of pieces, each an image of the cube, less what `where` rules out.

    A w that is NaN stands for a point that has no place in the set.
    """

    def __init__(
        self, evaluator: Evaluator, spec: Spec, start: Array, x: Array, even: bool
    ) -> None:
        """`where` is tried at x, beside the `start`."""
        self._name, self._ends = spec.name, None
        pieces, self.is_box = spec.pieces, spec.is_box
        if spec.moving is not None:
            what = f"What the interval of {spec.name} returns"
            read = partial(_returned_pieces, spec.moving, what)
            self._ends = evaluator.wrap(read, spec.args, what)
            pieces = self._ends.call(start)
            self.is_box, pieces = pieces.ndim == 3, pieces.reshape(len(pieces), -1, 2)
            check_dimension(pieces.shape[1], what)
            if np.isnan(pieces).any():
                raise ValueError(
                    f"The interval of {spec.name} is {self._format(pieces)} at the start, which "
                    "contains NaN. Choose x0 and bounds at which its ends are numbers."
                )
            pieces = np.sort(pieces)
        varying = [i for i, (a, b) in enumerate(hull(pieces).tolist()) if a < b or spec.moving]
        self._pieces = pieces
        self.domains = [Domain(piece, self.is_box, even, varying) for piece in pieces]
        self._moved = (_Moved(b"", pieces, []),) * 2
        self.p = self.coordinates = len(self.domains[0].axes)
        self.is_plain = len(pieces) == 1 and not (spec.moving or spec.where)
        self.may_move = bool(spec.moving or spec.where)

        self._has_moved = False
        self.where: IndexedFunction | None = None
        if spec.where is not None:
            where = evaluator.wrap(spec.where, spec.args, f"The where of {spec.name}")
            self.where = IndexedFunction(where, None, x, self._spread(x)[2], evaluator.map)
            self.coordinates += self.where.outputs
            self.moves_between(start, x, *self._spread(start)[:2])

    def domains_at(self, x: Array) -> list[Domain | None]:
        """Return each piece's domain, or None for one that is empty."""
        if self._ends is None:
            return list(self.domains)
        return self._moved_to(x).domains

    def span(self, x: Array) -> tuple[float, float]:
        """Return the lowest and the highest end of an interval."""
        pieces = self._pieces if self._ends is None else self._moved_to(x).pieces
        return float(pieces.min()), float(pieces.max())

    def region(self, x: Array) -> Region | None:
        if self.where is None:
            return None
        grain = max([domain.grain() for domain in self.domains_at(x) if domain], default=EPS)
        return Region(partial(self._faces, x), self.p, grain, self._has_moved)

    def place(self, x: Array, piece: Indices, t: Array) -> Array:
        """Move the points t to their places at x, as `Region` explains."""
        region = self.region(x)
        return t if region is None else region.place(piece, t)

    def to_w(self, x: Array, piece: Indices, t: Array) -> Array:
        """Return the w of points that are in `place`."""
        domains, u = self.domains_at(x), t[: self.p]
        if len(domains) == 1 and domains[0] is not None:
            return domains[0].to_w(u)
        w = np.full((self._pieces.shape[1], piece.size) if self.is_box else piece.size, np.nan)
        for i in np.unique(piece).tolist():
            if (domain := domains[i]) is not None:
                w[..., piece == i] = domain.to_w(u[:, piece == i])
        return w

    def moves_between(self, x: Array, other: Array, piece: Indices, t: Array) -> bool:
        """Say whether the w of the points t, or the values of `where` there, are not the same."""
        if self.where is None and self.domains_at(x) is self.domains_at(other):
            return False
        w = self.to_w(x, piece, t)
        same = np.array_equal(w, self.to_w(other, piece, t))
        if same and self.where is not None:
            same = np.array_equal(self.where(x, w), self.where(other, w), equal_nan=True)
        self._has_moved |= not same
        return not same

    def locate(self, x: Array, piece: Indices, t: Array) -> Array:
        return self.to_w(x, piece, self.place(x, piece, t))

    def one_w(self, x: Array, piece: int, t: Array) -> Array | float:
        """Return the w of one point in `place`: a float on an interval, and shape (p,) on a box."""
        w = self.to_w(x, np.array([piece]), t[:, None])
        return w[:, 0] if self.is_box else w.item()

    def to_unit(self, x: Array, w: Array | float) -> Array:
        """Map one w of the set to a column t."""
        domains = [domain for domain in self.domains_at(x) if domain is not None]
        column = np.reshape(w, (-1, 1))
        nearest = min(domains, key=lambda d: abs(column.clip(*np.hsplit(d.box, 2)) - column).max())
        return np.concatenate([nearest.to_unit(w), np.zeros((self.coordinates - self.p, 1))])

    def contains(self, x: Array, w: Array) -> Mask:
        pieces = self._pieces if self._ends is None else self._moved_to(x).pieces
        low, high = pieces[..., :1], pieces[..., 1:]
        return ((low <= w) & (w <= high)).all(axis=1).any(axis=0) & self.admits(x, w)

    def admits(self, x: Array, w: Array) -> Mask:
        """Point out the w that `where` admits."""
        if self.where is None or not w.size:
            return np.ones(w.shape[-1], bool)
        return self.where.on_present(x, w).min(axis=0) >= 0.0

    def recheck_where(self, x: Array) -> bool:
        return self.where is not None and self.where.recheck(x, self._spread(x, True)[2])

    def probe(self, x: Array, is_dense: bool = False) -> Array:
        """Return a few w to try a function on. They are in the set, unless none is found there."""
        piece, t, w = self._spread(x, is_dense)
        if self.where is None:
            return w
        w_inside = self.locate(x, piece, np.pad(t, ((0, self.where.outputs), (0, 0))))
        found = is_present(w_inside).nonzero()[0]
        return w_inside[..., np.resize(found, piece.size)] if found.size else w

    def undefined_ends(self, x: Array) -> str:
        """Describe the interval at x, if an end is NaN or has become infinite."""
        if self._ends is None:
            return ""
        pieces = self._moved_to(x).pieces
        return "" if self._are_defined(pieces).all() else self._format(pieces)

    def why_empty(self, x: Array) -> str:
        if self._ends is None or any(self.domains_at(x)):
            return "no w was found at which every value of its where is >= 0"
        return f"its interval is {self._format(self._moved_to(x).pieces)}, which is reversed"

    def _spread(self, x: Array, is_dense: bool = False) -> tuple[Indices, Array, Array]:
        """Return points all over the set, in a number that no function is likely to expect."""
        counts = (53, 59, 61) if is_dense else (11, 13, 17)
        count = next(m for m in counts if m not in (x.size, self._pieces.shape[1]))
        t = 2 * abs(generic_vector(self.p * count)).reshape(self.p, count) - 1
        present = [i for i, domain in enumerate(self.domains_at(x)) if domain is not None]
        if not present:
            return np.zeros(count, np.intp), t, self.domains[0].to_w(t)
        piece = np.resize(present, count)
        return piece, t, self.to_w(x, piece, t)

    def _faces(self, x: Array, piece: Indices, u: Array) -> Array:
        assert self.where is not None
        w = self.to_w(x, piece, u)
        return self.where(x, w) if self._ends is None else self.where.on_present(x, w)

    def _moved_to(self, x: Array) -> _Moved:
        """A difference asks about its centre and each other point in turn, so two are kept."""
        key, (last, before) = x.tobytes(), self._moved
        if key != last.key:
            last, before = before if key == before.key else self._move(key, x, last), last
            self._moved = last, before
        return last

    def _move(self, key: bytes, x: Array, last: _Moved) -> _Moved:
        assert self._ends is not None
        pieces = self._ends.call(x)
        pieces = pieces.reshape(len(pieces), -1, 2)
        if last.domains and pieces.tobytes() == last.pieces.tobytes():
            return last._replace(key=key)
        if pieces.shape != self._pieces.shape:
            raise ValueError(
                f"The interval of {self._name} was {self._format(self._pieces)} at the start "
                f"and is {self._format(pieces)} later; its shape must not change."
            )
        present = self._are_defined(pieces) & (pieces[..., 0] <= pieces[..., 1]).all(axis=1)
        domains = [
            domain.moved(piece) if is_there else None
            for domain, piece, is_there in zip(self.domains, pieces, present, strict=True)
        ]
        return _Moved(key, pieces, domains)

    def _are_defined(self, pieces: Array) -> Mask:
        at_start = self._pieces
        defined = np.where(np.isinf(at_start), pieces == at_start, np.isfinite(pieces))
        return defined.min(axis=(1, 2))

    def _format(self, pieces: Array) -> str:
        boxes = [", ".join(f"({a:.10g}, {b:.10g})" for a, b in box) for box in pieces.tolist()]
        return " and ".join(f"[{box}]" if self.is_box else box for box in boxes)


def _returned_pieces(moving: Callable[..., Any], what: str, x: Array, *args: Any) -> Array:
    """Return shape (pieces, p, 2) for a box, and (pieces, 2) for an interval."""
    pieces, is_box = read_pieces(moving(x, *args), what)
    return pieces if is_box else pieces[:, 0]
