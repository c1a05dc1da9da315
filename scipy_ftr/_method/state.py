"""What the loop carries from one iteration to the next."""

from collections import deque
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from math import inf
from typing import Any, NamedTuple

from .._base.arrays import Array, Mask
from .._base.kernels import norm
from .._base.matrices import Quadratic
from .._curvature.model import Hessian
from .._inputs.bounds import Variables
from .._problem.model import Model, Point
from .._problem.scales import Scales
from .._step.region import Linearization, Region, Step
from .filter import Filter
from .status import Status

_REMEMBERED = 24  # steps


@dataclass(slots=True)
class State:
    model: Model
    h: float  # the violation at its point, as the filter sees it
    scales: Scales
    hessian: Hessian
    filter: Filter
    radius: float
    violation_hessian: Hessian | None = None  # while steps are relaxed
    pinned: Mask | None = None  # variables that the last step held at their bounds
    last_step: Step | None = None  # of the latest QP, whose active set may serve again
    valleys_may_move: bool = False  # their movement's curvature has been offset at a fixed w
    rejections: int = 0  # in a row
    # For f and then each group: the model's errors at short rejected steps, with the lengths from
    # which they have not shrunk; and those that have proved to be jumps.
    surprises: tuple[Array, Array] | None = None
    jumps: Array | None = None
    undefined_trial: Point | None = None  # a trial point since the last step that had no value
    restored: list[float] = field(default_factory=list)  # h after each restoration step in a row
    # While steps are relaxed, by variable: a factor on the radius, and if it has bent any row.
    latitude: Array | float = 1.0
    is_curved: Mask | bool = False
    crawls: int = 0  # accepted steps in a row whose gain their violations ate up
    idle: int = 0  # accepted steps in a row that gained next to nothing
    last_gained: float = inf  # f before those
    least_prediction: float = inf  # the smallest predicted gain among those
    rules: Any = None  # a `Method` that has taken over from the run's own
    kinks: list[int] = field(default_factory=list)  # a group, or -1 for f, for each step over one
    aim: float = inf  # a predicted gain that the run must get below, whatever ftol is
    # The last steps, each with its change in the Lagrangian's gradient.
    secants: deque[tuple[Array, Array]] = field(default_factory=partial(deque, maxlen=_REMEMBERED))

    def linearization(self) -> Linearization:
        model = self.model
        return Linearization(model.g, model.c, model.A, model.equalities)

    def curvatures(self) -> tuple[Array | Quadratic, Array | Quadratic | None]:
        """The Hessians of the Lagrangian and, while steps are relaxed, of the violation."""
        H, factor = self.hessian.for_step(), self.model.reduction
        B = None if self.violation_hessian is None else self.violation_hessian.for_step()
        if factor is None:
            return H, B
        reduction = factor.T.dot(factor)  # it belongs with the multipliers that weighted it
        return (H + reduction, B) if B is None else (H, B + reduction)

    def length(self, d: Array, relaxed: bool) -> float:
        """As the radius measures it."""
        return norm(d / (self.scales.x * self.latitude if relaxed else self.scales.x))

    def region(self, variables: Variables, relaxed: bool = False) -> Region:
        x = self.model.point.x
        bounds = (variables.lb - x, variables.ub - x) if variables.bounded else None
        width = self.radius * self.scales.x
        return Region(width * self.latitude if relaxed else width, bounds)


class Kind(Enum):
    """Why a step was accepted."""

    OBJECTIVE = "objective"  # it passed the ratio test on f
    VIOLATION = "violation"  # the filter took it
    RESTORATION = "restoration"  # it could not meet the rows, and passed the ratio test on h


@dataclass(slots=True)
class Trial:
    """A step that was tried. It has no `kind` if it was rejected."""

    point: Point
    h: float
    step: Step
    kind: Kind | None = None
    ratio: float = 0.0  # actual over predicted gain
    corrected: bool = False
    share: float = 1.0  # of the QP's step that was taken


class Outcome(NamedTuple):
    """How a run ended. `step` holds the multipliers at the model's point."""

    status: Status
    model: Model
    step: Step
    detail: str = ""
    is_infeasible: bool = False  # as was every point of the run
