"""The second line of defence: compare the formula with the function where they could differ.

A fault in tracing can be as narrow as any part of the formula, also one that the fault itself
cut off from the result. So the two are compared where each node is least and greatest, and on
both sides of each comparison.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._base.arrays import Array
from .formula import Node, ancestors
from .sampling import Boxes, Caller, spread_in_cube

GRID = 256  # points from which the extremes are sought
ZOOM_POINTS, ZOOMS = 17, 11  # which take a cell of the grid to 1e-12 of the side
MAX_CROSSINGS = 16  # of one comparison
MAX_TARGETS, MAX_POINTS = 200, 400
MAX_ENTRIES = 1_000_000  # nodes times points in one evaluation, which bounds time and memory
BESIDE = 1e-9  # of the side: clear of the rounding of a comparison, inside all but a sliver

AGREEMENT = 1e-9  # relative, besides the rounding error that is measured
ROUNDING, UNDERFLOW = 1e-15, 1e-300  # the errors of one operation, relative and absolute
SHAKES, SAFETY = 16, 100.0  # evaluations with such errors, and the factor on their spread

_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"add": np.add, "multiply": np.multiply, "divide": np.divide, "power": np.power},
    **{"exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "arctan": np.arctan},
    **{"tanh": np.tanh, "erf": special.erf, "sinc": np.sinc, "abs": np.abs, "floor": np.floor},
    **{"gamma": special.gamma, "log_gamma": special.gammaln},
    "x_log_x": lambda a: special.xlogy(a, a),
    "bessel_j": lambda a, order: special.jv(order, a),
    "bessel_y": lambda a, order: special.yv(order, a),
    "bessel_i": lambda a, order: special.iv(order, a),
    "bessel_k": lambda a, order: special.kv(order, a),
    "maximum": lambda a, b, difference: np.maximum(a, b),
    "step": lambda a: np.heaviside(a, 1.0),
    "where": lambda test, yes, no: np.where(test > 0.5, yes, no) + 0 * test,
}
# The argument whose sign decides what the operation does.
_SWITCH = {"step": 0, "abs": 0, "power": 0, "log": 0, "divide": 1, "maximum": 2}


class Comparison(NamedTuple):
    values: Array  # of the function, (m, outputs)
    mismatch: Array | None  # a point at which rounding does not explain the difference
    is_batch: bool = False  # whether only a call with many w differs


def evaluate(nodes: list[Node], points: Array, shake: Any = None) -> Array:
    """Evaluate in floating point, to shape (nodes, m). `shake` generates errors to add."""
    values = np.empty((len(nodes), len(points)))
    rows: dict[Node, Array] = {}
    with np.errstate(all="ignore"):
        for node, row in zip(nodes, values, strict=True):
            args = [rows[arg] for arg in node.args]
            match node.operation:
                case "constant":
                    row[:] = node.value
                case "variable":
                    row[:] = points[:, int(node.value)]
                case "whole_power":
                    row[:] = args[0] ** node.value
                case "table":
                    row[:] = np.interp(args[0], *node.table)
                case operation:
                    row[:] = _OPERATIONS[operation](*args)
            if shake and node.args and node.operation not in ("step", "floor", "where"):
                row *= 1 + ROUNDING * shake.uniform(-1, 1, row.size)
            if shake and node.operation == "whole_power":  # hypot avoids an underflow of squares
                row += UNDERFLOW * shake.uniform(0, 1, row.size)
            rows[node] = row
    return values


def telling_points(nodes: list[Node], boxes: Boxes) -> Array:
    """Return the points at which a fault would show, in order and of shape (m, p)."""
    found = [_Survey(nodes, boxes, piece).points() for piece in range(len(boxes.pieces))]
    return np.unique(np.concatenate(found), axis=0)


def compare(caller: Caller, outputs: list[Node], points: Array, tol: float) -> Comparison:
    singly = np.array([caller.values(point) for point in points]).reshape(-1, caller.outputs)
    if (point := _mismatch(outputs, points, singly, tol)) is not None:
        return Comparison(singly, point)
    if caller.takes_arrays and len(points) > 1:
        for order in slice(None), slice(None, None, -1):  # the first w can set a type for all
            together = caller.in_one_call(points[order])[order]
            if not np.array_equal(together, singly, equal_nan=True):
                point = _mismatch(outputs, points, together, tol)
            if point is not None:
                return Comparison(singly, point, is_batch=True)
    return Comparison(singly, None)


def _mismatch(outputs: list[Node], points: Array, actual: Array, tol: float) -> Array | None:
    nodes = ancestors(outputs)
    places = {node: i for i, node in enumerate(nodes)}
    rows = [places[output] for output in outputs]
    values = evaluate(nodes, points)
    expected = values[rows].T
    with np.errstate(all="ignore"):
        gaps = abs(actual - expected) - tol - AGREEMENT * abs(expected)
        # Past an overflow or a pole, two ways to write one formula need not agree.
        is_plain: Any = np.isfinite(values[[node.is_total for node in nodes]]).all(axis=0)
        gaps[~np.isfinite(actual) & ~is_plain[:, None]] = 0.0
        suspects = np.isfinite(expected) & ~(gaps <= 0)
        for i in np.flatnonzero(suspects.any(axis=1)):
            copies = np.tile(points[i], (SHAKES, 1))
            shaken = evaluate(nodes, copies, np.random.default_rng(0))[rows].T
            error = abs(shaken - expected[i]).max(axis=0)
            if (suspects[i] & np.isfinite(error) & ~(gaps[i] <= SAFETY * error)).any():
                return points[i]
    return None


class _Survey:
    """It seeks the extremes and zeros of all nodes at once, in the unit cube of one piece."""

    def __init__(self, nodes: list[Node], boxes: Boxes, piece: int) -> None:
        self._nodes, self._boxes, self._piece = nodes, boxes, piece
        self._capacity = max(MAX_ENTRIES // len(nodes), 4 * ZOOM_POINTS)
        low, high = boxes.sampled[piece].T
        self._dimension, self._axes = low.size, np.flatnonzero(low < high)
        # A node that only scales or shifts another has the same extremes.
        self._watched = np.flatnonzero([_has_own_extremes(node) for node in nodes])
        self._records = np.full((2, self._watched.size), np.inf)  # the least value and its negative
        self._holders = np.zeros((2, self._watched.size, self._dimension))

    def points(self) -> Array:
        count = min(GRID * max(self._axes.size, 1), self._capacity)
        grid = spread_in_cube(count, self._dimension)
        ends = np.outer([0.0, 1.0], np.ones(self._dimension))
        plain = np.concatenate([ends, grid[:8]])
        grid = np.concatenate([ends, grid])
        if self._axes.size == 1:
            grid = grid[grid[:, self._axes[0]].argsort()]
        rows, signs, starts = self._targets(self._evaluate(grid))
        radius = min(3 * count ** (-1 / max(self._axes.size, 1)), 0.5)  # no gap is wider
        found = self._zoom(rows, signs, grid[starts], radius)
        if self._axes.size > 1:
            self._cross(found)

        zeros = _distinct(found[signs == 0])
        beside = [
            zeros + side * BESIDE * axis
            for axis in np.eye(self._dimension)[self._axes]
            for side in (-1, 1)
        ]
        between = (zeros[1:] + zeros[:-1]) / 2
        t = _distinct(np.clip(np.concatenate([plain, found, *beside, between]), 0, 1))
        others = _distinct(self._holders.reshape(-1, self._dimension))
        room = max(MAX_POINTS - len(t), MAX_POINTS // 4)
        t = np.concatenate([t, _thinned(others, room)])
        return self._boxes.from_unit(self._piece, _distinct(t))

    def _evaluate(self, t: Array) -> Array:
        """Evaluate the nodes, and note where each node has been least and greatest."""
        values = evaluate(self._nodes, self._boxes.from_unit(self._piece, t))
        watched = values[self._watched]
        for record, holder, signed in zip(
            self._records, self._holders, (watched, -watched), strict=True
        ):
            best = _lowest(signed)
            least = signed[np.arange(best.size), best]
            is_better = least < record
            record[is_better], holder[is_better] = least[is_better], t[best[is_better]]
        return values

    def _cross(self, found: Array) -> None:
        """Mix the coordinates of the points, for a product of factors in different w."""
        for axis in np.tile(self._axes, 2):
            coordinates = _distinct(found[:, [axis]]).ravel()
            bases = _distinct(self._holders.reshape(-1, self._dimension))
            bases = _thinned(bases, max(self._capacity // coordinates.size, 1))
            trials = np.repeat(bases[:, None], coordinates.size, axis=1)
            trials[..., axis] = coordinates
            self._evaluate(trials.reshape(-1, self._dimension))

    def _targets(self, values: Array) -> tuple[Any, Any, Any]:
        """Return the rows to minimise, their signs (0 for the modulus), and their starts."""
        places = {node: i for i, node in enumerate(self._nodes)}
        switches = {
            node.args[_SWITCH[node.operation]] for node in self._nodes if node.operation in _SWITCH
        }
        targets = []
        for row in sorted(places[node] for node in switches if not node.is_constant):
            crossings: Any = (
                np.flatnonzero(np.diff(values[row] >= 0)) if self._axes.size == 1 else []
            )
            starts = list(crossings[:MAX_CROSSINGS]) or [_lowest(abs(values[row]))]
            targets += [(row, 0, int(start)) for start in starts]
        for sign in 1, -1:
            starts = _lowest(sign * values[self._watched]).tolist()
            targets += [
                (row, sign, i) for row, i in zip(self._watched.tolist(), starts, strict=True)
            ]
        # If there are too many, each first point keeps the nodes that are nearest to w.
        seen: dict[int, int] = {}
        ranks = {}
        for target in sorted(targets):
            ranks[target] = seen[target[2]] = seen.get(target[2], 0) + 1
        targets.sort(key=lambda target: (ranks[target], target[0]))
        kept = targets[: min(MAX_TARGETS, self._capacity // ZOOM_POINTS)]
        return tuple(np.array(kept, int).T)

    def _zoom(self, rows: Any, signs: Any, t: Array, radius: float) -> Array:
        """Minimise along one axis after another, on a stencil that narrows round its best point."""
        each, stencil = np.arange(rows.size), np.linspace(-1, 1, ZOOM_POINTS)
        for axis in self._axes:
            for zoom in range(ZOOMS):
                trials = np.repeat(t[:, None], ZOOM_POINTS, axis=1)
                width = radius * (2 / (ZOOM_POINTS - 1)) ** zoom
                trials[..., axis] = np.clip(trials[..., axis] + width * stencil, 0, 1)
                values = self._evaluate(trials.reshape(-1, self._dimension))
                own = values.reshape(len(values), -1, ZOOM_POINTS)[rows, each]
                with np.errstate(invalid="ignore"):
                    t = trials[
                        each, _lowest(np.where(signs[:, None], signs[:, None] * own, abs(own)))
                    ]
        return t


def _has_own_extremes(node: Node) -> bool:
    if node.operation in ("add", "multiply"):
        return not any(arg.is_constant for arg in node.args)
    return not node.is_constant


def _lowest(values: Array) -> Any:
    return np.fmin(values, np.inf).argmin(axis=-1)  # which puts NaN last


def _thinned(t: Array, most: int) -> Array:
    return t[:: -(-len(t) // most) or 1]


def _distinct(t: Array) -> Array:
    """Sort the points, and drop those that only rounding sets apart."""
    return t[np.unique(t.round(12), axis=0, return_index=True)[1]]
