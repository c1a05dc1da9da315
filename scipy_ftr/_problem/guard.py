"""Inequalities outside which the objective is never called, as it may have no value there."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from .._base.arrays import EPS, Array, Indices, Mask
from .._base.kernels import is_finite, largest, norm, smallest
from .._base.matrices import Matrix, Quadratic, diagonal_matrix, is_sparse
from .._functions.finite import FiniteConstraints
from .._inputs.bounds import Variables
from .._step.qp import Chain
from .._step.region import Linearization, Region
from .._step.subproblem import exact_step

_ROUNDS = 8
_OVERSHOOT = 0.1  # of a violation, at first; it vanishes with the square of the step
_LEAST_BEND = 1e-2  # of a row over a size, beside its slope; the rounds raise it to over 100
_REACHES = (1e2, 1e5)  # times the shortest move that could mend the worst row alone


class Linear(NamedTuple):
    """The finite rows and their Jacobian at the last model's point."""

    x: Array
    c: Array
    A: Matrix
    sizes: Array

    def predict(self, x: Array) -> tuple[Array, Array]:
        """Return the rows at another point, and how much so long a move could change each."""
        move = x - self.x
        return self.c + self.A.dot(move), abs(self.A).dot(self.sizes) * norm(move / self.sizes)


class Guard:
    """The `kept` rows are those of the finite constraints that the objective needs to hold."""

    def __init__(
        self, finite: FiniteConstraints, variables: Variables, chain: Chain, kept: Mask
    ) -> None:
        self._finite, self._variables, self._chain, self.kept = finite, variables, chain, kept
        self._last: tuple[bytes, list[Array]] = b"", []
        self._jacobian: Matrix | None = None
        self._sizes = np.ones(variables.free.size)

    @classmethod
    def as_asked(cls, finite: FiniteConstraints, variables: Variables, chain: Chain) -> "Guard":
        """Keep the constraints that have `keep_feasible`, if the start meets them."""
        guard = cls(finite, variables, chain, np.zeros(0, bool))
        outputs = guard.outputs(variables.expand(variables.start))
        c, guard.kept = finite.rows(outputs), np.zeros(finite.size, bool)
        for block, output in zip(finite.blocks, outputs, strict=True):
            if block.keep_feasible is None:
                continue
            if block.keep_feasible.size not in (1, output.size):
                raise ValueError(
                    f"keep_feasible of {block.name} has {block.keep_feasible.size} entries; give "
                    f"one for all, or one for each of its {output.size} values."
                )
            flags = [
                np.broadcast_to(block.keep_feasible if other is block else False, values.shape)
                for other, values in zip(finite.blocks, outputs, strict=True)
            ]
            rows = finite.rows_of_outputs(flags)
            rows[: finite.equalities] = False
            if (c[rows] >= 0.0).all():
                guard.kept |= rows
            else:
                message = f"x0 violates {block.name}, so ftr ignores its keep_feasible."
                warnings.warn(message, OptimizeWarning, stacklevel=5)
        return guard

    def outputs(self, full: Array) -> list[Array]:
        """Evaluate the finite constraints, once for each point however often it is asked for."""
        if (key := full.tobytes()) != self._last[0]:
            self._last = key, self._finite.outputs(full)
        return self._last[1]

    def admits(self, full: Array) -> bool:
        return smallest(self._rows(full.real)[self.kept]) >= 0.0

    def note_jacobian(self, linear: Linear) -> None:
        self._linear, self._jacobian, self._sizes = linear, linear.A, linear.sizes

    def inside(self, x: Array, clearance: Array | None = None) -> Array:
        """Return a point near x that is admitted, if the last Jacobian leads to one; otherwise x.

        With a `clearance`, a move of any one variable by that much leaves it admitted.
        """
        if (A := self._jacobian) is None:
            return x
        variables, kept, moved = self._variables, self.kept.nonzero()[0], x
        normals = abs(A[kept])
        wanted = 0.0 if clearance is None else normals.dot(clearance)
        rounding = EPS * normals.dot(abs(x) + self._sizes)
        for attempt in range(_ROUNDS):
            c = self._rows(variables.expand(moved))[kept] - wanted
            if smallest(c) >= 0.0:
                return moved
            if not is_finite(c):  # the rows fail with the objective, so their bend is guessed
                predicted, reach = self._linear.predict(moved)
                bend = _LEAST_BEND * 4.0**attempt * reach * norm((x - self._linear.x) / self._sizes)
                c = (predicted - bend)[kept] - wanted
                c = np.where(predicted[kept] <= 0.5 * reach[kept], np.minimum(c, -bend[kept]), c)
            margin = 2.0**attempt * (rounding + _OVERSHOOT * np.maximum(-c, 0.0))
            held = 0 if clearance is not None else self._finite.equalities
            rows = np.append(np.arange(held), kept)
            if (
                move := self._move(moved, rows, np.append(np.zeros(held), c - margin), held)
            ) is None:
                break
            moved = variables.clip(moved + move)
        return x

    def _move(self, x: Array, rows: Indices, c: Array, equalities: int) -> Array | None:
        """Return the shortest move that makes those rows' linear model >= 0, or keeps it at 0."""
        assert self._jacobian is not None
        A, sizes, variables = self._jacobian[rows], self._sizes, self._variables
        slopes = abs(A).dot(sizes)
        if not 0.0 < (shortest := largest(np.where(c < 0.0, -c / slopes, 0.0))) < np.inf:
            return None
        H = Quadratic(diagonal_matrix(sizes**-2.0)) if is_sparse(A) else np.diag(sizes**-2.0)
        linearization = Linearization(np.zeros(x.size), c, A, equalities)
        for reach in _REACHES:
            region = Region(reach * shortest * sizes, (variables.lb - x, variables.ub - x))
            weights = np.where(slopes > 0.0, slopes, 1.0)
            if step := exact_step(linearization, H, region, weights, self._chain, 1e-6):
                return step.d
        return None

    def _rows(self, full: Array) -> Array:
        return self._finite.rows(self.outputs(full))
