"""Bounds on a piece that the edge of the region ``g >= 0`` crosses.

There ``row <= row + sum(multiplier * g)`` for any multipliers >= 0. Good ones make the bound
right to second order, so that a maximum on the edge is proved as quickly as one inside.
"""

from itertools import combinations

import numpy as np

from .._base.arrays import Array
from .formula import Node, ancestors

MAX_EDGES = 3  # that are combined on one piece
_STRICT = ("add", "multiply", "divide", "whole_power", "exp", "log", "sin", "cos", "arctan", "abs")


def with_domain(region: list[Node]) -> tuple[Node, ...]:
    """Add the argument of each root and logarithm, since a NaN from `where` means outside."""
    limits = [
        node.args[0]
        for node in ancestors(region, _passing_nan)
        if node.operation == "log" or (node.operation == "power" and node.args[1].is_constant)
    ]
    limits = [each for each in limits if not (each.is_nonnegative or each.is_constant)]
    return tuple(dict.fromkeys([*region, *limits]))


def _passing_nan(node: Node) -> tuple[Node, ...]:
    """Return the arguments whose NaN is sure to make this node's value NaN in floating point."""
    if node.operation == "power":
        return node.args[:1] if node.args[1].is_constant else ()
    is_marker = node.operation == "multiply" and any(arg.equals(0) for arg in node.args)
    return node.args if node.operation in _STRICT and not is_marker else ()


def multipliers(row: Array, edges: Array) -> Array:
    """Return the multipliers that give the least bound for linear functions.

    Each function is given by its value at the centre, and then its rise along half of each side.
    The bound is convex and piecewise linear in the multipliers, so it is least at a vertex.
    """
    best, least = np.zeros(len(edges)), _top(row)
    for count in range(1, len(edges) + 1):
        for chosen in map(list, combinations(range(len(edges)), count)):
            for axes in map(list, combinations(range(1, row.size), count)):
                try:
                    weights = np.linalg.solve(edges[chosen][:, axes].T, -row[axes])
                except np.linalg.LinAlgError:
                    continue
                is_usable = np.isfinite(weights).all() and (weights >= 0).all()
                if is_usable and (top := _top(row + weights @ edges[chosen])) < least:
                    best, least = np.zeros(len(edges)), top
                    best[chosen] = weights
    return best


def _top(linear: Array) -> float:
    return linear[0] + abs(linear[1:]).sum()
