"""The constraints that cannot hold together at a point of least violation."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._base.kernels import largest
from .._semi.report import contacts
from .._step.region import Step, violations_of
from .model import Model
from .problem import Problem

_NEGLIGIBLE = 1e-4  # of the weights: the QP's curvature can leave as much on a row with no part


def conflict(problem: Problem, model: Model, step: Step) -> list[tuple[OptimizeResult, str]]:
    """List each with its name. Their multipliers blend their gradients to nothing.

    A weight is the share of that blend, so it does not depend on a constraint's units.
    """
    x, finite, variables = model.point.x, model.point.c.size, problem.variables
    multipliers, sizes = step.multipliers * step.relaxed, np.maximum(abs(x), 1.0)
    slopes = abs(model.A).dot(sizes)
    if not (multipliers * slopes).any():  # the worst row has no slope, and so fails by itself
        violations = violations_of(model.c, model.equalities)
        multipliers, slopes = 1.0 * (violations == largest(violations)), np.ones(slopes.size)
    weights = abs(multipliers) * slopes
    least = _NEGLIGIBLE * weights.sum()

    found: list[tuple[str, int, Any, float, str]] = []
    for row in (weights[:finite] > least).nonzero()[0].tolist():
        name, entry = problem.finite.origin(row)
        found.append((name, entry, None, weights[row], problem.finite.describe(row)))
    full, active = model.point.full, model.active_rows(weights * (weights > least))
    for semi, rows in zip(problem.semis, active, strict=True):
        for row in contacts(rows):
            t, entry = np.array(row.t), semi.sides.output.item(row.side)
            w = semi.index_set.one_w(full, semi.piece.item(row.side), t)
            found.append(
                (semi.spec.name, entry, w, row.multiplier, semi.describe(full, row.side, t))
            )
    pull = (multipliers @ model.A) * sizes
    is_held = np.where(pull > 0.0, variables.ub - x, x - variables.lb) <= _NEGLIGIBLE * sizes
    for i in (is_held & (abs(pull) > least)).nonzero()[0].tolist():
        entry, side = variables.free.item(i), "upper" if pull[i] > 0.0 else "lower"
        found.append(("", entry, None, abs(pull[i]), f"the {side} bound of x[{entry}]"))

    total = sum(each[3] for each in found)
    return [
        (
            OptimizeResult(constraint=_place(name), entry=entry, w=w, weight=float(weight / total)),
            words,
        )
        for name, entry, w, weight, words in found
    ]


def _place(name: str) -> int | None:
    """Each constraint is named for its place in the user's list."""
    number = name.rpartition(" ")[2]
    return int(number) if number.isdigit() else None
