"""Branch and bound: split the box until each piece is proved, or one shows a violation."""

import heapq
import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .enclosure import Bound, Encloser, OutOfBudget, Piece, middle
from .formula import Node
from .sampling import Sampler

FINEST = 2.0**-100  # the narrowest piece, relative to its side or to 1
HOPELESS_DEPTH = 10  # a piece that cannot be proved is still split this often, to find violations
_SAMPLE_WORK = 10


class Open(NamedTuple):
    piece: Piece
    rows: tuple[Node, ...]  # those not yet proved on the piece
    depth: int
    changes: list[float]


class Search:
    """Shows that every row, the excess over one limit, is at most `tol`."""

    def __init__(self, encloser: Encloser, sampler: Sampler, tol: float) -> None:
        self._encloser, self._sampler, self._tol = encloser, sampler, tol
        self._half_widths = [high / 2 - low / 2 for low, high in sampler.box.tolist()]
        # Two queues take turns, so that neither a pole nor a ridge can starve the other.
        self._highest: list[tuple[float, int, Open]] = []
        self._unbounded: deque[Open] = deque()
        self._order = itertools.count()
        self.bound = 0.0
        self.witness: tuple[Array, float] | None = None
        self.undecided: list[Piece] = []
        self.obstacle: tuple[Array, bool] | None = None  # a point, and whether it is undefined
        self.is_out_of_budget = False

    def run(self, rows: tuple[Node, ...]) -> None:
        box = tuple((low, high) for low, high in self._sampler.box.tolist())
        waiting = [Open(box, rows, 0, [])]
        try:
            while waiting and self.witness is None:
                self._examine(waiting[-1])
                waiting.pop()
                while not waiting and (self._highest or self._unbounded):
                    if self._highest:
                        waiting += self._split(heapq.heappop(self._highest)[2])
                    if self._unbounded:
                        waiting += self._split(self._unbounded.popleft())
        except OutOfBudget:
            self.is_out_of_budget = True
            left = [*waiting, *self._unbounded, *(entry for _, _, entry in self._highest)]
            self.undecided += [entry.piece for entry in left]

    def _examine(self, entry: Open) -> None:
        failed: dict[Node, Bound] = {}
        bounds = self._encloser.bounds(entry.rows, entry.piece)
        for row, bound in zip(entry.rows, bounds, strict=True):
            if bound.top <= self._tol:
                self.bound = max(self.bound, bound.top)
            else:
                failed[row] = bound
        if not failed:
            return
        worst = max(failed.values(), key=lambda bound: bound.top)
        entry = entry._replace(rows=tuple(failed), changes=worst.changes)
        is_suspect = not all(bound.at_centre <= self._tol for bound in failed.values())
        if is_suspect and self._is_hopeless(entry) and entry.depth >= HOPELESS_DEPTH:
            self.undecided.append(entry.piece)
        elif worst.top < math.inf:
            heapq.heappush(self._highest, (-worst.top, next(self._order), entry))
        else:
            self._unbounded.append(entry)

    def _is_hopeless(self, entry: Open) -> bool:
        """Whether the centre itself rules out a proof. It becomes the witness if it can."""
        centre = [middle(side) for side in entry.piece]
        values = self._encloser.at_point(entry.rows, centre)
        if all(value <= self._tol for value in values):
            return False
        self._encloser.spend(_SAMPLE_WORK)
        self._try_witness(np.array(centre), entry.piece)
        is_undefined = not all(value.is_finite() for value in values)
        self.obstacle = self.obstacle or (np.array(centre), is_undefined)
        return True

    def _try_witness(self, point: Array, piece: Piece) -> None:
        if self.witness is None and self._sampler.violation(point) > self._tol:
            step = np.array([high / 4 - low / 4 for low, high in piece])
            self.witness = self._sampler.climb(point, step)

    def _split(self, entry: Open) -> list[Open]:
        """Halves along the axis that adds most to the enclosure, or else the widest."""
        piece = entry.piece
        fractions = [
            (high / 2 - low / 2) / half_width if half_width else 0.0
            for (low, high), half_width in zip(piece, self._half_widths, strict=True)
        ]
        axis = max(range(len(piece)), key=lambda axis: (entry.changes[axis], fractions[axis]))
        (low, high), cut = piece[axis], middle(piece[axis])
        if low < cut < high and high - low > FINEST * min(self._half_widths[axis], 1):
            return [
                Open((*piece[:axis], side, *piece[axis + 1 :]), entry.rows, entry.depth + 1, [])
                for side in ((cut, high), (low, cut))
            ]
        corners = np.array(piece).T
        for corner in corners:
            self._try_witness(corner, piece)
        self.obstacle = self.obstacle or (corners[0], False)
        self.undecided.append(piece)
        return []
