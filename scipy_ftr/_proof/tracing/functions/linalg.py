"""Determinants and linear systems of small matrices, by minors, so that no pivot can vanish."""

from functools import cache, partial
from typing import Any

import numpy as np

from ...formula import Unsupported
from ..elementwise import Number, as_complex, parts
from ..memory import Items
from ..run import Run
from ..stand_in import constant, each, lift, wrap
from .arguments import Rule, items_as

MAX_MINORS = 3000  # a full 10 by 10 system needs about 2,000


class _Minors:
    """It gives the determinant of any n columns of a matrix with n rows.

    Each is expanded along its first row, and all share their smaller minors.
    """

    def __init__(self, matrix: Items) -> None:
        self._rows = matrix.tolist()
        self._entries = [part for entry in matrix.flat for part in parts(entry)]
        zero = self._entries[0].formula.constant(0)
        self._zero: Any = zero if len(self._entries) == matrix.size else as_complex(zero)
        self._minor = cache(self._expand)

    def of(self, columns: tuple[int, ...]) -> Any:
        """Undefined wherever an entry is, even one that only meets zeros."""
        guard = self._entries[0].formula.constant(0).if_defined(*self._entries)
        return self._minor(columns) + (
            guard if type(self._zero) is type(guard) else as_complex(guard)
        )

    def _expand(self, columns: tuple[int, ...]) -> Any:
        """Expand the determinant of these columns, with as many of the last rows."""
        if self._minor.cache_info().currsize > MAX_MINORS:
            raise Unsupported("a matrix of more than about 10 rows; use its modal form")
        row = self._rows[-len(columns)]
        if len(columns) == 1:
            return row[columns[0]]
        total = self._zero
        for i, column in enumerate(columns):
            if not all(part.equals(0) for part in parts(row[column])):
                term = row[column] * self._minor(columns[:i] + columns[i + 1 :])
                total = total - term if i % 2 else total + term
        return total


def _determinant(matrix: Items) -> Number:
    return _Minors(matrix).of(tuple(range(len(matrix))))


def _solution(matrix: Items, right: Items) -> Items:
    """Solve ``matrix @ solution = right`` by Cramer's rule; `right` has shape (n, k)."""
    n = len(matrix)
    minors, columns = _Minors(np.hstack([matrix, right])), tuple(range(n))
    whole, result = minors.of(columns), np.empty(right.shape, object)
    for i, k in np.ndindex(right.shape):
        part = minors.of((*columns[:i], *columns[i + 1 :], n + k))
        result[i, k] = (-part if (n - 1 - i) % 2 else part) / whole
    return result


def _det(run: Run, a: Any) -> Any:
    items, model = lift(run, a)
    model = run.on_models(np.linalg.det, model)
    result = np.empty(np.shape(model), object)
    for index in np.ndindex(result.shape):
        result[index] = _determinant(items[index])
    return wrap(run, result, model)


def _solve(run: Run, a: Any, b: Any) -> Any:
    matrix, right = lift(run, a), lift(run, b)
    model = run.on_models(np.linalg.solve, matrix.model, right.model)
    is_vector = right.items.ndim == 1 or model.ndim < matrix.items.ndim
    columns = items_as(right, model)
    solved = _solutions(run, items_as(matrix, model), columns[..., None] if is_vector else columns)
    return wrap(run, solved[..., 0] if is_vector else solved, model)


def _inv(run: Run, a: Any) -> Any:
    matrix = lift(run, a)
    model = run.on_models(np.linalg.inv, matrix.model)
    identity = each(partial(constant, run), np.eye(model.shape[-1], dtype=model.dtype))
    return wrap(run, _solutions(run, matrix.items, identity), model)


def _solutions(run: Run, matrices: Items, rights: Items) -> Items:
    stack = np.broadcast_shapes(matrices.shape[:-2], rights.shape[:-2])
    matrices, rights = (np.broadcast_to(a, stack + a.shape[-2:]) for a in (matrices, rights))
    result = np.empty(rights.shape, object)
    for index in np.ndindex(stack):
        result[index] = _solution(matrices[index], rights[index])
    run.required += [parts(item)[0] for item in result[..., :1, :1].flat]  # or LinAlgError
    return result


RULES: dict[Any, Rule] = {np.linalg.det: _det, np.linalg.inv: _inv, np.linalg.solve: _solve}
