"""A semi-infinite constraint's `jac`, which may return sparse matrices."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._base.arrays import Array, Indices, real_array
from .._base.matrices import Matrix, as_sparse, real_matrix, stacked_rows
from .._evaluator.evaluator import Evaluator
from .._inputs.semi_infinite import Spec, Vectorized
from .function import IndexedFunction
from .simulator import Span

# Indexes an array of (outputs, w), to give one entry for each row.
Pick = tuple[int, slice] | tuple[Indices, Indices]


class GivenJacobian:
    """A sparse Jacobian has shape (m, n), or for k outputs is k of those, listed or stacked.

    How to call it is learnt on a few w, for which it is made dense.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        spec: Spec,
        fun: IndexedFunction,
        x: Array,
        w: Array,
        span: Span | None,
    ) -> None:
        assert spec.jac is not None
        self._outputs, self._what = fun.outputs, f"The Jacobian of {spec.name}"
        self._returns_sparse = False
        self._sparse = evaluator.wrap(spec.jac, spec.args, self._what, stacked_sparse)
        dense = evaluator.wrap(spec.jac, spec.args, self._what, self._made_dense)
        vectorized: Vectorized = "grid" if fun.grid else spec.vectorized
        span = span if fun.grid else None
        self.dense = IndexedFunction(
            dense, vectorized, x, w, evaluator.map, (x.size,), span, evaluator.batch_size
        )
        self.dense.grid, self._sparse.w_axis = fun.grid, -2
        self._is_batched = evaluator.batch_size is not None
        if self.dense.outputs != fun.outputs:
            raise ValueError(
                f"The shape of the Jacobian of {spec.name} is that of {self.dense.outputs} "
                f"constraints, but fun returns {fun.outputs}; they must agree."
            )

    @property
    def is_sparse(self) -> bool:
        return self._returns_sparse and self.dense.grid is None and not self._is_batched

    def rows(self, x: Array, w: Array, pick: Pick) -> Matrix:
        if not self.is_sparse:
            return self.dense(x, w)[pick]
        k, m = self._outputs, w.shape[-1]
        output, at = pick[0], np.arange(m)[pick[1]]
        if self.dense.takes_arrays:
            matrix, row = as_sparse(self._sparse.call(x, w.copy())), output * m + at
        else:
            calls = [self._sparse.call(x, one) for one in self.dense.one_by_one(w)]
            matrix, row = as_sparse(stacked_rows(calls)), at * k + output
        if matrix.shape != (k * m, x.size):
            raise ValueError(
                f"{self._what} is sparse, of shape {matrix.shape} for m = {m} values of w. It "
                f"needs {(k * m, x.size)}: m rows for each value of fun."
            )
        return matrix if k == 1 and isinstance(pick[1], slice) else matrix[row]

    def _made_dense(self, value: Any, what: str) -> Array:
        if not has_sparse(value):
            return real_array(value, what)
        self._returns_sparse, dense = True, stacked_sparse(value, what).toarray()
        if self._outputs == 1 or len(dense) % self._outputs:
            return dense
        return dense.reshape(self._outputs, -1, dense.shape[1])


def has_sparse(value: Any) -> bool:
    return issparse(value) or (isinstance(value, list | tuple) and any(map(issparse, value)))


def stacked_sparse(value: Any, what: str) -> Matrix:
    blocks = value if isinstance(value, list | tuple) else [value]
    matrices = [real_matrix(block, what) for block in blocks]
    return as_sparse(stacked_rows([each.reshape(-1, each.shape[-1]) for each in matrices]))
