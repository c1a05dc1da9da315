"""The covariance of a fit's parameters, within the constraints that are active."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Mask
from .._base.kernels import largest, row_lengths, singular_triplets
from .._base.matrices import as_dense
from .._base.tolerances import CLEAR, LONG_SUM_ROUNDING, VISIBLE
from .._functions.objective import Residuals
from .._problem.model import Model
from .._problem.problem import Problem
from .._step.region import Step

_SAME = 1e-3  # active rows that differ by less, as beside one point of contact, count as one
_INVOLVED = 1e-3  # the share of a direction that the data miss, from which a parameter is in it


class Covariance(NamedTuple):
    unscaled: Array  # for residuals of unit variance, and inf where a parameter is not identified
    unidentified: Mask
    freedom: int  # the residuals, less the directions that are free and that the data determine

    def scaled(self, cost: float) -> Array:
        """Take the variance of the residuals from the cost."""
        if self.freedom <= 0:
            return np.full(self.unscaled.shape, np.inf)
        return np.where(
            np.isinf(self.unscaled), np.inf, self.unscaled * (2.0 * cost / self.freedom)
        )


def covariance(
    problem: Problem, model: Model, step: Step, fit: Residuals, sizes: Array
) -> Covariance:
    """Return Z inv(Z'J'JZ) Z' in the user's x, for the directions Z that are left free."""
    R, n, error = fit.factor(), problem.n, LONG_SUM_ROUNDING
    if problem.objective.has_gradient or problem.differences.scheme == "cs":
        sizes = np.where(lengths := row_lengths(R.T), 1.0 / lengths, 1.0)
    else:  # a difference is good to about its step, or to the square of that if it is central
        power = 1 if problem.differences.scheme == "2-point" else 2
        error = largest(problem.differences.steps(sizes) / sizes) ** power
    _, values, directions = singular_triplets(np.pad(R * sizes, ((0, n - len(R)), (0, 0))))
    margin = VISIBLE if problem.rounding.is_coarse else CLEAR  # a known rounding needs less
    least = margin * error * (values[0] or 1.0)
    # In these axes the data weigh 1, or next to nothing.
    axes = directions.T / np.maximum(values, least)

    is_active = step.multipliers != 0.0
    is_active[: model.equalities] = True
    normals = np.vstack(
        [as_dense(model.A[is_active]) * sizes, np.eye(n)[step.bound_multipliers != 0.0]]
    )
    free = _null_space(normals @ axes)
    weights, turn = np.zeros(0), np.zeros((0, 0))
    if free.size:
        _, weights, turn = singular_triplets(np.minimum(values / least, 1.0)[:, None] * free)
    moves, is_known = axes @ free @ turn.T, weights > 1.0 / 2.0
    missed = moves[:, ~is_known] / row_lengths(moves[:, ~is_known].T)

    variables, total = problem.variables, problem.variables.total
    known, unidentified = np.zeros((total, np.count_nonzero(is_known))), np.zeros(total, bool)
    known[variables.free] = sizes[:, None] * moves[:, is_known] / weights[is_known]
    known[variables.free[step.bound_multipliers != 0.0]] = 0.0
    # A size can be far too short, so a share also counts by its effect on the residuals.
    effects = (shares := row_lengths(missed)) * row_lengths((R * sizes).T)
    is_felt = effects > max(_INVOLVED * largest(effects), CLEAR * least)
    unidentified[variables.free] = (shares > _INVOLVED) | is_felt
    matrix = known @ known.T
    matrix[unidentified] = matrix[:, unidentified] = np.inf
    return Covariance(matrix, unidentified, fit.values.size - known.shape[1])


def _null_space(rows: Array) -> Array:
    if not (rows := rows[rows.any(axis=1)]).size:
        return np.eye(rows.shape[1])
    _, values, directions = singular_triplets(
        rows / row_lengths(rows)[:, None], len(rows) < rows.shape[1]
    )
    return directions[np.count_nonzero(values > _SAME) :].T
