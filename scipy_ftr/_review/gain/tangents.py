"""The moves that can gain are tangent to the rows and bounds that hold the point firmly."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._base.arrays import EPS, Array, Mask, generic_vector
from ..._base.kernels import (
    dot,
    euclidean,
    is_finite,
    is_nonzero,
    largest,
    norm,
    row_lengths,
    singular_triplets,
    smallest,
)
from ..._base.matrices import as_dense, scaled
from ..._base.tolerances import CLEAR, FIRM, FORWARD_STEP, LONG_SUM_ROUNDING, TINY
from ..._method.optimality import reference_slope, residual
from ..._probe.sites import ModelProbe
from ..._problem.scales import Scales
from ..._step.kkt import null_space_projector
from ..._step.region import LEAST_CURVATURE, Step

_PARALLEL = 1e-4  # rows this near to dependent do not hold the direction between them
_TANGENT = 1e-5  # the relative change in a row that holds, which a projection may leave
_NEAR = 1e-3  # in sizes: a bound that is nearer may leave no room for a probe
_REPAIRS = 3  # of a direction that crosses bounds; each takes a factorisation


class Tangents:
    """A row or bound holds if its multiplier is well above the errors. The others are walls."""

    def __init__(self, probe: ModelProbe, scales: Scales, step: Step) -> None:
        model, sizes = probe.model, scales.sizes(probe.x)
        self._A, self._c, self._sizes = model.A, model.c, sizes
        self._is_bounded = probe.problem.variables.bounded
        self._is_differenced = probe.problem.is_differenced
        self.is_skew = False  # rows that hold are nearly dependent, by more than their errors
        self.below, self.above = (probe.x - probe.lb) / sizes, (probe.ub - probe.x) / sizes
        error, length = _slope_errors(probe, sizes, step)
        self.unexplained = error * length if length else np.inf  # over one difference step
        force = reference_slope(model, step, scales)
        weak = FIRM * (norm(residual(model, step) * sizes) + error)
        weak += LEAST_CURVATURE * force  # all that the QP resolves
        self._steepness = abs(model.A).dot(sizes)
        self._rounding = LONG_SUM_ROUNDING * abs(model.A).dot(scales.lengths.magnitudes(probe.x))
        self._holds = abs(step.multipliers) * self._steepness > weak
        self._holds[: model.equalities] = self._steepness[: model.equalities] > 0.0
        held = self._holds.nonzero()[0]
        self.normals = scaled(model.A[held], 1.0 / self._steepness[held], sizes)
        self.free = ~(abs(step.bound_multipliers) * sizes > weak)
        self.near = self.free & (np.minimum(self.below, self.above) < _NEAR)
        self.inward = np.where(self.below <= self.above, 1.0, -1.0)
        prices = step.multipliers * self._holds
        self.gradient = (model.g - prices @ model.A) * sizes * self.free
        # What f gains when those that hold are met exactly. An allowed violation leaves none.
        self.slack = float(np.maximum(prices * model.c, 0.0).sum())
        self.slack += abs(dot(step.bound_multipliers * ~self.free, step.d))

    @property
    def least_dimension(self) -> int:
        """Dependent rows leave more directions than this."""
        return int(np.count_nonzero(self.free)) - self.normals.shape[0]

    def without_slope(self, slight: float = 0.0) -> Mask:
        """Point out the free variables with at most a `slight` slope, and in no row that holds."""
        if not (level := self.free & (abs(self.gradient) <= slight)).any():
            return level
        return level & (np.ones(self.normals.shape[0]) @ abs(self.normals) == 0.0)

    def leave_out(self, variables: Mask) -> None:
        self.free, self.near = self.free & ~variables, self.near & ~variables

    def basis(self) -> tuple[Array, Array]:
        """Return orthonormal moves that keep clear of bounds, and one for each variable near one.

        Each of the latter moves its variable inward, while the others make up for that in the rows.
        """
        n, inner, near = self.free.size, self.free & ~self.near, self.near.nonzero()[0]
        normals = as_dense(self.normals)
        normals = normals / (row_lengths(normals * self.free)[:, None] + EPS)
        own = np.zeros((n, near.size))
        own[near, np.arange(near.size)] = self.inward[near]
        if not (normals.size and inner.any()):
            return np.eye(n)[:, inner], own
        left, values, right = singular_triplets(normals[:, inner], is_full=True)
        rank = np.count_nonzero(values > _PARALLEL * max(largest(values), _PARALLEL))
        clear = np.zeros((n, len(right) - rank))
        clear[inner] = right[rank:].T
        if near.size:
            own[inner] = -(right[:rank].T / values[:rank]) @ (left[:, :rank].T @ normals.dot(own))
        if near.size and rank < values.size:
            values = singular_triplets(normals[:, self.free])[1]
        self.is_skew = self._are_skew(values)
        return clear, own

    def among(self, moves: Array) -> Array:
        """Return an orthonormal basis of the tangents in the span of moves that are nearly so."""
        moves = moves * (self.free & ~self.near)[:, None]
        if not (moves := moves[:, moves.any(axis=0)]).size:
            return moves
        basis, values, _ = singular_triplets(moves / row_lengths(moves.T))
        basis = basis[:, values > _PARALLEL]
        if not self.normals.shape[0]:
            return basis
        rates = np.pad(self.normals.dot(basis), ((0, basis.shape[1]), (0, 0)))
        _, values, turn = singular_triplets(rates)
        return basis @ turn[values < _TANGENT].T

    def has_skew_corner(self) -> bool:
        """Say whether the active rows are nearly dependent, counting the walls among them."""
        walls = ~self._holds & (self._c < FIRM * self._rounding)
        if not walls.any():
            return False
        normals = (as_dense(self._A[(walls | self._holds).nonzero()[0]]) * self._sizes)[
            :, self.free
        ]
        return self._are_skew(
            singular_triplets(normals / (row_lengths(normals)[:, None] + TINY))[1]
        )

    def _are_skew(self, values: Array) -> bool:
        error = FIRM * FORWARD_STEP if self._is_differenced else CLEAR * LONG_SUM_ROUNDING
        return bool(((values > error) & (values <= _PARALLEL * largest(values))).any())

    @cached_property
    def project(self) -> Callable[[Array], Array]:
        return self.projector(self.free)

    def projector(self, moved: Mask) -> Callable[[Array], Array]:
        """Return the projection onto the tangents that move only these variables."""
        return null_space_projector(self.normals, moved, _PARALLEL)

    def within_bounds(self, direction: Array) -> Array:
        """Return a tangent like this direction that takes no variable towards a near bound."""
        moved, tangent = self.free, self.project(direction)
        for _ in range(_REPAIRS):
            if not (crosses := self.near & (tangent * self.inward < 0.0)).any():
                return tangent
            tangent = self.projector(moved := moved & ~crosses)(direction)
        return self.projector(self.free & ~self.near)(direction)

    def walls(self, moves: Array) -> tuple[Array, Array]:
        """Return G and h such that the blends u of these moves with G u <= h are feasible."""
        rates = self._A.dot(moves * self._sizes[:, None])
        errors = np.outer(
            np.where(self._holds, _TANGENT, FIRM * EPS) * self._steepness, row_lengths(moves.T)
        )
        rates[abs(rates) <= errors + (self._holds * self._rounding)[:, None]] = 0.0
        G = np.concatenate([-moves, moves, -rates, rates[self._holds]])
        gaps = np.maximum(self._c, 0.0) * ~self._holds
        h = np.concatenate([self.below, self.above, gaps, gaps[self._holds]])
        matters = G.any(axis=1) & (h < np.inf)
        return G[matters], h[matters]

    def room(self, move: Array) -> float:
        """Return the multiple of a move that reaches a bound."""
        if not self._is_bounded:
            return np.inf
        moved = move != 0.0
        return smallest(np.where(move > 0.0, self.above, self.below)[moved] / abs(move[moved]))


def _slope_errors(probe: ModelProbe, sizes: Array, step: Step) -> tuple[float, float]:
    """Estimate the error in the Lagrangian's slopes by one difference.

    The length of that is returned too, or 0 if there was no need for one.
    """
    problem, equalities = probe.problem, probe.model.equalities
    is_needed = is_nonzero(step.multipliers[equalities:]) or is_nonzero(step.bound_multipliers)
    if not (is_needed and problem.is_differenced) or problem.differences.scheme == "cs":
        return 0.0, 0.0
    steps = problem.differences.steps(sizes)
    errors = probe.surprise(move := probe.inward(-steps * abs(generic_vector(sizes.size))))
    if problem.differences.scheme == "3-point":  # a second point cancels the curvature
        errors = 4.0 * probe.surprise(0.5 * move) - errors
    if not is_finite(errors := lagrangian_weights(probe, step) * errors):
        return np.inf, 0.0
    rounding = 0.0 if problem.objective.has_gradient else EPS * abs(probe.model.point.f)
    length = euclidean(steps / sizes)
    return max(abs(errors.sum()), rounding) / length, length


def lagrangian_weights(probe: ModelProbe, step: Step) -> Array:
    """Return the weight in the Lagrangian of f, and then of each row."""
    weights, model = np.concatenate([[1.0], -step.multipliers]), probe.model
    if model.has_moving_kink:  # whose gradient is that of no fixed w, so it counts as linear
        weights[1 + model.point.c.size :] = 0.0
    return weights
