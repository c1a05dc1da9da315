"""What a subproblem is given and what it returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Indices
from .._base.kernels import MINUS_ONE, ONE, is_nonzero
from .._base.matrices import Matrix

LEAST_CURVATURE = 1e-9  # relative to the gradient; the QP backends fail on less


class Linearization(NamedTuple):
    """Rows c + A d, of which the first `equalities` must be 0 and the rest >= 0."""

    g: Array
    c: Array
    A: Matrix
    equalities: int


@dataclass(slots=True)
class Step:
    """Inside the region, g + Hd = A'multipliers + bound_multipliers.

    If the step is `relaxed`, the rows could not all be met, and the multipliers are those of
    minimising the violation.
    """

    d: Array
    multipliers: Array
    bound_multipliers: Array
    relaxed: bool
    qp_rows: int


@dataclass(slots=True)
class PrintedStep(Step):
    """A solution of the paper's subproblem, which also has z and a row for the objective."""

    z: float
    objective_multiplier: float


class Region:
    """The steps d = width * u with |u| <= 1, and with lower <= d <= upper if there are `bounds`."""

    def __init__(self, width: Array, bounds: tuple[Array, Array] | None) -> None:
        self.width, self.bounds = width, bounds
        if bounds is None:
            self.ub = width / width
            self.lb = -self.ub
        else:
            self.lb = np.maximum(bounds[0] / width, MINUS_ONE)
            self.ub = np.minimum(bounds[1] / width, ONE)

    def only(self, variables: Indices) -> "Region":
        bounds = self.bounds and (self.bounds[0][variables], self.bounds[1][variables])
        return Region(self.width[variables], bounds)

    def unscale(self, u: Array, z_box: Array, unit: float) -> tuple[Array, Array]:
        """Return the step and the multipliers of the bounds, but none of the trust region."""
        d = u * self.width
        if self.bounds is None or not is_nonzero(z_box):
            return d, np.zeros(d.size)
        gaps = np.where(np.signbit(z_box), *self.bounds) / self.width - u
        multipliers = -unit * (z_box / self.width)
        multipliers[abs(gaps) >= 1e-7] = 0.0
        return d, multipliers


def violations_of(c: Array, equalities: int) -> Array:
    if equalities == c.size:
        return abs(c)
    violations = -c
    if equalities:
        violations[:equalities] = abs(c[:equalities])
    return violations
