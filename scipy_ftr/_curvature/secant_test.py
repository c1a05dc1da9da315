"""Holding a known Hessian against the change of gradient over a step."""

from typing import NamedTuple

from .._base.arrays import Array
from .._base.kernels import largest, norm

_LONGEST = 0.3  # step, in sizes, over which a Hessian is held to account
_TOLERATED = 0.4  # a relative error, as Gauss-Newton may have
_SWOLLEN = 5.0  # times the change of gradient
_SAME = 1e-4  # an error up to which an estimate serves on; a thousandth of it in small entries


class Secant(NamedTuple):
    """A step and its change of gradient, in the variables over their sizes."""

    step: Array
    change: Array  # of the gradient

    def confirms(self, predicted: Array) -> bool:
        """Say whether H predicted it so well that it can serve on, as a quadratic's does."""
        size = abs(self.change)
        return bool((abs(predicted - self.change) <= _SAME * (size + 1e-3 * largest(size))).all())

    def belies(self, before: Array, after: Array, noise: float) -> bool | None:
        """Say whether it lies far from what H predicts at either end. None if it cannot tell."""
        size = max(norm(self.change), norm(after))
        if norm(self.step) > _LONGEST or size <= noise:
            return None
        if norm(self.change - after) > _TOLERATED * size + 2.0 * norm(after - before):
            return True
        # Too large an H swells its own multipliers, so that it differs widely between the ends.
        return min(norm(before), norm(after)) > _SWOLLEN * norm(self.change)
