"""Which functions are modelled by cuts, and the cuts that a sample gives of them.

Those are the objective, the semi-infinite constraints, and each finite row that has shown a kink.
"""

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from ..._base.kernels import norm
from ..._probe.kinks import shows_kink
from ..._problem.model import Model, Point
from .bundle import Cuts, Reading
from .sampling import Sample

_SCAN_ERROR = 0.1  # of the least value over an index set, relative to itself
_FAINT = 5e-3  # a kink's effect, relative to the slope's
_NEAR = 1e-4  # in sizes: samples this close can show a jump
_JUMP = 30.0  # times the change that its slopes allow
_DOUBT = 30.0  # errors of the slopes, that a sign of a kink must exceed


class Functions:
    def __init__(self, model: Model, sizes: Array, catol: float) -> None:
        self.sizes, self._catol = sizes, catol
        self.finite, self.equalities = model.point.c.size, model.equalities
        self.is_cut: Mask = np.ones(1 + model.point.violations.size, bool)
        self.is_cut[1 : 1 + self.finite] = False
        # An equality with kinks is held on one side only, as sign * c >= 0.
        self.signs = np.ones(self.finite)

    @property
    def is_smooth_row(self) -> Mask:
        return ~self.is_cut[1 : 1 + self.finite]

    def values(self, point: Point) -> Array:
        values, rows = np.append(point.f, point.violations), np.flatnonzero(~self.is_smooth_row)
        values[1 + rows] = -self.signs[rows] * point.c[rows]
        return values

    def reading(self, point: Point) -> Reading:
        values = self.values(point)
        errors = _SCAN_ERROR * (abs(values) + self._catol)
        errors[: 1 + self.finite] = 0.0
        return Reading(point.x / self.sizes, values, errors, point.c)

    def find_kinks(self, first: Sample, second: Sample) -> Indices:
        """Return the functions with a kink between two samples, which get cuts from now on."""
        a, b, count = first.model, second.model, 1 + self.finite
        move = b.point.x - a.point.x
        before, after = a.linear_change(move)[:count], b.linear_change(move)[:count]
        changes = np.append(b.point.f - a.point.f, b.point.c - a.point.c)
        errors = first.errors[:count] + second.errors[:count]
        errors *= _DOUBT * np.linalg.norm(move / self.sizes)
        # Cuts hold an equality from one side only. With faint kinks, its tangent does better.
        e = self.equalities
        errors[1 : 1 + e] += _FAINT * abs(a.A[:e]).dot(abs(move))
        found = np.flatnonzero(shows_kink(changes, before, after, errors, norm(move / self.sizes)))
        new = found[~self.is_cut[found] & (found <= self.equalities)]
        self.signs[new - 1] = np.where(after[new] > before[new], -1.0, 1.0)  # the convex side
        self.is_cut[found] = True
        return found

    def jumps(self, first: Sample, second: Sample) -> Array:
        """Return each function's change between two samples, if its slopes cannot explain it."""
        a, b, count = first.model, second.model, 1 + self.finite
        move, jumps = abs(b.point.x - a.point.x), np.zeros(self.is_cut.size)
        if norm(move / self.sizes) < _NEAR:
            slopes = abs(np.vstack([a.g, a.A[: self.finite]])) + abs(
                np.vstack([b.g, b.A[: self.finite]])
            )
            changes = abs(np.append(b.point.f - a.point.f, b.point.c - a.point.c))
            jumps[:count] = changes * (changes > _JUMP * slopes.dot(move)) * slopes.any(axis=1)
        return jumps

    def cuts(self, sample: Sample, multipliers: Array, with_skeleton: bool = False) -> Cuts:
        model, finite = sample.model, self.finite
        signs = np.append(self.signs, np.ones(model.c.size - finite))
        function = np.append(0, np.arange(1, self.is_cut.size)[model.group])
        weights = np.zeros((function.size, finite))
        own = weights[0] = multipliers[:finite] * self.is_smooth_row
        value = np.append(model.point.f - own.dot(model.point.c), -signs * model.c)
        slope = np.vstack([model.g - own @ model.A[:finite], -signs[:, None] * model.A])
        error = sample.errors.copy()
        error[0] += abs(own).dot(error[1 : 1 + finite])
        place = np.broadcast_to(model.point.x / self.sizes, slope.shape)
        records = np.zeros((3, function.size))  # nothing is yet known against them
        cuts = Cuts(function, place, value, slope * self.sizes, error, weights, *records)
        return cuts.take(self.is_cut[function] & (with_skeleton | _is_off_skeleton(model)))

    def by_row(self, model: Model, by_function: Array) -> Array:
        """Return the rows' multipliers. That of a semi-infinite group goes to its lowest row."""
        multipliers, finite = np.zeros(model.c.size), self.finite
        multipliers[:finite] = self.signs * by_function[1 : 1 + finite]
        for group in by_function[1 + finite :].nonzero()[0] + finite:
            if (rows := np.flatnonzero(model.group == group)).size:
                multipliers[rows[model.c[rows].argmin()]] = by_function[1 + group]
        return multipliers


def _is_off_skeleton(model: Model) -> Mask:
    """Mark the objective and the rows that are not on the skeleton.

    A first model has the valleys first.
    """
    pairs = zip(model.rows, model.point.scans, strict=True)
    parts = [np.arange(rows.side.size) < len(scan.valleys) for rows, scan in pairs]
    return np.concatenate([np.ones(1 + model.point.c.size, bool), *parts])
