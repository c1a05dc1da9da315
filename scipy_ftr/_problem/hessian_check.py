"""The `check_derivatives` option: the user's Hessians against differences of gradients."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._base.arrays import Array, generic_vector
from .._base.matrices import Matrix
from .._base.tolerances import CENTRAL_STEP
from .._functions.differences import Stencil
from .._functions.directional import Claim, find_mismatch
from .._inputs.constraints import Block
from .._inputs.hessians import Product
from .model import Point
from .problem import Problem

_NOISY_STEP = 1e-3  # for a gradient that is itself differenced
_NOISE = 1e-8  # in that gradient, relative to the function's size and slope


def check_hessians(problem: Problem, point: Point, sizes: Array) -> None:
    """Raise a ValueError that names a wrong entry."""
    variables = problem.variables
    for what, hessian, gradient, value in _claims(problem, point, sizes):
        product = partial(_product, problem, hessian)
        claim = Claim(gradient, product, CENTRAL_STEP)
        if value is not None:
            size = value + abs(gradient(point.x)).dot(sizes)
            claim = Claim(gradient, product, _NOISY_STEP, _NOISE * size / sizes)
        if found := find_mismatch(claim, variables, point.x, sizes):
            i, j = variables.free[[found.row, found.column]]
            raise ValueError(
                f"Entry [{i}, {j}] of the Hessian of {what} is given as {found.given:.6g}, but "
                f"differences give {found.differenced:.6g}, at x = {point.full}. Correct its hess, "
                "which must return the whole matrix and not one triangle."
            )


def _claims(
    problem: Problem, point: Point, sizes: Array
) -> Iterator[tuple[str, Matrix | Product, Callable[[Array], Array], float | None]]:
    """Yield each Hessian with its owner, its gradient, and |value| if that is differenced."""
    objective = problem.objective
    if objective.hess is not None:
        objective.run_at(point.full)
        gradient = partial(_gradient, problem, sizes)
        value = None if objective.has_gradient else abs(point.f)
        yield "the objective", objective.hess(point.full), gradient, value
    for index, block in enumerate(problem.finite.blocks):
        if block.hess is not None:
            v = generic_vector(point.outputs[index].size, 8).copy()
            problem.evaluate(point.x, scan=False)
            gradient = partial(_weighted_gradient, problem, sizes, block, index, v)
            what = f"{block.name}, for v = {v},"
            value = abs(point.outputs[index]).sum() if block.jac is None else None
            yield what, block.hess(point.full, v.copy()), gradient, value


def _product(problem: Problem, hessian: Matrix | Product, move: Array) -> Array:
    variables = problem.variables
    full = np.zeros(variables.total)
    full[variables.free] = move
    return (hessian(full) if callable(hessian) else hessian.dot(full))[variables.free]


def _gradient(problem: Problem, sizes: Array, x: Array) -> Array:
    objective, variables = problem.objective, problem.variables
    f = objective.value(full := variables.expand(x := variables.clip(x)))
    if not np.isfinite(f):
        return np.nan * x
    if (given := objective.given_gradient(full)) is not None:
        return variables.restrict(given)
    stencil = Stencil(variables, x, CENTRAL_STEP * sizes, "3-point")
    return objective.differenced_gradient(f, stencil)[0]


def _weighted_gradient(
    problem: Problem, sizes: Array, block: Block, index: int, v: Array, x: Array
) -> Array:
    point = problem.evaluate(problem.variables.clip(x), scan=False)
    if (jacobian := problem.finite.given_jacobian(block, point.full, v.size)) is None:
        stencil = Stencil(problem.variables, point.x, CENTRAL_STEP * sizes, "3-point")
        jacobian = problem.finite.differenced_jacobian(block, point.outputs[index], stencil)
    return v @ jacobian
