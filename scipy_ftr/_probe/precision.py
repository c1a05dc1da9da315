"""Finding from a few generic samples that a function is rounded."""

from .._base.arrays import generic_vector
from .._problem.model import Model
from .._problem.problem import Problem
from .._problem.scales import guessed_lengths
from .sites import ModelProbe

# In sizes. These change a value of three digits, though two of them may change it alike.
_LENGTHS = (0.01, 0.02, 0.04, 0.1, 0.07, 0.15, 0.2, 0.3)
_FEWEST = 4  # samples, so that the values do not all end in a 0


def reveals_rounding(problem: Problem, model: Model, is_start: bool) -> bool:
    """Sample the differenced functions that have shown only round values, and say if one is coarse.

    That is worth its calls only if a difference is 0, as the step may have been too short. After
    the start, a function that has never changed is taken for a constant.
    """
    suspects = [
        each
        for each in problem.rounding.differenced
        if not (each.is_settled or each.is_coarse) and (is_start or each.has_varied)
    ]
    if not suspects or (model.g.all() and abs(model.A).dot(abs(model.g)).all()):
        return False
    probe = ModelProbe(problem, model)
    sizes = guessed_lengths(problem.variables).sizes(probe.x)
    for each in suspects:
        each.forget_values()
    for seed, length in enumerate(_LENGTHS):
        probe.change(probe.inward(length * sizes * generic_vector(sizes.size, seed)))
        suspects = [each for each in suspects if not each.is_settled]
        if not suspects or (seed and not any(each.has_varied for each in suspects)):
            return False
        if seed + 1 >= _FEWEST and all(each.can_conclude for each in suspects):
            break
    for each in suspects:
        each.conclude()
    problem.rounding.allow_for(problem.differences)
    return any(each.is_coarse for each in suspects)
