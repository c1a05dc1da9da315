"""The constraints that cannot hold together at a point of least violation."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._base.arrays import Array, Mask
from .._base.kernels import largest
from .._base.matrices import Matrix
from .._semi.report import contacts
from .._step.region import Step, violations_of
from .model import Model
from .problem import Problem

_NEGLIGIBLE = 1e-4  # of the weights: the QP's curvature can leave as much on a row with no part
_SHARE = 1e-3  # of the pull on one variable, which a row with no part does not reach
_ROUNDS = 20  # each follows a chain of constraints one link further


def conflict(problem: Problem, model: Model, step: Step) -> list[tuple[OptimizeResult, str]]:
    """List each with its name. Their multipliers blend their gradients to nothing.

    A weight is the share of that blend, which the units of x affect and a constraint's do not.
    """
    x, finite, variables = model.point.x, model.point.c.size, problem.variables
    multipliers, sizes = step.multipliers * step.relaxed, np.maximum(abs(x), 1.0)
    slopes = abs(model.A).dot(sizes)
    if not (multipliers * slopes).any():  # the worst row has no slope, and so fails by itself
        violations = violations_of(model.c, model.equalities)
        multipliers, slopes = 1.0 * (violations == largest(violations)), np.ones(slopes.size)
    weights = abs(multipliers) * slopes
    least = _NEGLIGIBLE * weights.sum()
    weights *= (is_named := _with_those_needed(weights > least, multipliers, model.A))

    found: list[tuple[str, int, Any, float, str]] = []
    for i in is_named[:finite].nonzero()[0].tolist():
        name, entry = problem.finite.origin(i)
        found.append((name, entry, None, weights[i], problem.finite.describe(i)))
    full, active = model.point.full, model.active_rows(weights)
    for semi, rows in zip(problem.semis, active, strict=True):
        for row in contacts(rows):
            t, entry = np.array(row.t), semi.sides.output.item(row.side)
            w = semi.index_set.one_w(full, semi.piece.item(row.side), t)
            found.append(
                (semi.spec.name, entry, w, row.multiplier, semi.describe(full, row.side, t))
            )
    pull = ((multipliers * is_named) @ model.A) * sizes
    terms = (abs(multipliers * is_named) @ abs(model.A)) * sizes
    is_held = np.where(pull > 0.0, variables.ub - x, x - variables.lb) <= _NEGLIGIBLE * sizes
    for i in (is_held & (abs(pull) > np.minimum(least, _SHARE * terms))).nonzero()[0].tolist():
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


def _with_those_needed(is_named: Mask, multipliers: Array, A: Matrix) -> Mask:
    """Add the rows that balance the named ones in some variable, however small their weights."""
    for _ in range(_ROUNDS):
        left, terms = abs((multipliers * is_named) @ A), abs(multipliers * is_named) @ abs(A)
        shares = abs(multipliers) * abs(A).dot(np.where(left > _SHARE * terms, 1.0 / left, 0.0))
        if not (needed := ~is_named & (shares > _SHARE)).any():
            break
        is_named = is_named | needed
    return is_named


def _place(name: str) -> int | None:
    """Each constraint is named for its place in the user's list."""
    number = name.rpartition(" ")[2]
    return int(number) if number.isdigit() else None
