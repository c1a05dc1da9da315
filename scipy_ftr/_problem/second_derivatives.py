"""The Lagrangian's Hessian at a point: as given, or on the sparse path from differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._base.arrays import EPS, Array, Indices, Mask, generic_vector
from .._base.assembly import Assembly, Placed
from .._base.kernels import is_finite
from .._base.matrices import Matrix, as_dense, as_sparse, entries, is_sparse
from .._curvature.pattern import Pattern, find_pattern
from .._inputs.hessians import Product
from .._semi.rows import Rows
from .._semi.working_set import WorkingSet
from .model import Model, Point
from .problem import Problem

# Moves, relative to the sizes of the variables: to find the pattern, and then its values. Gradients
# that are themselves differenced need longer ones.
_PATTERN_STEP, _VALUE_STEP = 1e-3, 1e-6
_NOISY_PATTERN_STEP, _NOISY_VALUE_STEP = 2e-2, 5e-4
_SHARE_OF_ROOM, _SHORTEST_STEP = 1e-2, 1e-14
_RESOLVED = 1e-11  # a step, relative to x, that rounding leaves about whole
_ROUNDING = 1e-13  # a relative change in a gradient that may be no more than that


class Weights(NamedTuple):
    """The Lagrangian is objective * f - multipliers . rows, where the rows are a model's."""

    objective: float
    multipliers: Array
    rows: list[Rows]


class SecondDerivatives:
    """What is neither given as a matrix nor covered by a pattern is left out of `at`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._found: Pattern | None = None
        self._semis_curve = any(not semi.spec.linear for semi in problem.semis)
        self._has_operators, self._assembly = False, Assembly()
        self._room: Array | float = np.inf  # to the nearest bound, when there last was any
        hessians = [problem.objective.hess, *(block.hess for block in problem.finite.blocks)]
        self.uses_given = any(hess is not None for hess in hessians)

    @property
    def knows_some(self) -> bool:
        return self.uses_given or (self._found is not None and self._pattern is not None)

    @property
    def _pattern(self) -> Pattern | None:
        """It is of the user's variables, so no basis can use it."""
        return self._found if self._problem.variables.basis is None else None

    @property
    def knows_all(self) -> bool:
        unread = self._has_operators and self._problem.is_sparse
        return self._pattern is not None or not (self._lacks_some() or unread)

    @property
    def needs_multipliers(self) -> bool:
        return self._semis_curve or not all(b.is_linear for b in self._problem.finite.blocks)

    def forget_pattern(self) -> None:
        self._found = None

    def given_matrix(self, model: Model) -> Matrix | None:
        """Return the given Hessians with generic multipliers, to show how full their sum is."""
        return self._given(model.point, _generic_weights(model))[0]

    def at(self, model: Model, weights: Weights, sizes: Array) -> Matrix:
        problem, x, n = self._problem, model.point.x, self._problem.n
        matrix, operators = self._given(model.point, weights)
        parts = [] if matrix is None else [matrix]
        if self._pattern is not None:
            move = problem.variables.inward(x, self._value_steps(x, sizes))
            change = self._change_from(model, weights, operators, sizes)[0]
            products = [change(move * group) for group in self._pattern.groups]
            parts.append(self._pattern.matrix(products, move))
        if not problem.is_sparse:
            if self._pattern is None:
                parts += [np.array([product(v) for v in np.eye(n)]) for product in operators]
            total = sum(map(as_dense, parts[1:]), as_dense(parts[0])) if parts else np.zeros((n, n))
            total = total if is_finite(total) else np.nan_to_num(total, posinf=0, neginf=0)
            return 0.5 * (total + total.T)
        return sum(parts[1:], parts[0]) if parts else csr_array((n, n))

    def find_pattern(self, model: Model, sizes: Array, longest: int) -> None:
        """Find the pattern of the missing Hessians, unless its rows are over `longest`.

        It is sought beside the point, since a start such as all zeros hides entries.
        """
        problem = self._problem
        variables = self._problem.variables
        weights = _generic_weights(model)
        if variables.basis is not None:
            return
        length = _NOISY_PATTERN_STEP if problem.is_differenced else _PATTERN_STEP
        # Not `generic_vector`, whose entries cancel in the integer stencils of a mesh.
        rng = np.random.default_rng(0)
        aside, along = rng.uniform(0.5, 1.0, (2, sizes.size)) * rng.choice([-1, 1], (2, sizes.size))
        for step in (length, 1e-2 * length, 1e-4 * length):  # until the functions are defined
            x = variables.moved(model.point.x, step * sizes * aside)
            move = variables.inward(x, step * sizes * along)
            far = self._model_at(x + move, weights, sizes)
            if far is not None and (base := self._model_at(x, weights, sizes)) is not None:
                break
        else:
            return
        if self._semis_curve:
            moved = (far.A - base.A)[model.point.c.size :]
            self._semis_curve = bool(entries(moved).any())
        change, gradient = self._change_from(
            base, weights, self._given(base.point, weights)[1], sizes
        )
        noise = _ROUNDING * abs(gradient) + self._noise(base, weights, sizes)

        def responds(moved: Mask) -> Mask:
            return ~(abs(change(move * moved)) <= noise)

        self._found = find_pattern(responds, sizes.size, longest)

    def _value_steps(self, x: Array, sizes: Array) -> Array:
        """Shorten the steps just off a bound, which is often a pole, as for a logarithm."""
        if self._problem.is_differenced:
            return _NOISY_VALUE_STEP * sizes
        room = np.minimum(x - self._problem.variables.lb, self._problem.variables.ub - x)
        self._room = np.where(room > 0.0, room, self._room)
        least = np.maximum(_SHORTEST_STEP * sizes, _RESOLVED * abs(x))
        return np.clip(_SHARE_OF_ROOM * self._room, least, _VALUE_STEP * sizes)

    def _lacks_some(self) -> bool:
        return self._semis_curve or self._lacks_objective() or bool(self._lacking_rows().any())

    def _lacks_objective(self) -> bool:
        return not self.uses_given or self._problem.objective.hess is None

    def _lacking_rows(self) -> Mask:
        finite = self._problem.finite
        return finite.by_row(
            [not (b.is_linear or (self.uses_given and b.hess is not None)) for b in finite.blocks]
        )

    def _given(self, point: Point, weights: Weights) -> tuple[Matrix | None, list[Product]]:
        """Return the sum of the given matrices, and the operators, in the free variables."""
        problem, variables = self._problem, self._problem.variables
        if not self.uses_given:
            return None, []
        problem.objective.run_at(full := point.full)
        terms = problem.finite.hessians(full, -weights.multipliers)
        if weights.objective and problem.objective.hess is not None:
            terms.append(problem.objective.hess(full))

        def restricted(product: Product) -> Product:
            def in_solvers_variables(v: Array) -> Array:
                move = np.zeros(full.size)
                move[variables.free] = v if variables.basis is None else variables.basis.matrix @ v
                return variables.restrict(product(move))

            return in_solvers_variables

        operators = [restricted(term) for term in terms if callable(term)]
        self._has_operators |= bool(operators)
        if not (matrices := [term for term in terms if not callable(term)]):
            return None, operators
        if problem.is_sparse and variables.basis is None:
            shape = problem.n, problem.n
            total = self._assembly.matrix(list(map(as_sparse, matrices)), shape, self._place)
            if not is_finite(total.data):
                total.data[~np.isfinite(total.data)] = 0.0
            return total, operators
        if any(map(is_sparse, matrices)):
            matrices = list(map(as_sparse, matrices))
        total = sum(matrices[1:], matrices[0])
        return variables.restrict(variables.restrict(total).T), operators

    def _place(self, part: int, i: Indices, j: Indices) -> list[Placed]:
        """Take the symmetric part, in the free variables."""
        i, j = self._problem.variables.places[i], self._problem.variables.places[j]
        return [Placed(i, j, 0.5), Placed(j, i, 0.5)]

    def _change_from(
        self, base: Model, weights: Weights, operators: list[Product], sizes: Array
    ) -> tuple[Callable[[Array], Array], Array]:
        """Return a function from a move to the change in gradient that no matrix covers."""
        x, finite = base.point.x, base.point.c.size
        objective = weights.objective * self._lacks_objective()
        multipliers = weights.multipliers[:finite] * self._lacking_rows()
        if self._semis_curve:
            multipliers = np.append(multipliers, weights.multipliers[finite:])

        def gradient(model: Model | None) -> Array:
            if model is None:
                return np.full(x.size, np.nan)
            if not multipliers.any():
                return objective * model.g
            padded = np.append(multipliers, np.zeros(model.c.size - multipliers.size))
            return objective * model.g - padded @ model.A

        is_needed = objective or multipliers.any()
        other_rows = self._semis_curve and base.rows is not weights.rows
        start = gradient(self._model_at(x, weights, sizes) if other_rows else base)

        def change(move: Array) -> Array:
            total = sum((product(move) for product in operators), np.zeros(x.size))
            if is_needed:
                total += gradient(self._model_at(x + move, weights, sizes)) - start
            return total

        return change, start

    def _model_at(self, x: Array, weights: Weights, sizes: Array) -> Model | None:
        """All the functions are called in their usual order, on which users' caches rely."""
        problem = self._problem
        point = problem.evaluate(problem.variables.clip(x), scan=False)
        if not point.is_defined():
            return None
        rows = weights.rows if self._semis_curve else []
        return problem.linearize(point, sizes, [WorkingSet(each) for each in rows])

    def _noise(self, model: Model, weights: Weights, sizes: Array) -> Array | float:
        """Return the error that rounding puts into each differenced entry of the gradient."""
        problem, x = self._problem, abs(model.point.x)
        if not problem.is_differenced:
            return 0.0
        slopes = abs(model.A)
        by_row = (abs(model.c) + slopes.dot(x)) * weights.multipliers[: model.c.size]
        sizes_of_terms = by_row @ (slopes > 0.0)
        if not problem.objective.has_gradient:
            sizes_of_terms += abs(model.point.f) + abs(model.g).dot(x) / x.size**0.5
        return 20 * EPS * sizes_of_terms / problem.differences.steps(sizes)


def _generic_weights(model: Model) -> Weights:
    """Each row weighs about as much as f, so that none hides another's entries."""
    slopes = abs(model.A).dot(np.ones(model.g.size))
    level = abs(model.g).max() or 1.0
    multipliers = abs(generic_vector(slopes.size, 5)) * level / np.where(slopes > 1e-8, slopes, 1.0)
    return Weights(1.0, multipliers, model.rows)
