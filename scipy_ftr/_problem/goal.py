"""What a run is meant to minimise, which a reformulation may have disguised."""

from typing import Any

from scipy.optimize import OptimizeResult

from .._base.arrays import Array
from .._base.kernels import norm
from .._base.tolerances import HUGE


class Goal:
    """The plain goal, which is the objective itself.

    A reformulation, such as that of `minimax`, overrides these to speak of the user's problem.
    """

    least = -float("inf")  # a value that the goal is known never to fall below
    is_users = True  # whether the user wrote the objective and its gradient

    def split(self, f: float, violations: Array) -> tuple[float, Array]:
        """Return the goal's value, and by group the violations of the user's own constraints."""
        return f, violations

    def unit(self, value: float, first: float) -> float | None:
        """Return what `ftol` is relative to, unless the run's scales are to decide that."""
        return None

    def has_run_off(self, f: float, x: Array, first_f: float, far: float) -> bool:
        """Say whether a feasible point is so low, or lower so `far` off, as to show no bound."""
        return f < (first_f if norm(x) > far else -HUGE * max(1.0, abs(first_f)))

    def tighten(self, allowed: Array, catol: float, unit: float) -> None:
        """Change, in place, the violations that each group is allowed."""

    def loosen(self, excusable: Array, f: float) -> None:
        """Change, in place, the most that rounding or noise may excuse in each group."""

    def users_part(self, x: Array) -> Array:
        """Return the variables that the user knows of."""
        return x

    def present(self, result: OptimizeResult, model: Any, step: Any) -> OptimizeResult:
        """Put a result in the user's terms, given the model and the step at its point."""
        return result
