"""What the loop asks of an engine, and the records that pass between them."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from .._base.arrays import Array
from .._base.status import Status
from .._curvature.model import Hessian
from .._inputs.options import Options
from .._problem.model import Model, Point
from .._problem.scales import Scales
from .._step.region import Step
from .filter import Filter

_CEILING = 2.0  # on h, as a multiple of its first value or of 1: room for one curved step


@dataclass(slots=True)
class Iterate:
    """The point at which an engine stands, and the filter that the next one must pass."""

    model: Model
    scales: Scales
    h: float  # the violation, as the filter sees it
    filter: Filter

    @classmethod
    def first(cls, model: Model, scales: Scales, options: Options) -> "Iterate":
        h = scales.violation(model.point)
        return cls(model, scales, h, Filter(options.beta, options.gamma, _CEILING * max(1.0, h)))


class Handover(NamedTuple):
    """All that one engine passes on to the next."""

    model: Model
    scales: Scales
    hessian: Hessian | None = None  # None if the next is to guess one
    guess: Step | None = None  # whose active set is likely to hold
    # If the engine's factors rule out negative curvature, this gives moves that would show a gain.
    softest: Callable[[], Array] | None = None


class Kind(Enum):
    """Why a step was accepted."""

    OBJECTIVE = "objective"  # it passed the ratio test on f
    VIOLATION = "violation"  # the filter took it
    RESTORATION = "restoration"  # it could not meet the rows, and passed the ratio test on h
    REVIEW = "review"  # the review moved the point, between two engines


@dataclass(slots=True)
class Trial:
    """A step that was tried, with the model that it was computed from."""

    model: Model
    step: Step
    point: Point
    h: float
    kind: Kind | None = None  # None if it was rejected
    ratio: float = 0.0  # actual over predicted gain
    corrected: bool = False


class Reason(Enum):
    """Why an engine stops. The review has the last word."""

    CONVERGED = auto()
    STALLED = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    UNSUITED = auto()  # the engine is no longer needed, and hands the run back


class Stop(NamedTuple):
    """An engine's reason to stop, and the obstacles that its last steps met."""

    reason: Reason
    kink: int | None = None  # the function that has one
    jumps: Array | None = None  # their size in f, and then in each group
    undefined: Point | None = None  # a trial point that had no value
    is_final: bool = False  # no other engine could do better from this point


class Bound(NamedTuple):
    """An engine's own bound on the gain that is left, and the least that it can resolve."""

    gain: float
    tolerance: float


class Outcome(NamedTuple):
    """How a run ended. `step` holds the multipliers at the model's point."""

    status: Status
    model: Model
    step: Step
    detail: str = ""
    is_infeasible: bool = False  # as was every point of the run
    conjugates: Array | None = None  # C, where CC' is the inverse of the reduced Hessian
    state: Handover | None = None  # from which another run could start


class Engine(Protocol):
    """A way to take steps. Each has its own state, but the loop owns the trust radius."""

    iterate: Iterate
    first_radius: float
    wants_audit: bool  # whether its lengths, basis or scans may be changed in mid-run

    def propose(self, radius: float) -> Step:
        """Solve the subproblem at the iterate."""

    def stop_test(self, step: Step, radius: float) -> Stop | None:
        """Say why the step is not worth trying, if it is not."""

    def try_step(self, step: Step, radius: float) -> Trial:
        """Evaluate the step, or a correction of it, and accept or reject it."""

    def advance(self, trial: Trial, radius: float) -> float | None:
        """Move to an accepted point and return the next radius, or None if it has no model."""

    def reject(self, trial: Trial, radius: float) -> float:
        """Learn from a step that is not taken, and suggest the next radius."""

    def handover(self) -> Handover:
        """Return what another engine needs to go on from here."""

    def bound(self) -> Bound | None:
        """Bound the gain that is left, if probes of smooth functions could not measure it."""
