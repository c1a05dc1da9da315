"""When a minimax run changes from the SQP, which ends a well scaled fit in a few steps."""

from .._base.kernels import smallest
from .._base.status import Status
from .._engines.roster import Roster
from .._engines.warm_start import WarmStart
from .._method.engine import Engine, Handover, Outcome, Reason, Stop
from .._probe.ellipsoid import Ellipsoid
from .._probe.geometry import MOST_MEASURED, has_parallel_columns
from .._problem.model import Model, Point
from .._problem.scales import Scales
from .._step.region import Step
from .descent import Descent, start_descent
from .fit import Fit

_PLAIN_STEPS = 10  # within which the SQP has ended a well scaled fit
_FAINT = 1e-2  # of the error: a variable that changes it by less may be in too small a unit
_CROSSINGS = 4  # of infinity: there and back, twice
_ENDS = Status.SOLVED, Status.STALLED, Status.ITERATION_LIMIT
_RUNS_OFF = (
    "Some of x grows without end while the error still falls, so the best fit is out of this "
    "model's reach. Bound x, or write the model in another form: for a quotient, centre w on its "
    "interval, or fix another coefficient at 1."
)
_SLIDES = 4  # along directions that change no error, one for each pair of poles and zeros


class MinimaxRoster(Roster):
    def __init__(self, fit: Fit) -> None:
        super().__init__(fit.problem)
        self._fit, self._slides, self._crossings = fit, 0, 0
        self._descent: Descent | None = None  # if it is the engine that is running
        self._has_been_due = self._has_kinks = False

    def first(self, model: Model, warm: WarmStart | None = None) -> Engine:
        engine = super().first(model, warm)
        self._fit.start_in(engine.iterate.scales)
        return engine

    def smooth(self, start: Handover) -> Engine:
        """A descent goes on if the point is its own, and otherwise begins again there."""
        descent, self._descent = self._descent, None
        if descent is None or start.model.basis is not descent.iterate.model.basis:
            return super().smooth(start)
        if start.model.point is descent.iterate.model.point:
            self._descent = Descent(self._fit, start, descent.ellipsoid)
            return self._descent
        is_unmoved = (start.model.point.full == descent.iterate.model.point.full)[:-1].all()
        last = descent.ellipsoid if is_unmoved else None
        return self._descend(start.model.point, start.scales, last) or super().smooth(start)

    def nonsmooth(self, start: Handover, kink: int) -> Engine | None:
        if (bundle := super().nonsmooth(start, kink)) is not None:
            self._descent, self._has_kinks = None, True
        return bundle

    def remeasured(self, engine: Engine, step: Step, stop: Stop | None) -> Engine | None:
        """A descent measures its own geometry, at every step that needs it."""
        if self._descent is not None:
            return None
        if self._can_descend(step) and not (stop and stop.kink is not None):
            return self._descend_from_lowest(engine)
        return super().remeasured(engine, step, stop)

    def successor(
        self, engine: Engine, step: Step, stop: Stop | None, trials: int
    ) -> Engine | None:
        model, scales = engine.iterate.model, engine.iterate.scales
        if self._descent is not None:
            if self._crossings < _CROSSINGS and (beyond := self._fit.runaway.other_side()):
                self._crossings += 1
                return self._descend(beyond, scales, None)
            if not (stop and self._descent.ellipsoid.is_curved and self._slides < _SLIDES):
                return None
            if (slid := self._fit.without_redundancy(model.point, scales)) is None:
                return None
            self._slides += 1
            return self._descend(slid, scales, None)
        if self._has_been_due or not self._can_descend(step):
            return None
        # A complex fit switches at its first feasible point, since its modulus is never linear.
        is_due = self._fit.is_complex and self.problem.best.lowest is not None
        if stop is None:
            is_due |= trials >= _PLAIN_STEPS
        elif stop.reason is Reason.CONVERGED:
            is_due = is_due or not self._is_well_scaled(model, scales)
        return self._descend_from_lowest(engine) if is_due else None

    def remark(self, outcome: Outcome) -> str:
        descent = self._descent
        if descent is None or outcome.status not in _ENDS:
            return ""
        if outcome.status is not Status.SOLVED and self._fit.runaway.is_seen:
            return _RUNS_OFF
        if not descent.is_limited_by_rounding():
            return ""
        rounding = descent.ellipsoid.rounding
        return (
            f"The terms of fun cancel there, and their rounding, about {rounding:.0e}, limits the "
            "fit. A better conditioned form may fit more closely."
        )

    def _can_descend(self, step: Step) -> bool:
        problem = self.problem
        # Restoration has its own scale, which is not the error's.
        is_restoring = step.relaxed and problem.best.lowest is None
        is_barred = problem.is_sparse or self._has_kinks or problem.guard or is_restoring
        return not is_barred and 1 < problem.n <= MOST_MEASURED

    def _descend_from_lowest(self, engine: Engine) -> Engine | None:
        self._has_been_due, iterate = True, engine.iterate
        return self._descend(self.problem.best.lowest or iterate.model.point, iterate.scales, None)

    def _descend(self, point: Point, scales: Scales, last: Ellipsoid | None) -> Engine | None:
        if (descent := start_descent(self._fit, point, scales, last)) is not None:
            self._descent = descent
        return descent

    def _is_well_scaled(self, model: Model, scales: Scales) -> bool:
        """Say whether each variable can change the error by its size, and in a way of its own."""
        A = (model.split(model.A)[0] * scales.x)[:, :-1]
        if not A.size or smallest(abs(A).max(axis=0)) < _FAINT * abs(model.point.f):
            return False
        return not has_parallel_columns(self.problem, model, scales.x)
