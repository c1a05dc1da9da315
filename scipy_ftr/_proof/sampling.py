"""The constraint in floating point, one w at a time: the evidence for a violation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array, real_array
from .._inputs.limits import Sides
from .._inputs.semi_infinite import Spec
from .._inputs.user import UserFunction
from .._semi.function import IndexedFunction

PROBES = 7
MAX_CLIMB_ROUNDS = 300
REACH = 1e6  # how far an infinite side is searched, in units of its finite end or of 1


class Sampler:
    """Calls ``fun`` at points of shape (p,), in the way that it was written to be called."""

    def __init__(self, spec: Spec, x: Array) -> None:
        self._spec, self._x = spec, x
        finite = np.isfinite(spec.box)
        self._units = np.where(finite, abs(spec.box), 0).max(axis=1, initial=1.0)
        self._is_bounded = finite.all(axis=1)
        with np.errstate(over="ignore"):
            far = np.nan_to_num(REACH * self._units[:, None] * [-1, 1])
        self.box: Array = np.where(finite, spec.box, far)
        self.probes = self.spread(PROBES)
        self._takes_arrays = bool(spec.vectorized) or self._is_written_for_arrays()
        self.outputs = self._evaluate(self.probes[0]).size
        if not self.outputs:
            raise ValueError(f"{spec.name} returned no values; return one for each constraint.")
        self.sides = Sides(spec.lb, spec.ub, self.outputs, spec.name)

    def spread(self, count: int) -> Array:
        """Evenly spread interior points, (count, p), that fall on no round numbers."""
        ratio = 2.0  # converges to the golden ratio of p dimensions
        for _ in range(30):
            ratio = (1 + ratio) ** (1 / (len(self.box) + 1))
        steps = ratio ** -np.arange(1.0, len(self.box) + 1)
        fractions = np.outer(np.arange(1, count + 1), steps) % 1
        low, high = self.box.T
        start, stop = np.arcsinh(self.box.T / self._units)
        graded = self._units * np.sinh(start + fractions * (stop - start))
        even = low * (1 - fractions) + high * fractions
        return np.clip(np.where(self._is_bounded, even, graded), low, high)

    def shaped(self, point: NDArray[Any]) -> Any:
        w = point[:, None] if self._takes_arrays else point
        return w if self._spec.is_box else w[0]

    def call(self, w: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._spec.fun(self._x.copy(), w, *self._spec.args)

    def values(self, point: Array) -> Array:
        values = self._evaluate(point)
        if values.size != self.outputs:
            raise ValueError(
                f"{self._spec.name} returned {self.outputs} values at one w and {values.size} "
                "at another; return the same number at every w."
            )
        return values

    def violation(self, point: Array) -> float:
        """By how much the worst limit is passed; values that are NaN do not count."""
        sides = self.sides
        with np.errstate(over="ignore"):
            excess = sides.sign * (sides.limit - self.values(point)[sides.output])
        return float(np.fmax.reduce(excess, initial=-np.inf))

    def climb(self, point: Array, step: Array) -> tuple[Array, float]:
        """A nearby local maximum of the violation, by compass search, and its height."""
        height = self.violation(point)
        scale = 1.0
        for _ in range(MAX_CLIMB_ROUNDS):
            start = point
            for move in np.concatenate([np.diag(step), -np.diag(step)]):
                trial = np.clip(point + scale * move, *self.box.T)
                if (trial != point).any() and (value := self.violation(trial)) > height:
                    point, height = trial, value
            scale *= 0.25 if point is start else 2.0
            if scale < 1e-10:
                break
        return point, height

    def _evaluate(self, point: Array) -> Array:
        value = self.call(self.shaped(point.copy()))
        return real_array(value, f"The value of {self._spec.name}").ravel()

    def _is_written_for_arrays(self) -> bool:
        """By the solver's own test, so that both call it alike."""
        spec, w = self._spec, self.probes.T
        with np.errstate(all="ignore"):
            fun = UserFunction(spec.fun, spec.args, f"The value of {spec.name}")
            indexed = IndexedFunction(
                fun, spec.vectorized, self._x, w if spec.is_box else w[0], map
            )
        return indexed.takes_arrays or not indexed.takes_scalars
