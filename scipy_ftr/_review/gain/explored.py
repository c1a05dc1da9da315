"""What the run's last steps show of the curvature, at no cost in calls."""

from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Array
from ..._base.kernels import largest, row_lengths, singular_triplets, smallest
from .lagrangian import ABOVE_NOISE, FAINT, FIRM, Lagrangian
from .tangents import Tangents

SPREAD = 1e-3  # the least curvature, relative to the largest, that steps can vouch for
_NEARBY = 1.0  # in sizes: a step from further off says little of the curvature here
_LOW = 0.1  # of the size of f: so does one that came down from higher, should the sizes be too long
_SHARE = 0.3  # of the tolerance; a direction whose bound is higher is probed instead


def explored_gain(
    lagrangian: Lagrangian,
    tangents: Tangents,
    secants: Sequence[tuple[Array, Array]],
    tolerance: float,
) -> float:
    """A bound along the directions that the steps vouch for, which become known.

    For m steps S of unit length, each singular value of HS is at most sqrt(m) times that of H.
    """
    steps, changes = map(np.array, zip(*reversed(secants), strict=True))
    steps, changes = steps / lagrangian.sizes, changes * lagrangian.sizes
    lengths, signals = row_lengths(steps), row_lengths(changes)
    useful = abs(steps.cumsum(axis=0)).max(axis=1) <= _NEARBY
    useful &= abs((steps * changes).sum(axis=1)).cumsum() <= _LOW * lagrangian.size
    useful &= signals > ABOVE_NOISE * lagrangian.error + FAINT * lagrangian.force
    lengths = lengths[useful]
    stiffest = largest(signals[useful] / lengths)
    if not 0.0 < stiffest <= lagrangian.plausible_curvature:
        return 0.0

    count, products = lengths.size, changes[useful] / lengths[:, None]
    tangent = np.array([tangents.project(product) for product in products])
    shares, curvatures, directions = singular_triplets(tangent)
    errors = FIRM * lagrangian.error / lengths
    curvatures = (curvatures - errors.dot(abs(shares))) / count**0.5
    moves = shares.T @ (steps[useful] / lengths[:, None])
    gains = (abs(directions.dot(tangents.gradient)) + lagrangian.error) ** 2 / (2.0 * curvatures)

    vouched = (curvatures > SPREAD * max(stiffest, lagrangian.force)) & (gains < _SHARE * tolerance)
    vouched &= (moves * directions).sum(axis=1) > 0.0  # a singular value has no sign
    tangents.known, tangents.responses = directions[vouched], abs(products).max(axis=0)
    tangents.moves = list(moves[vouched] / np.sqrt(count * curvatures[vouched, None]))
    tangents.stiffest, tangents.softest = stiffest, smallest(curvatures[vouched])
    return float(gains[vouched].sum())
