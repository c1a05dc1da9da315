"""Branch and bound: split the box until each piece is proved, or one shows a violation."""

import heapq
import itertools
import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .enclosure import Bound, Encloser, OutOfBudget, Piece, middle
from .formula import Node
from .sampling import Boxes
from .witness import Witness, Witnesses

FINEST = 2.0**-100  # the narrowest piece, relative to its side or to 1
HOPELESS_DEPTH = 10  # a piece that cannot be proved is still split this often, to find violations
STRIDE = 16.0  # the ratio of the ends of a piece that is cut from an infinite side
FARTHEST = STRIDE**25  # a tail that cannot be bounded from here on is given up
_SAMPLE_WORK = 10


class Open(NamedTuple):
    piece: Piece
    rows: tuple[Node, ...]  # those not yet proved on the piece
    depth: int
    changes: list[float]


class Search:
    """It shows that every row, the excess over one limit, is at most `tol`."""

    def __init__(self, encloser: Encloser, boxes: Boxes, witnesses: Witnesses, tol: float) -> None:
        self._encloser, self._boxes, self._witnesses, self._tol = encloser, boxes, witnesses, tol
        self._half_widths = [high / 2 - low / 2 for low, high in boxes.hull.tolist()]
        self._is_open: Any = np.isinf(boxes.pieces).any(axis=(0, 2)).tolist()
        # Two queues take turns, so that neither a pole nor a ridge can starve the other.
        self._highest: list[tuple[float, int, Open]] = []
        self._unbounded: deque[Open] = deque()
        self._order = itertools.count()
        self.bound = 0.0
        self.witness: Witness | None = None
        self.undecided: list[Piece] = []
        self.obstacle: tuple[Array, bool] | None = None  # a point, and whether it is undefined
        self.is_out_of_budget = False
        self.has_open_tail = False

    def run(self, rows: tuple[Node, ...]) -> None:
        waiting = [Open(tuple(map(tuple, box)), rows, 0, []) for box in self._boxes.pieces.tolist()]
        try:
            while waiting and self.witness is None:
                self._examine(waiting[-1])
                waiting.pop()
                while not waiting and (self._highest or self._unbounded):
                    if self._highest:
                        waiting += self._split(heapq.heappop(self._highest)[2])
                    if self._unbounded:
                        waiting += self._split(self._unbounded[0])  # which may use up the budget
                        self._unbounded.popleft()
        except OutOfBudget:
            self.is_out_of_budget = True
            left = [*waiting, *self._unbounded, *(entry for _, _, entry in self._highest)]
            self.undecided += [entry.piece for entry in left]

    def _examine(self, entry: Open) -> None:
        if _infinite_axes(entry.piece):
            tops = self._encloser.tail_tops(entry.rows, entry.piece)
            if rows := self._unproved(entry.rows, tops):
                self._unbounded.append(entry._replace(rows=rows))
            return
        bounds = self._encloser.bounds(entry.rows, entry.piece)
        if not (rows := self._unproved(entry.rows, [bound.top for bound in bounds])):
            return
        failed: list[Bound] = [bound for bound in bounds if not bound.top <= self._tol]
        worst = max(failed, key=lambda bound: bound.top)
        entry = entry._replace(rows=rows, changes=worst.changes)
        is_suspect = not all(bound.at_centre <= self._tol for bound in failed)
        if is_suspect and self._is_hopeless(entry) and entry.depth >= HOPELESS_DEPTH:
            self.undecided.append(entry.piece)
        elif worst.top < math.inf:
            heapq.heappush(self._highest, (-worst.top, next(self._order), entry))
        else:
            self._unbounded.append(entry)

    def _unproved(self, rows: tuple[Node, ...], tops: list[float]) -> tuple[Node, ...]:
        self.bound = max([self.bound, *(top for top in tops if top <= self._tol)])
        return tuple(row for row, top in zip(rows, tops, strict=True) if not top <= self._tol)

    def _is_hopeless(self, entry: Open) -> bool:
        """Say whether the centre itself rules out a proof. It becomes the witness if it can."""
        encloser, centre = self._encloser, [middle(side) for side in entry.piece]
        region = encloser.at_point(encloser.region, centre)
        if any(value < 0 for value in region):
            return False
        values = encloser.at_point(entry.rows, centre)
        if all(value <= self._tol for value in values):
            return False
        encloser.spend(_SAMPLE_WORK)
        self._try_witness(np.array(centre), entry.piece)
        is_undefined = not all(value.is_finite() for value in (*values, *region))
        self.obstacle = self.obstacle or (np.array(centre), is_undefined)
        return True

    def _try_witness(self, point: Array, piece: Piece) -> None:
        if self.witness is None:
            step = np.array([high / 4 - low / 4 for low, high in piece])
            self.witness = self._witnesses.near(point, step)

    def _split(self, entry: Open) -> list[Open]:
        """Halve along the axis that adds most to the enclosure, or else the widest."""
        piece = entry.piece
        if _infinite_axes(piece):
            return self._split_tail(entry)
        axis = max(range(len(piece)), key=lambda i: (entry.changes[i], self._fraction(piece, i)))
        (low, high), cut = piece[axis], middle(piece[axis])
        if low < cut < high and high - low > FINEST * min(self._half_widths[axis], 1):
            return _parts(entry, axis, cut, entry.depth + 1)
        corners = np.array(piece).T
        for corner in corners:
            self._try_witness(corner, piece)
        self.obstacle = self.obstacle or (corners[0], False)
        self.undecided.append(piece)
        return []

    def _fraction(self, piece: Piece, axis: int) -> float:
        low, high = piece[axis]
        whole = max(-low, high, 1) / 2 if self._is_open[axis] else self._half_widths[axis]
        return (high / 2 - low / 2) / whole if whole else 0.0

    def _split_tail(self, entry: Open) -> list[Open]:
        """Cut a finite piece from the front, for as long as that can lead to a proof."""
        piece, infinite = entry.piece, _infinite_axes(entry.piece)
        axis = min(infinite, key=lambda axis: _start(piece[axis]))
        (low, high), start = piece[axis], _start(piece[axis])
        sign = 1 if high == math.inf else -1
        if start < 1:
            return _parts(entry, axis, 0.0 if low == -high else sign * 1.0, entry.depth)

        far = tuple(_far(side) if i in infinite else side for i, side in enumerate(piece))
        is_promising = start < FARTHEST and self._is_bounded(entry.rows, far)
        centred = tuple(s if i in infinite else (middle(s),) * 2 for i, s in enumerate(far))
        can_narrow = not is_promising and centred != far and entry.depth < HOPELESS_DEPTH
        if can_narrow and self._is_bounded(entry.rows, centred):
            finite = set(range(len(piece))) - set(infinite)
            widest = max(finite, key=lambda axis: self._fraction(piece, axis))
            return _parts(entry, widest, middle(piece[widest]), entry.depth + 1)
        reach = abs(self._boxes.hull[axis, int(sign > 0)].item())
        if is_promising or start < reach:
            cut = STRIDE * start if is_promising else min(STRIDE * start, reach)
            return _parts(entry, axis, sign * cut, entry.depth)

        point = np.array(
            [
                middle(side) if i not in infinite else min(side, key=abs)
                for i, side in enumerate(piece)
            ]
        )
        while self.witness is None and abs(point[axis]) < FARTHEST:
            point[axis] *= STRIDE
            self._try_witness(point.copy(), tuple((w, w) for w in point))
        self.has_open_tail = True
        self.undecided.append(piece)
        return []

    def _is_bounded(self, rows: tuple[Node, ...], tail: Piece) -> bool:
        return max(self._encloser.tail_tops(rows, tail)) <= self._tol


def _parts(entry: Open, axis: int, cut: float, depth: int) -> list[Open]:
    piece, (low, high) = entry.piece, entry.piece[axis]
    sides = (cut, high), (low, cut)
    return [Open((*piece[:axis], s, *piece[axis + 1 :]), entry.rows, depth, []) for s in sides]


def _infinite_axes(piece: Piece) -> list[int]:
    return [axis for axis, (low, high) in enumerate(piece) if low == -math.inf or high == math.inf]


def _start(side: tuple[float, float]) -> float:
    """Return the finite end of an infinite side, measured towards its infinite end."""
    low, high = side
    return low if high == math.inf else -high


def _far(side: tuple[float, float]) -> tuple[float, float]:
    return (FARTHEST, math.inf) if side[1] == math.inf else (-math.inf, -FARTHEST)
