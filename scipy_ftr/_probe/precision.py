"""Finding from a few generic samples that a function is rounded."""

from .._base.arrays import generic_vector
from .._problem.model import Model
from .._problem.problem import Problem
from .._problem.scales import guessed_lengths
from .sites import ModelProbe

_LENGTHS = (0.01, 0.02, 0.04, 0.1)  # in sizes: these change a value of three digits


def reveals_rounding(problem: Problem, model: Model) -> bool:
    """Sample the differenced functions that have shown only round values, and say if one is coarse.

    That is worth its calls only if a difference is 0, as the step may have been too short.
    """
    unsettled = [each for each in problem.rounding.differenced if not each.is_settled]
    if not unsettled or (model.g.all() and abs(model.A).dot(abs(model.g)).all()):
        return False
    probe = ModelProbe(problem, model)
    sizes = guessed_lengths(problem.variables).sizes(probe.x)
    for each in unsettled:
        each.forget_values()
    for seed, length in enumerate(_LENGTHS):
        probe.change(probe.inward(length * sizes * generic_vector(sizes.size, seed)))
        unsettled = [each for each in unsettled if not each.is_settled]
        if not unsettled or (seed and not any(each.has_varied for each in unsettled)):
            return False
    for each in unsettled:
        each.conclude()
    return any(each.is_coarse for each in unsettled)
