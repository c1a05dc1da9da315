"""Whether the bundle method can take over from a stop of the smooth one, and in what sizes."""

from copy import copy

import numpy as np

from .._base.arrays import Array
from .._default.kink_search import kink_at
from .._default.method import DefaultMethod
from .._method.state import State
from .._step.region import Step
from .learning import Learner
from .method import BundleMethod
from .planner import BundleState, Planner
from .sampling import FIRST_OFFSETS, Sampler

_MOST_VARIABLES = 200  # the samples that it takes grow with them, and the calls with their square
_STEEPEST = 10.0  # times its own size, that a function may change over the size of a variable


def hand_over(method: DefaultMethod, state: State, step: Step) -> State | None:
    """None without a kink or a clean gradient. One that is found is added to `state.kinks`."""
    problem, point = method.problem, state.model.point
    if not state.kinks and (kink := kink_at(problem, state, step)) is not None:
        state.kinks.append(kink)
    if not state.kinks or problem.n > _MOST_VARIABLES or problem.is_sparse:
        return None
    differences = copy(problem.differences)
    problem.differences.go_forward()
    sampler = Sampler(problem, _sizes(state))
    if (sample := sampler.beside(point.x, FIRST_OFFSETS)) is None:
        problem.differences = differences
        return None
    problem.sharpen_scans()
    learner = Learner(problem, sampler, sample, method.options.catol)
    model = learner.model_at(point)
    resumed = BundleState(model, state.h, state.scales, state.hessian, state.filter, radius=1.0)
    resumed.rules = BundleMethod(problem, learner, Planner(learner, method.options, state))
    resumed.kinks = state.kinks[-1:]
    return resumed


def _sizes(state: State) -> Array:
    """The scales' own, but shorter where a function with kinks is very steep."""
    model, scales, point = state.model, state.scales, state.model.point
    slopes = np.vstack([abs(model.g), model.largest_by_group(abs(model.A))])
    sizes = scales.sizes(point.x)
    values = abs(np.append(point.f, point.violations))
    values += abs(np.append(scales.first_f, scales.first_values))
    magnitudes = values + np.median(slopes * sizes, axis=1)
    lengths = (_STEEPEST * magnitudes[:, None] / slopes)[np.add(state.kinks, 1)]
    return np.minimum(sizes, lengths.min(axis=0, where=lengths > 0, initial=np.inf))
