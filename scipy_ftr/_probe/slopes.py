"""Evidence from the values that a given derivative is wrong."""

import numpy as np

from .._base.arrays import generic_vector
from .._base.tolerances import CENTRAL_STEP, CLEAR, FIRM
from .._problem.scales import Scales
from .kinks import group_of
from .sites import ModelProbe

_WRONG = 1e-4  # of a slope's terms: a far larger error than that of a difference


def belied_derivative(probe: ModelProbe, scales: Scales) -> int | None:
    """Return a function whose slope differs from the model's alike over two lengths."""
    model, sizes = probe.model, scales.sizes(probe.x)
    move = 0.5 * probe.inward(2.0 * FIRM * CENTRAL_STEP * sizes * generic_vector(sizes.size, 4))
    slopes = probe.response(np.outer(move, [1.0, 1.0 / FIRM])).first * [1.0, FIRM]
    errors = abs(slopes[:, 0] - model.linear_change(move))
    terms = np.append(abs(model.g).dot(abs(move)), abs(model.A).dot(abs(move)))
    doubt = CLEAR * (abs(slopes[:, 0] - slopes[:, 1]) + probe.rounding(scales)) + _WRONG * terms
    is_wrong = errors > doubt
    return group_of(model, int(is_wrong.argmax())) if is_wrong.any() else None
