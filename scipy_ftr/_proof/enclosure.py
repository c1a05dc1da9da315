"""Rigorous upper bounds of a formula on one piece of the box."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_series

from . import tails, taylor
from .formula import Node, ancestors
from .program import Program
from .region import MAX_EDGES, multipliers
from .taylor import Ball, Taylor

Piece = tuple[tuple[float, float], ...]

MAX_UNSETTLED = 2  # comparisons on one piece whose outcomes are still tried one by one
WIDE_DEPTH = 5  # how far into a divisor to look for a positive lower bound

_PASS_WORK, _BOUND_WORK, _EDGE_WORK = 6, 6, 10
_NEED_SIGN = ("power", "step", "x_log_x")  # for these, touching 0 differs from crossing it


class OutOfBudget(Exception):
    """The work allowed has been done."""


class Bound(NamedTuple):
    top: float  # inf if the value may be undefined on the piece
    at_centre: Ball  # NaN if it is not known
    changes: list[float]  # how much each axis adds to the enclosure


def middle(side: tuple[float, float]) -> float:
    low, high = side
    return low if low == high else low / 2 + high / 2


@dataclass
class _Case:
    """What is assumed, or has been found, about the nodes on one piece."""

    assumed: dict[Node, int] = field(default_factory=dict)  # truth values of comparisons
    unsettled: dict[Node, None] = field(default_factory=dict)  # comparisons that go both ways
    is_nonnegative: dict[Node, bool] = field(default_factory=dict)


class Encloser:
    """It runs a program on pieces, and counts the work. Bounds hold where all `region` is >= 0."""

    def __init__(self, program: Program, region: tuple[Node, ...], budget: float) -> None:
        self._program = program
        self.region = region
        self._budget = budget

    def spend(self, work: int) -> None:
        self._budget -= work
        if self._budget < 0:
            raise OutOfBudget

    def at_point(self, targets: tuple[Node, ...], point: list[float]) -> list[Ball]:
        """Return the values, or NaN for those that are undefined."""
        values = self._run(targets, tuple((w, w) for w in point), 0, _Case()) if targets else []
        return [arb.nan() if value is None else value.whole[0] for value in values]

    def tail_tops(self, targets: tuple[Node, ...], piece: Piece) -> list[float]:
        """Return upper bounds on a piece with an infinite side, which must start at 1 or beyond."""
        tops = [math.inf] * len(targets)
        for axis, (low, high) in enumerate(piece):
            if (low >= 1 and high == math.inf) or (high <= -1 and low == -math.inf):
                self.spend(tails.WORK * len(ancestors(targets + self.region)))
                found = tails.Tail(piece, axis).tops(targets + self.region)
                if any(top < 0 for top in found[len(targets) :]):
                    return [-math.inf] * len(targets)
                tops = list(map(min, tops, found))
        return tops

    def bounds(self, targets: tuple[Node, ...], piece: Piece) -> list[Bound]:
        """Where the piece holds a jump, each side of it is also bounded alone."""
        plain = _Case()
        bounds = self._bounds_in_case(targets, piece, plain)
        if not 0 < len(plain.unsettled) <= MAX_UNSETTLED:
            return bounds
        cases = [
            self._bounds_in_case(
                targets, piece, _Case(dict(zip(plain.unsettled, truths, strict=True)))
            )
            for truths in itertools.product((0, 1), repeat=len(plain.unsettled))
        ]
        worst = [max(row, key=lambda bound: bound.top) for row in zip(*cases, strict=True)]
        return [
            apart._replace(at_centre=together.at_centre) if apart.top < together.top else together
            for apart, together in zip(worst, bounds, strict=True)
        ]

    def _bounds_in_case(self, targets: tuple[Node, ...], piece: Piece, case: _Case) -> list[Bound]:
        """Move from the centre along one axis after another, and add up the rises.

        While an axis is expanded, the earlier ones range over their sides and the later ones
        stay at the centre. So series in one variable serve for a box too.
        """
        axes = [axis for axis, (low, high) in enumerate(piece) if low < high] or [0]
        centre = tuple((middle(side),) * 2 for side in piece)
        passes = []
        for axis in axes:
            case.is_nonnegative.clear()  # the next face is larger
            face = piece[: axis + 1] + centre[axis + 1 :]
            passes.append(self._run(targets + self.region, face, axis, case))
        self.spend(_BOUND_WORK * len(passes[0]) * len(axes))
        offsets = {axis: _offset(piece[axis]) for axis in axes}
        series = list(zip(*passes, strict=True))
        bounds = [_bound(values, offsets, len(piece)) for values in series]
        count = len(targets)
        if any(bound.top < 0 for bound in bounds[count:]):  # the piece is outside the region
            return [bound._replace(top=-math.inf) for bound in bounds[:count]]
        edges = [g for g in series[count:] if not (g[-1] and g[-1].whole[0] >= 0)]
        if not edges:
            return bounds[:count]
        self.spend(_EDGE_WORK * count * len(axes) * len(edges))
        rows = zip(bounds[:count], series, strict=False)
        return [_within(edges, bound, values, offsets) for bound, values in rows]

    def _run(
        self, targets: tuple[Node, ...], piece: Piece, axis: int, case: _Case
    ) -> list[Taylor | None]:
        """Expand along `axis` about its middle, validly for all values of the other sides.

        None stands for a value that may be undefined somewhere on the piece.
        """
        steps, work = self._program.schedule(targets)
        self.spend(_PASS_WORK + work)
        offset = _offset(piece[axis])
        values = self._program.constants.copy()
        for node in self._program.variables:
            values[node] = self._variable(piece[int(node.value)], node.value == axis)
        for step in steps:
            node = step.node
            operands = [values[arg] for arg in step.args]
            if node.operation == "power" and step.args[0] in self.region and operands[0]:
                operands[0] = taylor.nonnegative(operands[0])  # as sqrt(1 - r**2) on a disc
            if node.operation in _NEED_SIGN:
                operands[0] = self._settle_sign(step.args[0], operands[0], piece, case)
            value = step.apply(operands, offset)
            if value is None and step.rule is taylor.divide:
                value = _divide_by_wide(step.args[1], operands[0], values)
            elif node.operation == "step" and value is not None:
                if node in case.assumed:
                    value = taylor.constant(arb(case.assumed[node]), self._program.terms)
                elif not value.whole[0].is_exact():
                    case.unsettled[node] = None
            values[node] = value
        return [values[target] for target in targets]

    def _variable(self, side: tuple[float, float], is_expanded: bool) -> Taylor:
        terms = self._program.terms
        ball = arb(side[0]).union(side[1])
        if side[0] >= 0:  # a ball is a little wider than its side
            ball = ball.nonnegative_part()
        if not is_expanded:
            return taylor.constant(ball, terms)
        return Taylor(arb_series([middle(side), 1], prec=terms), arb_series([ball, 1], prec=terms))

    def _settle_sign(
        self, node: Node, value: Taylor | None, piece: Piece, case: _Case
    ) -> Taylor | None:
        """Drop the negative part of a value that only touches 0, as 1 - w**2 does at w = 1."""
        if value is None or value.whole[0] >= 0 or value.centre[0] < 0:
            return value
        if node not in case.is_nonnegative:
            face = tuple(self._lowest_part(node, piece, axis, case) for axis in range(len(piece)))
            lowest = None if face == piece else self._run((node,), face, 0, _Case(case.assumed))[0]
            case.is_nonnegative[node] = lowest is not None and lowest.whole[0] >= 0
        return taylor.nonnegative(value) if case.is_nonnegative[node] else value

    def _lowest_part(self, node: Node, piece: Piece, axis: int, case: _Case) -> tuple[float, float]:
        """Return the end at which the node is least if it is monotonic, or else the side."""
        low, high = piece[axis]
        value = self._run((node,), piece, axis, case)[0] if low < high else None
        if value is not None and value.terms > 1:
            if value.whole[1] >= 0:
                return low, low
            if value.whole[1] <= 0:
                return high, high
        return low, high


def _divide_by_wide(
    divisor: Node, numerator: Taylor | None, values: dict[Node, Taylor | None]
) -> Taylor | None:
    """Divide by such as 1 + exp(1e7 w), which spans more than a ball can without holding 0."""
    if numerator is None or values[divisor] is None or not divisor.is_nonnegative:
        return None
    least = _least(divisor, values, WIDE_DEPTH)
    return taylor.shrink(numerator, least) if least > 0 else None


def _least(node: Node, values: dict[Node, Taylor | None], depth: int) -> Ball:
    """Return a ball around a lower bound of a node that is never negative."""
    if depth and node.operation == "exp" and (exponent := values.get(node.args[0])):
        return exponent.whole[0].lower().exp()
    if depth and all(arg.is_nonnegative for arg in node.args):
        parts = (_least(arg, values, depth - 1) for arg in node.args)
        match node.operation:
            case "add":
                return sum(parts)
            case "multiply":
                return math.prod(parts)
            case "whole_power":
                return next(parts) ** int(node.value)
    value = values.get(node)
    return value.whole[0].lower().max(0) if value else arb(0)


def _offset(side: tuple[float, float]) -> Ball:
    """Return a ball about 0 that holds every distance from the middle of the side."""
    centre = arb(middle(side))
    return arb(0, (side[1] - centre).max(centre - side[0]).upper())


def _within(
    edges: Sequence[Sequence[Any]], bound: Bound, values: Sequence[Any], offsets: dict[int, Ball]
) -> Bound:
    """Return the bound on that part of the piece where the edges are >= 0."""

    def linear(series: Sequence[Taylor]) -> list[float]:
        pairs = zip(series, offsets.values(), strict=True)
        rises = [float(a.lagrange()[1].mid() * offset.upper()) for a, offset in pairs]
        return [float(series[0].centre[0].mid()), *rises]

    def has_slopes(series: Sequence[Taylor | None]) -> bool:
        return all(a and a.terms > 1 for a in series)

    top, edges = bound.top, list(filter(has_slopes, edges))[:MAX_EDGES]
    if edges and has_slopes(values):
        with np.errstate(all="ignore"):
            weights = multipliers(np.array(linear(values)), np.array([*map(linear, edges)]))
        for weight, edge in zip(weights.tolist(), edges, strict=True):
            if weight:
                values = [
                    Taylor(a.centre + weight * g.centre, a.whole + weight * g.whole)
                    for a, g in zip(values, edge, strict=True)
                ]
        top = min(top, _bound(values, offsets, len(bound.changes)).top)
    # The edge matters along every axis, so the widest is split.
    return Bound(top, bound.at_centre, [0.0] * len(bound.changes))


def _bound(values: Sequence[Taylor | None], offsets: dict[int, Ball], dimension: int) -> Bound:
    at_centre = arb.nan() if values[0] is None else values[0].centre[0]
    changes = [0.0] * dimension
    top = at_centre.upper()
    for value, (axis, offset) in zip(values, offsets.items(), strict=True):
        if value is None:
            return Bound(math.inf, at_centre, [0.0] * dimension)
        direct = value.whole[0].upper()
        changes[axis] = max(0.0, float(value.whole[0].rad() - value.centre[0].rad()))
        if value.terms > 1:
            rise, change = taylor.rise(value, offset)
            if change.is_finite():
                changes[axis] = min(changes[axis], float(change.rad()))
            top = (top + rise.max(0)).upper()
        if value.terms == 1 or not top < direct:
            top = direct
    return Bound(taylor.round_up(top), at_centre, changes)
