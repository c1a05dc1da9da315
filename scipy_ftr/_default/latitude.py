"""More room, in relaxed steps, for the variables in which the rows have proved linear.

The radius is small for the sake of the others, and would make these crawl.
"""

import numpy as np

from .._method.state import State
from .._problem.model import Model
from .._step.region import Step

_LATITUDE = 100.0  # times the radius
_TELLING = 1e-3  # a move, in sizes, over which a column that is not constant must change


def note_latitude(state: State, model: Model, step: Step, accuracy: float) -> None:
    """After the step that led to `model`, whose Jacobian has that relative `accuracy`."""
    last = state.model
    if not step.relaxed or model.rows:
        state.latitude, state.is_curved = 1.0, False
        return
    ones = np.ones(model.c.size)
    state.is_curved |= ones @ abs(model.A - last.A) > accuracy * (ones @ abs(model.A))
    has_moved = abs(model.point.x - last.point.x) > _TELLING * state.scales.x
    if np.any(state.is_curved):
        is_linear = (has_moved | (state.latitude > 1.0)) & ~state.is_curved
        state.latitude = np.where(is_linear, _LATITUDE, 1.0)
