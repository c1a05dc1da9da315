"""The `check_derivatives` option: the user's derivatives against central differences."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import EPS, Array, generic_vector
from .._base.matrices import Matrix, as_dense, scaled
from .._functions.differences import Stencil
from .._functions.directional import Claim, Mismatch, find_mismatch
from .._inputs.bounds import Variables
from .._semi.constraint import SemiInfinite
from .._semi.rows import Rows
from .._semi.working_set import first_working_set
from .hessian_check import check_hessians
from .model import Point
from .problem import Problem

_MOST_BY_COLUMNS = 300  # variables; past this, many are moved at once
_ROUNDINGS = 60.0  # of its terms, by which a difference may be off


class _Jacobian(NamedTuple):
    given: Matrix
    values_at: Callable[[Array], Array]  # of the free variables
    differenced: Callable[[Stencil], Matrix]
    values: Array
    name: Callable[[int], str]  # of a row
    precision: float


def check_derivatives(problem: Problem, start: Point, sizes: Array) -> None:
    """Raise a ValueError that names the worst entry, at x0 or beside it.

    A start such as all zeros hides many mistakes, hence the second point.
    """
    variables = problem.variables
    move = 0.05 * sizes * generic_vector(problem.n)
    points = start, problem.evaluate(variables.moved(start.x, move))
    for point in filter(Point.is_defined, points):
        for jacobian in _jacobians(problem, point):
            if problem.n > _MOST_BY_COLUMNS:
                claim = Claim(jacobian.values_at, jacobian.given.dot, jacobian.precision ** (1 / 3))
                claim = claim._replace(precision=jacobian.precision)
                found = find_mismatch(claim, variables, point.x, sizes)
            else:
                found = _mismatch_by_columns(jacobian, variables, point.x, sizes)
            if found:
                raise ValueError(
                    f"The derivative of {jacobian.name(found.row)} with respect to "
                    f"x[{variables.free[found.column]}] is given as {found.given:.6g}, but "
                    f"differences give {found.differenced:.6g}, at x = {point.full}. "
                    "Correct that entry of its jac."
                )
    for point in filter(Point.is_defined, points):
        check_hessians(problem, point, sizes)


def _mismatch_by_columns(
    jacobian: _Jacobian, variables: Variables, x: Array, sizes: Array
) -> Mismatch | None:
    given, step = as_dense(jacobian.given), jacobian.precision ** (1 / 3)
    fine, coarse = (
        as_dense(jacobian.differenced(Stencil(variables, x, step * sizes, "3-point")))
        for step in (step, 7 * step)
    )
    row_size = abs(fine).dot(sizes) + abs(jacobian.values)
    doubt = (
        10 * abs(fine - coarse)
        + _ROUNDINGS * step**2 * row_size[:, None] / sizes
        + 1e-5 * abs(fine)
    )
    excess = np.nan_to_num(abs(given - fine) / (doubt + 1e-300), posinf=0.0)
    if not excess.max(initial=0.0) > 1.0:
        return None
    row, column = map(int, np.unravel_index(excess.argmax(), excess.shape))
    return Mismatch(row, column, given[row, column], fine[row, column])


def _jacobians(problem: Problem, point: Point) -> Iterator[_Jacobian]:
    x, objective, finite = point.full, problem.objective, problem.finite

    def at(function: Callable[[Array], Any]) -> Callable[[Array], Array]:
        variables = problem.variables
        return lambda free: np.ravel(function(variables.expand(variables.clip(free))))

    objective.run_at(x)
    if objective.has_gradient and (gradient := objective.given_gradient(x)) is not None:
        differenced = partial(objective.differenced_gradient, point.f)
        row, value = problem.variables.restrict(gradient)[None], np.array([point.f])
        yield _Jacobian(
            row,
            at(objective.value),
            differenced,
            value,
            lambda _: "the objective",
            objective.precision.share,
        )
    for block, values in zip(finite.blocks, point.outputs, strict=True):
        if callable(block.jac):
            objective.run_at(x)
            given = finite.given_jacobian(block, x, values.size)
            name = f"entry {{}} of {block.name}"
            differenced = partial(finite.differenced_jacobian, block, values)
            precision = block.precision.share if block.precision else EPS
            yield _Jacobian(given, at(block.fun), differenced, values, name.format, precision)
    for semi, scan in zip(problem.semis, point.scans, strict=True):
        yield from _semi_infinite_jacobian(semi, x, first_working_set(scan).rows, at)


def _semi_infinite_jacobian(
    semi: SemiInfinite, x: Array, rows: Rows, at: Callable[..., Callable[[Array], Array]]
) -> Iterator[_Jacobian]:
    side, t = rows.side, rows.t
    if (given := semi.given_jacobian(x, side, t)) is not None:
        sign = semi.sides.sign[side]  # to show the user's entries, not the rows'
        yield _Jacobian(
            scaled(given, sign),
            at(lambda moved: sign * semi.values(moved, side, t)),
            lambda stencil: scaled(semi.differenced_jacobian(x, side, t, stencil), sign),
            semi.values(x, side, t),
            lambda row: semi.describe(x, side[row], t[:, row]),
            semi.fun.precision.share,
        )
