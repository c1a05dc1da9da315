"""Whether a large problem's matrices are stored sparsely."""

import numpy as np

from .._base.arrays import Array
from .._base.matrices import Matrix, entries
from .._problem.model import Model
from .._problem.problem import Problem
from .._problem.second_derivatives import SecondDerivatives

_FILL = 0.1  # the share of its entries up to which a matrix counts as sparse
_MOST_FOR_FULL_MEMORY = 1000  # variables; past this, a limited memory is quicker in all
_LONGEST_ROW = 64  # of a Hessian that is worth estimating


def choose_path(problem: Problem, second: SecondDerivatives, model: Model, sizes: Array) -> Model:
    """Move a large problem to the dense path, if its matrices turn out to be dense."""
    n, given = problem.n, second.given_matrix(model)
    matrices = [model.A] if given is None else [model.A, given]
    may_be_dense = not problem.options.sparse and problem.evaluator.memory.fits_densely(
        n, model.c.size
    )
    if may_be_dense and any(map(_is_full, matrices)):
        return problem.go_dense(model)
    problem.evaluator.memory.require_sparse(sum(map(_count, matrices)), "the derivatives")

    if model.equalities >= n:  # they settle each step, whatever the Hessian
        return model
    has_full_memory = may_be_dense and n <= _MOST_FOR_FULL_MEMORY
    if not (second.knows_all or problem.has_costly_derivatives):
        second.find_pattern(model, sizes, longest_row(n, has_full_memory))
    knows_objective = given is not None and problem.objective.hess is not None
    if has_full_memory and not (second.knows_all or knows_objective):
        return problem.go_dense(model)
    return model


def longest_row(n: int, has_full_memory: bool) -> int:
    """Return the longest row of a Hessian that is worth estimating, given the alternative."""
    return int(min(_FILL * n, _LONGEST_ROW)) if has_full_memory else _LONGEST_ROW


def _is_full(matrix: Matrix) -> bool:
    """Say whether a matrix is dense. A Jacobian may have n / 10 dense rows, and not be."""
    return bool(_count(matrix) > _FILL * matrix.shape[1] * max(matrix.shape))


def _count(matrix: Matrix) -> int:
    return int(np.count_nonzero(entries(matrix)))
