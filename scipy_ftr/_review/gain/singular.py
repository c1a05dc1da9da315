"""The gain beside a bound at which a function is singular, as x log x is at 0.

The curvature there is vast but does not last, so no quadratic shows what a longer move gains.
"""

import numpy as np

from ..._base.tolerances import CLEAR, FIRM
from ..._problem.scales import guessed_lengths
from .descent import Lower
from .lagrangian import Lagrangian


def off_singular_bounds(lagrangian: Lagrangian, noise: float) -> Lower:
    """Take each variable whose size such a bound has cut short ever further, while that gains."""
    tangents, sizes = lagrangian.tangents, lagrangian.sizes
    guess = guessed_lengths(lagrangian.problem.variables).floor / sizes
    room = np.minimum(tangents.below, tangents.above)
    lowest, error = Lower(), CLEAR * noise
    for i in ((room > 0.0) & (FIRM * room < 1.0) & (guess > FIRM)).nonzero()[0]:
        axis = tangents.project(tangents.inward * (np.arange(sizes.size) == i))
        start, length = 0.0 if lowest.move is None else lowest.move, 1.0
        while length < guess[i] and tangents.room(move := start + length * axis) > 1.0:
            gain = -lagrangian.change(move) - error
            if not (gain > lowest.gain - 2.0 * error and lagrangian.is_near_the_rows(move)):
                break
            lowest = Lower(gain, move) if gain > lowest.gain else lowest
            length *= CLEAR
    return lowest
