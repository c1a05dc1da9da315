"""Checking, with one call, that a stored Jacobian still holds. Differences would need n."""

from .._base.arrays import EPS, Array, Indices, generic_vector
from .._base.kernels import largest
from .differences import Neighbourhood

WORTH_REUSING = 3  # variables from which the check is cheaper than the differences
CHECK_STEP = 1e-4  # relative to the sizes of the variables
TOLERANCE = 3e-7  # forward differences are about this accurate


def beside(around: Neighbourhood, step: float) -> Array:
    """Return a point that differs in every variable, so that no column goes unchecked."""
    move = step * (around.sizes * generic_vector(around.x.size))
    return around.differences.variables.moved(around.x, move)


def misfits(
    jacobian: Array, values: Array, x: Array, move: Array, moved: Array, tolerance: float
) -> Indices:
    """Return the rows that fail to predict how `values` at x become `moved` at x + move."""
    slopes = abs(jacobian)
    size, rounding = slopes.dot(abs(move)), slopes.dot(abs(x)) + abs(values)
    allowed = tolerance * (size + 1e-3 * largest(size)) + 100 * EPS * rounding
    return (~(abs(moved - values - jacobian.dot(move)) <= allowed)).nonzero()[0]
