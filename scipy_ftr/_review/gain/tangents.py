"""The moves that can gain, which are those tangent to the firmly active rows and bounds."""

from math import inf

import numpy as np

from ..._base.arrays import Array, generic_vector
from ..._base.kernels import dot, euclidean, largest, norm
from ..._base.matrices import scaled
from ..._step.kkt import null_space_projector
from .lagrangian import FAINT, FIRM, Lagrangian

_PARALLEL = 1e-4  # active rows this near to dependent do not hold the direction between them
_NOTHING = 1e-6  # of a vector: no more is left of it if a projection takes it all
_EMPHASIS = 2.0  # on a probe's telling parts, over its generic one


class Tangents:
    """The tangent space, and what is known of the curvature on it."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        model, step, sizes = lagrangian.model, lagrangian.step, lagrangian.sizes
        weak = FIRM * (norm(lagrangian.gradient) + lagrangian.error) + FAINT * lagrangian.force
        slopes = abs(model.A).dot(sizes)
        holds = abs(step.multipliers) * slopes > weak
        holds[: model.equalities] = slopes[: model.equalities] > 0.0
        held = holds.nonzero()[0]
        self.normals = scaled(model.A[held], 1.0 / slopes[held], sizes)
        self.free = abs(step.bound_multipliers) * sizes <= max(weak, FIRM * lagrangian.bounds_error)
        self.project = null_space_projector(self.normals, self.free, _PARALLEL)
        self.gradient = self.project(lagrangian.gradient)

        # Orthonormal rows that span the changes of gradient seen. What is orthogonal to them is
        # conjugate to the `moves` that made them, each of which has unit curvature.
        self.known = np.zeros((0, sizes.size))
        self.moves: list[Array] = []
        self.responses = np.zeros(sizes.size)  # the largest change in each entry of the gradient
        self.stiffest, self.softest = 0.0, inf

    def unknown_part(self, vector: Array) -> Array:
        for _ in range(2):  # the second takes out the rounding of the first
            vector = vector - self.known.dot(vector).dot(self.known)
        return vector

    def unknown_dimension(self) -> int:
        trace = sum(self.project(axis)[i] for i, axis in enumerate(np.eye(self.gradient.size)))
        return round(trace) - len(self.known)

    def generic_direction(self, seed: int, beside: Array | None = None) -> Array | None:
        """One that is unknown, and orthogonal to `beside`. None if there is none."""
        direction = self.unknown_part(self.project(generic_vector(self.gradient.size, seed)))
        if beside is not None:
            direction = direction - beside * dot(beside, direction)
        return direction / length if (length := euclidean(direction)) > _NOTHING else None

    def next_direction(self, seed: int) -> Array | None:
        """An unknown one that leans downhill, and towards the variables that have shown least."""
        if (direction := self.generic_direction(seed)) is None:
            return None
        responses = self.responses + (_NOTHING * largest(self.responses) or 1.0)
        for each in (self.project(generic_vector(responses.size, seed) / responses), self.gradient):
            part = self.unknown_part(self.project(each))  # it may be all rounding, and no tangent
            if (length := euclidean(part)) > _NOTHING * euclidean(each):
                direction += part * (np.copysign(_EMPHASIS, dot(part, direction)) / length)
        return direction / euclidean(direction)

    def remember(self, vector: Array) -> None:
        part = self.unknown_part(self.project(vector))
        if (length := euclidean(part)) > _NOTHING**2 * euclidean(vector):
            self.known = np.concatenate([self.known, part[None] / length])
