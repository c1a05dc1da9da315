"""Whether the bundle method can take over from a smooth engine, and in what sizes."""

from copy import copy

import numpy as np

from ..._base.arrays import Array
from ..._method.engine import Handover, Iterate
from ..._problem.model import Model
from ..._problem.problem import Problem
from ..._problem.scales import Scales
from .engine import BundleMethod
from .learning import Learner
from .sampling import FIRST_OFFSETS, Sampler

MOST_VARIABLES = 200  # the samples that it takes grow with them, and the calls with their square
_STEEPEST = 10.0  # times its own size, that a function may change over the size of a variable
_SMOOTH_STEPS = 6  # in a row; along a kink, about every other one shows it


def start_bundle(problem: Problem, start: Handover, kink: int, turn: int) -> BundleMethod | None:
    """Start the method, unless the problem is too large or no clean gradient can be had.

    At each `turn` it waits twice as long before it hands back, so that the engines cannot cycle.
    """
    model, scales = start.model, start.scales
    if problem.n > MOST_VARIABLES:
        return None
    was_sparse, differences = problem.is_sparse, copy(problem.differences)
    model = problem.go_dense(model)  # cuts are dense, and so few variables fit
    problem.differences.go_forward()
    sampler = Sampler(problem, _sizes(model, scales, kink), scales)
    if (sample := sampler.beside(model.point.x, FIRST_OFFSETS)) is None:
        problem.is_sparse, problem.differences = was_sparse, differences
        return None
    problem.sharpen_scans()
    learner = Learner(problem, sampler, sample, problem.options.catol)
    iterate = Iterate.first(learner.model_at(model.point), scales, problem.options)
    return BundleMethod(problem, iterate, learner, kink, _SMOOTH_STEPS * 2 ** (turn - 1))


def _sizes(model: Model, scales: Scales, kink: int) -> Array:
    """Return the sizes in use, shortened where the function with the kink is very steep."""
    point, sizes = model.point, scales.sizes(model.point.x)
    slopes = np.vstack([abs(model.g), model.largest_by_group(abs(model.A))])[1 + kink]
    values = abs(np.append(point.f, point.violations))
    values += abs(np.append(scales.first_f, scales.first_values))
    lengths = _STEEPEST * (values[1 + kink] + np.median(slopes * sizes)) / slopes
    return np.where(lengths > 0.0, np.minimum(sizes, lengths), sizes)
