"""The `check_derivatives` option: the user's derivatives against central differences."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._base.arrays import EPS, Array, generic_vector
from .._base.matrices import as_dense
from .._functions.differences import CENTRAL_STEP, Stencil
from .._semi.constraint import SemiInfinite
from .._semi.rows import Rows
from .._semi.working_set import first_working_set
from .model import Point
from .problem import Problem

# What is given, how to difference it, the values, and the name of each row.
_Claim = tuple[Array, Callable[[Stencil], Array], Array, Callable[[int], str]]


def check_derivatives(problem: Problem, start: Point, sizes: Array) -> None:
    """Raise a ValueError that names the worst entry, at x0 or beside it.

    A start such as all zeros hides many mistakes, hence the second point.
    """
    variables = problem.variables
    move = 0.05 * sizes * generic_vector(problem.n)
    for point in (start, problem.evaluate(variables.moved(start.x, move))):
        if not point.is_defined():
            continue
        for given, difference, values, name in _claims(problem, point):
            given = as_dense(given)
            fine, coarse = (
                as_dense(difference(Stencil(variables, point.x, step * sizes, "3-point")))
                for step in (CENTRAL_STEP, 7 * CENTRAL_STEP)
            )
            row_size = abs(fine).dot(sizes) + abs(values)
            doubt = (
                10 * abs(fine - coarse) + 1e7 * EPS * row_size[:, None] / sizes + 1e-5 * abs(fine)
            )
            excess = np.nan_to_num(abs(given - fine) / (doubt + 1e-300), posinf=0.0)
            if excess.size and excess.max() > 1.0:
                row, column = np.unravel_index(excess.argmax(), excess.shape)
                raise ValueError(
                    f"The derivative of {name(int(row))} with respect to "
                    f"x[{variables.free[column]}] is given as {given[row, column]:.6g}, but "
                    f"differences give {fine[row, column]:.6g}, at x = "
                    f"{variables.expand(point.x)}. Correct that entry of its jac."
                )


def _claims(problem: Problem, point: Point) -> Iterator[_Claim]:
    x, objective, finite = problem.variables.expand(point.x), problem.objective, problem.finite
    objective.value(x)  # a gradient may rely on the objective's last call being at x
    if objective.has_gradient and (gradient := objective.given_gradient(x)) is not None:
        difference = partial(objective.differenced_gradient, point.f, map)
        row = problem.variables.restrict(gradient)[None]
        yield row, difference, np.array([point.f]), lambda _: "the objective"
    for block, values in zip(finite.blocks, point.outputs, strict=True):
        if (given := finite.given_jacobian(block, x, values.size)) is not None:
            difference = partial(finite.differenced_jacobian, block, values)
            yield given, difference, values, f"entry {{}} of {block.name}".format
    for semi, scan in zip(problem.semis, point.scans, strict=True):
        yield from _semi_infinite_claim(semi, x, first_working_set(scan).rows)


def _semi_infinite_claim(semi: SemiInfinite, x: Array, rows: Rows) -> Iterator[_Claim]:
    side, t = rows.side, rows.t
    if (given := semi.given_jacobian(x, side, t)) is not None:
        values = semi.values(x, side, t)
        sign = semi.sides.sign[side, None]  # to show the user's entries, not the rows'
        yield (
            sign * given,
            lambda stencil: sign * semi.differenced_jacobian(x, side, t, stencil),
            values,
            lambda row: semi.describe(x, side[row], t[:, row]),
        )
