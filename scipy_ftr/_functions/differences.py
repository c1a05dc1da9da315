"""Derivatives by differences, from points that stay inside the bounds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import EPS, Array, Indices, Mask, generic_vector
from .._base.kernels import is_finite, norm, stacked, with_diagonal
from .._base.tolerances import CENTRAL_STEP, FORWARD_STEP
from .._inputs.bounds import Variables
from .._inputs.options import Options

# Takes points as rows, with the fixed variables in, and returns a row of values for each.
Evaluate = Callable[[Array], Array]

_LONGEST = 0.3  # in sizes: past this a difference says nothing of the point itself
_WILD = 1e3  # times a value, or 1: so great a change over a difference step is a failed run
_OTHER_STEPS = (-1.0, 0.7, -0.7)  # multiples of the step, which are tried in turn after a failure
_WORTH_SKIPPING = 10  # variables, so that a check that fails adds a tenth at most
_AT_ONCE = 2**21  # entries in the points, or in the values, of one batch


class Differences:
    """The scheme and the step in use. Both change if they turn out to limit progress."""

    def __init__(self, variables: Variables, options: Options) -> None:
        self.variables = variables
        self.scheme, self._coarseness = options.finite_diff, 1.0
        self._precision = EPS  # of the coarsest function that is differenced
        eps, relative = options.eps, options.finite_diff_rel_step
        self._absolute = None if eps is None else eps[variables.free]
        self._relative: Array | float = CENTRAL_STEP if self.scheme == "3-point" else FORWARD_STEP
        if relative is not None:
            self._relative = relative[variables.free]

    def go_central(self, relative_step: float) -> bool:
        """Use central differences with about this step, and say if that is a change."""
        if (
            self.scheme == "3-point"
            and self._absolute is None
            and norm(np.log(np.atleast_1d(self._relative / relative_step))) < 1.0
        ):
            return False
        self.scheme, self._absolute, self._relative = "3-point", None, relative_step
        return True

    def allow_for_precision(self, precision: float) -> None:
        """Go over to central differences, as forward ones would leave too few digits."""
        if precision > self._precision and self.scheme != "cs":
            self._precision = precision
            self.go_central(CENTRAL_STEP)

    def go_forward(self) -> None:
        """Take the shortest step, which is the least likely to straddle a kink."""
        self.scheme, self._absolute, self._relative = "2-point", None, FORWARD_STEP

    def shorten(self) -> None:
        """Undo any allowance for noise."""
        if self.scheme == "3-point":
            self._relative = np.minimum(self._relative, CENTRAL_STEP)

    def allow_for_rounding(self, coarseness: float) -> None:
        """Lengthen the steps, as x is rounded that many times as coarsely as its sizes are."""
        self._coarseness = max(1.0, coarseness)

    def steps(self, sizes: Array) -> Array:
        if self._absolute is None or self.variables.basis is not None:
            if (rounding := self._precision * self._coarseness) == EPS:
                return self._relative * sizes
            least = rounding ** (1 / 3 if self.scheme == "3-point" else 1 / 2)
            return np.maximum(self._relative, min(least, _LONGEST)) * sizes
        return np.where(self._absolute > 4 * EPS * sizes, self._absolute, FORWARD_STEP * sizes)


@dataclass(slots=True)
class Neighbourhood:
    """A point to be differentiated at. Its stencil is built only if some function needs it."""

    differences: Differences
    x: Array
    sizes: Array
    _stencil: "Stencil | None" = None

    def stencil(self) -> "Stencil":
        if self._stencil is None:
            using = self.differences
            self._stencil = Stencil(using.variables, self.x, using.steps(self.sizes), using.scheme)
        return self._stencil


class Stencil:
    """The points around x at which every function is differenced."""

    def __init__(self, variables: Variables, x: Array, steps: Array, scheme: str) -> None:
        self._variables, self.x, self._steps, self._scheme = variables, x, steps, scheme
        if scheme == "cs":
            self._ends = [x + 1j * steps]
        elif scheme == "2-point":
            self._ends = [variables.clip(x + variables.inward(x, steps))]
        else:
            centred = (x - steps >= variables.lb) & (x + steps <= variables.ub)
            far = variables.inward(x, 2 * steps)
            moves = np.where(centred, steps, far), np.where(centred, -steps, far / 2)
            self._ends = [variables.clip(x + move) for move in moves]
        self._points: Array | None = None  # along all axes, kept for the next function

    def jacobian(self, evaluate: Evaluate, base: Array) -> Array:
        """Return shape (values, free variables), given the values `base` at x."""
        if self.x.size**2 > _AT_ONCE:
            return np.concatenate(list(self.columns(evaluate, base)), axis=1)
        slopes = self.either_side(lambda stencil: stencil._along_all_axes(evaluate, base), base)
        return slopes.T.copy()  # later operations are quicker on contiguous rows

    def jacobian_without(self, idle: Mask, evaluate: Evaluate, base: Array) -> Array:
        """Return the Jacobian, but skip the `idle` variables if one move of all changes nothing."""
        if np.count_nonzero(idle) < _WORTH_SKIPPING or self._scheme == "cs":
            return self.jacobian(evaluate, base)
        move = (self._ends[0] - self.x) * (1.0 + abs(generic_vector(idle.size))) * idle
        there = self._variables.expand(self._variables.clip(self.x + move))
        if (evaluate(there[None]) != base).any():
            return self.jacobian(evaluate, base)
        slopes = np.zeros((base.size, idle.size))
        if (used := (~idle).nonzero()[0]).size:
            slopes[:, used] = np.concatenate(list(self.columns(evaluate, base, used)), axis=1)
        return slopes

    def columns(
        self, evaluate: Evaluate, base: Array, chosen: Indices | None = None
    ) -> Iterator[Array]:
        """Yield the Jacobian in blocks of columns, so that no n by n array of points is needed."""
        n = self.x.size
        count = max(1, _AT_ONCE // max(n, base.size))
        chosen = np.arange(n) if chosen is None else chosen
        for start in range(0, chosen.size, count):
            axes = chosen[start : start + count, None]

            def along_axes(stencil: Stencil, axes: Indices = axes) -> Array:
                return stencil.slopes(stencil.changes(evaluate, base, axes == np.arange(n)), axes)

            yield self.either_side(along_axes, base).T

    def either_side(self, slopes_of: Callable[["Stencil"], Array], base: Array) -> Array:
        """Replace the slopes that a failed run has spoilt, from the other side or another step."""
        slopes, step = slopes_of(self), norm(self._steps)
        if (steepest := norm(slopes.ravel())) * step <= _WILD:
            return slopes
        most = _WILD * max(norm(base), 1.0) / step
        for factor in () if steepest <= most else _OTHER_STEPS:
            others = slopes_of(Stencil(self._variables, self.x, factor * self._steps, "2-point"))
            # A slope that is about as steep by another step is no failure.
            is_spoilt = ~np.isfinite(slopes) | (abs(slopes) > np.maximum(most, _WILD * abs(others)))
            slopes = np.where(is_spoilt, others, slopes)
            if is_finite(slopes) and (norm(slopes.ravel()) <= most or not is_spoilt.any()):
                break
        return slopes

    def changes(self, evaluate: Evaluate, base: Array, moved: Mask) -> Array:
        """Return shape (ends, groups, values). Each row of `moved` is a group of variables."""
        points = np.concatenate([np.where(moved, end, self.x) for end in self._ends])
        change = evaluate(self._variables.expand(points)) - base
        return change.reshape(len(self._ends), len(moved), -1)

    def slopes(self, changes: Array, columns: Any) -> Array:
        """Divide the `changes` at each end by the moves of the variables that `columns` picks."""
        if self._scheme == "cs":
            return changes[0].imag / self._steps[columns]
        a = (self._ends[0] - self.x)[columns]  # the moves, as rounding leaves them
        if self._scheme == "2-point":
            return changes[0] / a
        b = (self._ends[1] - self.x)[columns]
        return (changes[0] * (b / a) - changes[1] * (a / b)) / (b - a)

    def _along_all_axes(self, evaluate: Evaluate, base: Array) -> Array:
        if self._points is None:
            copies = self.x[None].repeat(self.x.size, 0).astype(self._ends[0].dtype, copy=False)
            points = stacked([with_diagonal(copies, end) for end in self._ends])
            self._points = self._variables.expand(points)
        change = evaluate(self._points) - base
        return self.slopes(change.reshape(len(self._ends), self.x.size, -1), np.s_[:, None])
