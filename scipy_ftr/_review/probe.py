"""Measuring curvature along the directions that no step has explored.

Along those, a saddle or a long gentle slope can pass for a minimum.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Indices, generic_vector
from .._base.kernels import eigenpairs, euclidean, is_definite, is_nonzero, norm, outer
from .._curvature.model import Hessian
from .._method.optimality import reference_slope, residual
from .._method.state import State
from .._problem.problem import Problem
from .._semi.working_set import active_working_set
from .._step.region import Step

_PROBES = 3
_EXPLORED = 1e-3  # how far the iterates must have moved along a direction
_LENGTH = 1e-2  # of a probe, relative to the sizes of the variables


class Curvature(NamedTuple):
    """Eigenpairs of the Lagrangian's Hessian on a few directions, in the scaled variables."""

    values: Array
    vectors: Array  # (n, count)


def probe_unexplored(problem: Problem, state: State, step: Step) -> Curvature | None:
    """A few Lanczos steps, with differences of gradients for products with the Hessian."""
    model, sizes, variables = state.model, state.scales.x, problem.variables
    basis = None if problem.is_sparse else _unexplored(state, step)
    if basis is None:
        return None
    x, active = model.point.x, model.active_rows(step.multipliers)
    working_sets = [
        active_working_set(each, len(rows.t)) for each, rows in zip(active, model.rows, strict=True)
    ]
    gradient = residual(model, step) + step.bound_multipliers

    direction = variables.inward(x, _LENGTH * sizes * generic_vector(x.size, 2)) / sizes
    directions: list[Array] = []
    products: list[Array] = []
    for _ in range(min(_PROBES, basis.shape[1])):
        direction = basis.dot(direction.dot(basis))
        before = euclidean(direction)
        if directions:
            known = np.linalg.qr(np.transpose(directions))[0]
            direction -= known.dot(direction.dot(known))
        if not (length := euclidean(direction)) > 1e-3 * before:
            break
        move = _feasible_move(problem, x, direction * sizes * (_LENGTH / length), sizes)
        if euclidean(move / sizes) < 0.1 * _LENGTH:
            break
        point = problem.evaluate(variables.clip(x + move), scan=False)
        if not point.is_defined():
            break
        there = problem.linearize(point, sizes, working_sets)
        if there is None:
            break
        change = there.g - there.weighted_gradient_of(step.multipliers) - gradient
        if model.reduction is not None:
            change += model.reduction.dot(move).dot(model.reduction)
        direction = change * sizes
        directions.append(move / sizes)
        products.append(direction)
    return _curvature_along(np.array(directions), np.array(products)) if directions else None


def _curvature_along(directions: Array, products: Array) -> Curvature:
    """From the Hessian's products with directions that the bounds may have made dependent."""
    left, lengths, right = np.linalg.svd(directions, full_matrices=False)
    rank = np.count_nonzero(lengths > 1e-2 * _LENGTH)
    span = right[:rank].T
    reduced = left.T[:rank].dot(products).dot(span) / lengths[:rank, None]
    values, vectors = eigenpairs(reduced)
    return Curvature(values, span.dot(vectors))


def escape_from_saddle(
    problem: Problem, state: State, step: Step, curvature: Curvature
) -> Array | None:
    """A point some way along a direction of negative curvature, if there is one."""
    model, sizes, (values, vectors) = state.model, state.scales.x, curvature
    if not values[0] < -1e-4 * max(reference_slope(model, step, state.scales), values[-1]):
        return None
    move = 0.1 * vectors[:, 0] * sizes
    downhill = -move if residual(model, step).dot(move) > 0.0 else move
    return model.point.x + _feasible_move(problem, model.point.x, downhill, sizes)


def corrected_hessian(
    problem: Problem, state: State, step: Step, curvature: Curvature
) -> Hessian | None:
    """H with the measured curvature in it, if by that the minimum is still some way off."""
    model, sizes, (values, vectors) = state.model, state.scales.x, curvature
    slopes = abs((residual(model, step) * sizes).dot(vectors))
    error = (1e-7 if problem.is_differenced else 1e-13) * norm(model.g * sizes)
    if not ((slopes > error) & (slopes > _EXPLORED * values)).any():
        return None
    return state.hessian.corrected(vectors, np.maximum(values, slopes), sizes)


def _feasible_move(problem: Problem, x: Array, move: Array, sizes: Array) -> Array:
    """`move` or its opposite, whichever the bounds cut less, after that cut."""
    ahead, behind = problem.variables.clip(x + move) - x, problem.variables.clip(x - move) - x
    return ahead if euclidean(ahead / sizes) >= 0.99 * euclidean(behind / sizes) else behind


def _unexplored(state: State, step: Step) -> Array | None:
    """An orthonormal basis of any directions orthogonal to all steps and active normals."""
    model, sizes = state.model, state.scales.x
    n = sizes.size
    steps = np.array(state.steps).reshape(-1, n) / sizes
    gram = steps.T.dot(steps) - _EXPLORED**2 * np.eye(n)
    if len(steps) >= n and is_definite(gram):
        return None

    weak, slopes = 1e-8 * norm(model.g * sizes), abs(model.A).dot(sizes)
    holds = abs(step.multipliers) * slopes > weak
    if e := model.equalities:
        holds[:e] = slopes[:e] > 0.0
    held = holds.nonzero()[0]
    normals = model.A.take(held, 0) * outer(np.reciprocal(slopes[held]), sizes)
    gram += normals.T.dot(normals)
    free: Indices | slice = slice(None)
    if is_nonzero(step.bound_multipliers):
        free = (abs(step.bound_multipliers) * sizes <= weak).nonzero()[0]
        gram = gram.take(free, 0).take(free, 1)
    if not gram.size or is_definite(gram):
        return None
    spans, vectors = eigenpairs(gram)
    basis = np.zeros((n, np.count_nonzero(spans < 0.0)))
    basis[free] = vectors[:, : basis.shape[1]]
    return basis
