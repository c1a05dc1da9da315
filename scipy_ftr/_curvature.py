"""Measuring curvature along directions that no step has explored.

There H is still a guess, so a saddle, or a long gentle slope, can pass for a minimum.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevd

from ._arrays import Array, generic_vector, norm
from ._optimality import residual
from ._problem import Problem
from ._region import Step
from ._semi.rows import pull_plan
from ._state import State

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
    basis = _unexplored(state, step)
    if not basis.size:
        return None
    x, active = model.point.x, model.active_rows(step.multipliers)
    plans = [pull_plan(each, len(rows.t)) for each, rows in zip(active, model.rows, strict=True)]
    gradient = residual(model, step) + step.bound_multipliers

    direction = variables.inward(x, _LENGTH * sizes * generic_vector(x.size, 2)) / sizes
    directions, products = np.zeros((0, x.size)), np.zeros((0, x.size))
    for _ in range(min(_PROBES, basis.shape[1])):
        direction = basis @ (direction @ basis)
        before = np.linalg.norm(direction)
        if len(directions):
            known = np.linalg.qr(directions.T)[0]
            direction -= known @ (direction @ known)
        if not np.linalg.norm(direction) > 1e-3 * before:
            break
        move = feasible_move(
            problem, x, direction * sizes * (_LENGTH / np.linalg.norm(direction)), sizes
        )
        if np.linalg.norm(move / sizes) < 0.1 * _LENGTH:
            break
        point = problem.evaluate(variables.clip(x + move), scan=False)
        if not point.is_defined():
            break
        there = problem.linearize(point, sizes, plans)
        if not there.is_finite():
            break
        change = there.g - there.pull_of(step.multipliers) - gradient
        if model.bending is not None:
            change += model.bending.dot(move).dot(model.bending)
        direction = change * sizes
        directions = np.vstack([directions, move / sizes])
        products = np.vstack([products, direction])
    if not len(directions):
        return None

    left, lengths, right = np.linalg.svd(directions, full_matrices=False)
    kept = lengths > 1e-2 * _LENGTH
    reduced = (left.T @ products)[kept] @ right[kept].T / lengths[kept, None]
    values, vectors = np.linalg.eigh(reduced + reduced.T)
    return Curvature(values / 2, right[kept].T @ vectors)


def feasible_move(problem: Problem, x: Array, move: Array, sizes: Array) -> Array:
    """`move` or its opposite, whichever the bounds cut less, after that cut."""
    ahead, behind = problem.variables.clip(x + move) - x, problem.variables.clip(x - move) - x
    return (
        ahead if np.linalg.norm(ahead / sizes) >= 0.99 * np.linalg.norm(behind / sizes) else behind
    )


def _unexplored(state: State, step: Step) -> Array:
    """An orthonormal basis of the directions orthogonal to all steps and active normals."""
    model, sizes = state.model, state.scales.x
    weak = 1e-8 * norm(model.g * sizes)
    slopes = abs(model.A).dot(sizes)
    holds = abs(step.multipliers) * slopes > weak
    holds[: model.equalities] = slopes[: model.equalities] > 0.0
    free = abs(step.bound_multipliers) * sizes <= weak
    normals = model.A[holds] * (sizes / slopes[holds, None])
    known = np.concatenate([normals, np.array(state.steps).reshape(-1, sizes.size) / sizes])[
        :, free
    ]
    if not known.shape[1]:
        return np.zeros((sizes.size, 0))
    spans, vectors, _ = dsyevd(known.T.dot(known))
    basis = np.zeros((sizes.size, np.count_nonzero(spans < _EXPLORED**2)))
    basis[free] = vectors[:, : basis.shape[1]]
    return basis
