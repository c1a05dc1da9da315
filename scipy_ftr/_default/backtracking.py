"""Shortening a rejected step along its line, on the sparse path.

With thousands of variables, a smaller box clips a step into a ragged one, or makes its QP
infeasible. A share of the step is smooth, lessens all violations in proportion, and needs no QP.
"""

from dataclasses import replace

import numpy as np

from .._method.state import State, Trial
from .._problem.problem import Problem
from .._step.region import Step
from .acceptance import judge

_SHARES = 0.5 ** np.arange(1, 6)  # a smaller one takes too little off h to pass the filter


def backtrack(problem: Problem, state: State, step: Step, rho0: float) -> Trial | None:
    """The first share of the step that is accepted."""
    for share in _SHARES.tolist():
        part = replace(step, d=share * step.d)
        point = problem.evaluate(problem.variables.clip(state.model.point.x + part.d))
        if (trial := judge(state, point, part, part, rho0)).kind is not None:
            return replace(trial, share=share)
    return None
