"""The barrier parameter, chosen anew at each point by Mehrotra's predictor and corrector."""

from ..._base.arrays import Array
from ..._base.kernels import dot
from .interior import Direction, Interior

FIRST_BARRIER = 0.1  # in units of f, as in IPOPT
_KEPT = 0.03  # the least share of the mean product, until that is small
_SUPERLINEAR = 0.3  # the power of the mean product that the share is from then on
# The barrier stays above the gain in sight, or the point would jam against the boundary on its way
# there. Without convexity, a step shows only a small part of that gain.
_HIDDEN_GAIN = 10.0
_LOWER, _HIGHER = 0.8, 3.0  # a lesser change is not worth emptying the filter for
_BLOCKED = 0.1  # the product of its lengths, below which the predictor's second order means little


def adapted(
    interior: Interior, gradient: Array, c: Array, barrier: float, least: float
) -> tuple[float, Direction]:
    """Set the barrier by how far a step without one gets, and correct for that step's products."""
    gaps, duals, unit = interior.gaps, interior.duals, interior.units.f
    if not gaps.size:
        return barrier, interior.direction(gradient, c, interior.centre(barrier))
    affine = interior.direction(gradient, c, 0.0 * gaps, is_rough=True)
    (primal, dual), mean = interior.reach(affine), dot(gaps, duals) / gaps.size
    left = dot(gaps + primal * affine.gaps, duals + dual * affine.duals) / gaps.size
    probed = min(left / mean, 1.0) ** 3 * mean
    gain = abs(dot(gradient - interior.on_variables(duals), affine.x)) / gaps.size
    gain *= _HIDDEN_GAIN if interior.system.shift else 1.0
    wanted = max(least, probed, gain, min(_KEPT, (mean / unit) ** _SUPERLINEAR) * mean)
    if wanted < _LOWER * barrier or wanted == least:
        barrier = wanted
    elif probed > _HIGHER * barrier:
        barrier = min(probed, FIRST_BARRIER * unit)
    second_order = min(1.0, primal * dual / _BLOCKED) * affine.gaps * affine.duals
    return barrier, interior.direction(gradient, c, interior.centre(barrier) - second_order)
