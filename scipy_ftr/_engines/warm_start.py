"""What one run leaves for the next, in plain arrays that any later release can read."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.kernels import is_definite, is_finite
from .._curvature.quasi_newton import QuasiNewton
from .._method.engine import Handover, Outcome
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._problem.scales import Lengths, Scales, guessed_lengths
from .._semi.rows import Active
from .._step.region import Step

ATTRIBUTE = "_warm_start"  # of a result; it is no field, so that it is never printed
_FORMAT = 1


def saved(problem: Problem, outcome: Outcome) -> dict[str, Any]:
    """Keep the multipliers, and the lengths and the Hessian if they are of the user's own x."""
    model, step, state = outcome.model, outcome.step, outcome.state
    kept: dict[str, Any] = {"format": _FORMAT, "free": problem.variables.free.copy()}
    active = model.active_rows(step.multipliers * (not step.relaxed))
    kept["active"] = [[(row.side, row.t, row.multiplier) for row in rows] for rows in active]
    if state is not None and model.basis is None:
        hessian = state.hessian and not state.hessian.is_guess and state.hessian.for_step()
        kept["hessian"] = hessian if isinstance(hessian, np.ndarray) else None
        kept["lengths"], kept["steepest"] = state.scales.lengths[:2], state.scales.steepest
    return kept


class WarmStart:
    """An earlier result, checked against the problem. One from an older release has less in it."""

    def __init__(self, problem: Problem, result: Any, start: Point) -> None:
        self._problem, self._result = problem, result
        now = problem.goal.users_part(start.full).size, start.c.size, len(problem.semis)
        then = np.size(result["x"]), np.size(result["multipliers"]), len(result["semi_infinite"])
        if now != then:
            raise ValueError(
                "warm_start is of another problem: its numbers of variables, finite rows and "
                f"semi-infinite constraints are {then}, and here they are {now}. Leave it out."
            )
        kept = getattr(result, "__dict__", {}).get(ATTRIBUTE, {})
        fits = kept.get("format") == _FORMAT and np.array_equal(
            kept["free"], problem.variables.free
        )
        self._kept: dict[str, Any] = kept if fits else {}

    def lengths(self) -> Lengths:
        if "lengths" not in self._kept:
            return guessed_lengths(self._problem.variables)
        return Lengths(*self._kept["lengths"])

    def active(self) -> list[list[Active]] | None:
        """Return the rows of each semi-infinite constraint that were active, if they exist here."""
        found = [
            [Active(side, t, price, i) for i, (side, t, price) in enumerate(rows)]
            for rows in self._kept.get("active", ())
        ]
        exist = (
            row.side < semi.side_count and len(row.t) == semi.index_set.coordinates
            for semi, rows in zip(self._problem.semis, found, strict=False)
            for row in rows
        )
        return found if found and all(exist) else None

    def handover(self, model: Model) -> Handover | None:
        if "lengths" not in self._kept:
            return None
        scales, matrix = Scales(model, self.lengths()), self._kept["hessian"]
        scales.steepest = max(scales.steepest, self._kept["steepest"])
        is_usable = matrix is not None and not self._problem.is_sparse and is_definite(matrix)
        hessian = QuasiNewton(matrix.copy(), is_guess=False) if is_usable else None
        return Handover(model, scales, hessian, self._guess(model))

    def _guess(self, model: Model) -> Step | None:
        """Return a step with the earlier active set."""
        rows: Array = np.zeros(model.c.size)
        rows[: model.point.c.size] = self._result["multipliers"]
        bounds = np.zeros(model.point.full.size)
        bounds[: np.size(self._result["x"])] = np.nan_to_num(self._result["bound_multipliers"])
        free = self._problem.variables.free
        return Step(0.0 * model.g, rows, bounds[free], False, 0) if is_finite(rows) else None
