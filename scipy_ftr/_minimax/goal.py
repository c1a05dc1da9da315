"""The goal of a minimax problem is the maximum, which its level only bounds."""

import numpy as np
from scipy.optimize import OptimizeResult

from .._base.arrays import Array
from .._base.tolerances import NOISE_ALLOWANCE, UNBOUNDED
from .._problem.goal import Goal
from .._problem.model import Model
from .._semi.constraint import SemiInfinite
from .._step.region import Step

BLURRED = 1e-3  # of the maximum: more rounding than this spoils the third digit of a fit
_LEAST_UNIT = 1e-26  # of the first maximum; with the default ftol, the rounding of a squared error


class Maximum(Goal):
    """The last variable is the level, and the first semi-infinite constraint holds it up.

    If the fit is `absolute` and real, that constraint has `mirrored` values for each of `fun`'s.
    """

    is_users = False

    def __init__(self, absolute: bool, mirrored: int) -> None:
        self.least, self._mirrored = 0.0 if absolute else -np.inf, mirrored
        self.groups = slice(0)  # of that constraint

    def find_groups(self, semis: list[SemiInfinite]) -> None:
        others = sum(semi.side_count for semi in semis[1:])
        self.groups = slice(-others - semis[0].side_count, -others or None)

    def split(self, f: float, violations: Array) -> tuple[float, Array]:
        others = violations.copy()
        others[self.groups] = 0.0
        return f + float(violations[self.groups].max()), others

    def unit(self, value: float, first: float) -> float:
        """Make `ftol` relative to the maximum, which is most often a small error."""
        return min(1.0, max(abs(value), _LEAST_UNIT * (min(1.0, abs(first)) or 1.0)))

    def has_run_off(self, f: float, x: Array, first_f: float, far: float) -> bool:
        """Coefficients can be of any size, so only the maximum shows a runaway."""
        return f < -UNBOUNDED * max(1.0, abs(first_f))

    def tighten(self, allowed: Array, catol: float, unit: float) -> None:
        allowed[self.groups] = catol * min(1.0, NOISE_ALLOWANCE * unit)

    def loosen(self, excusable: Array, f: float) -> None:
        excusable[self.groups] += BLURRED * abs(f)

    def users_part(self, x: Array) -> Array:
        return x[:-1]

    def present(self, result: OptimizeResult, model: Model, step: Step) -> OptimizeResult:
        del result["jac"], result["hess_inv"]
        # The level is the maximum only to within the tolerance, and not at all after a failure.
        peaks = result.semi_infinite[0]
        result.fun -= peaks.margin
        peaks.margin = peaks.violation = 0.0
        if self._mirrored:
            negative, peaks.active_entry = np.divmod(peaks.active_entry, self._mirrored)
            peaks.multipliers[negative == 1] *= -1.0
        return result
