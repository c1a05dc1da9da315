"""Bounds on a piece that the edge of the region ``g >= 0`` crosses.

There ``row <= row + sum(multiplier * g)`` for any multipliers >= 0. Good ones make the bound
right to second order, so that a maximum on the edge is proved as quickly as one inside.
"""

from itertools import combinations

import numpy as np

from .._base.arrays import Array

MAX_EDGES = 3  # that are combined on one piece


def multipliers(row: Array, edges: Array) -> Array:
    """Those that give the least bound for linear functions.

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
