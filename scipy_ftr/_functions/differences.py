"""Derivatives by differences, from points that stay inside the bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import EPS, Array
from .._base.kernels import is_finite, norm, with_diagonal
from .._inputs.bounds import Variables
from .._inputs.options import Options

# Takes points as rows, with the fixed variables in, and returns a row of values for each.
Evaluate = Callable[[Array], Array]

FORWARD_STEP = EPS**0.5
CENTRAL_STEP = EPS ** (1 / 3)


class Differences:
    """The scheme and the step in use. Both change if they turn out to limit progress."""

    def __init__(self, variables: Variables, options: Options) -> None:
        self.variables = variables
        self.scheme = options.finite_diff
        eps, relative = options.eps, options.finite_diff_rel_step
        self._absolute = None if eps is None else eps[variables.free]
        self._relative: Array | float = CENTRAL_STEP if self.scheme == "3-point" else FORWARD_STEP
        if relative is not None:
            self._relative = relative[variables.free]

    def go_central(self, relative_step: float) -> bool:
        """Use central differences with about this step. Says if that is a change."""
        if (
            self.scheme == "3-point"
            and self._absolute is None
            and norm(np.log(np.atleast_1d(self._relative / relative_step))) < 1.0
        ):
            return False
        self.scheme, self._absolute, self._relative = "3-point", None, relative_step
        return True

    def steps(self, sizes: Array) -> Array:
        if self._absolute is None:
            return self._relative * sizes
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
        self._variables, self._x, self._steps, self._scheme = variables, x, steps, scheme
        if scheme == "cs":
            self._points = variables.expand(x + np.diag(1j * steps))
            return
        if scheme == "2-point":
            self._moves, points = _along_axes(variables, x, variables.inward(x, steps))
        else:
            centred = (x - steps >= variables.lb) & (x + steps <= variables.ub)
            far = variables.inward(x, 2 * steps)
            self._moves, points = _along_axes(variables, x, np.where(centred, steps, far))
            self._others, more = _along_axes(variables, x, np.where(centred, -steps, far / 2))
            points = np.concatenate([points, more])
        self._points = variables.expand(points)

    def jacobian(self, evaluate: Evaluate, base: Array) -> Array:
        """Shape (values, free variables), given the values `base` at x."""
        slopes = self._slopes(evaluate, base)
        # At the edge of a function's domain, one side may still be defined.
        for sign in (-1.0, 1.0):
            if is_finite(slopes):
                break
            one_side = Stencil(self._variables, self._x, sign * self._steps, "2-point")
            slopes = np.where(np.isfinite(slopes), slopes, one_side._slopes(evaluate, base))
        return slopes.T.copy()  # later operations are quicker on contiguous rows

    def _slopes(self, evaluate: Evaluate, base: Array) -> Array:
        change = evaluate(self._points) - base
        if self._scheme == "cs":
            return change.imag / self._steps[:, None]
        if self._scheme == "2-point":
            return change / self._moves
        a, b = self._moves, self._others
        return (change[: a.size] * (b / a) - change[a.size :] * (a / b)) / (b - a)


def _along_axes(variables: Variables, x: Array, moves: Array) -> tuple[Array, Array]:
    """The moves as rounding leaves them, in a column, and the point that each leads to."""
    ends = variables.clip(x + moves)
    return (ends - x)[:, None], with_diagonal(x[None].repeat(x.size, 0), ends)
