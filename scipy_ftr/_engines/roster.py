"""The roster knows the engines, so that the review does not have to."""

from .._method.curvature import Curvature
from .._method.engine import Engine, Handover, Outcome, Stop
from .._probe.geometry import Surveyor, first_scales
from .._problem.model import Model
from .._problem.problem import Problem
from .._problem.scales import Scales, guessed_lengths
from .._step.region import Step
from .barrier.engine import start_barrier
from .bundle.handover import MOST_VARIABLES, start_bundle
from .sqp.engine import SQP
from .sqp.first_hessian import first_curvature, measured_hessian
from .sqp.kink_signs import KinkWatch
from .warm_start import WarmStart

_WITH_HESSIAN, _WITHOUT_HESSIAN = 50, 300  # variables, from which a barrier is the quicker
_INEQUALITIES = 0.2  # for each variable; with fewer, the last active set is a good guess


class Roster:
    """It starts the engine that suits each turn of a run. A reformulation may add its own."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._curvature = problem, Curvature(problem)
        self._surveyor = Surveyor(problem)
        self._bundles = 0  # that have been started

    def first(self, model: Model, warm: WarmStart | None = None) -> Engine:
        problem = self.problem
        if problem.is_sparse:
            sizes = guessed_lengths(problem.variables).sizes(model.point.x)
            model = self._curvature.choose_path(model, sizes)
        if warm and not problem.options.barrier and (start := warm.handover(model)) is not None:
            return self.smooth(start._replace(hessian=None) if self._curvature.is_newton else start)
        model, scales = self._first_scales(model)
        if self._suits_barrier(model, is_warm=warm is not None) and (
            barrier := start_barrier(problem, model, scales, self._curvature)
        ):
            return barrier
        return self._in_new_scales(model, scales)

    def smooth(self, start: Handover) -> Engine:
        """Start the engine for smooth functions."""
        kinks = KinkWatch(self.problem, is_final=self.problem.n > MOST_VARIABLES)
        return SQP(self.problem, start, self._curvature, kinks)

    def nonsmooth(self, start: Handover, kink: int) -> Engine | None:
        """Start the engine for functions with kinks, if it can take this problem."""
        self._bundles += 1
        return start_bundle(self.problem, start, kink, self._bundles)

    def remeasured(self, engine: Engine, step: Step, stop: Stop | None) -> Engine | None:
        """Measure the lengths and the basis, and start an engine in them if they are new."""
        model, scales = engine.handover()[:2]
        with_basis = not (self.problem.is_sparse or (stop and stop.kink is not None))
        found = self._surveyor.remeasure(model, scales, with_basis, step.relaxed)
        return found and self._in_new_scales(*found)

    def successor(
        self, engine: Engine, step: Step, stop: Stop | None, trials: int
    ) -> Engine | None:
        """Start another engine, if that should take over before a step or a verdict."""
        return None

    def remark(self, outcome: Outcome) -> str:
        """Return what the engines can add to the message."""
        return ""

    def _suits_barrier(self, model: Model, is_warm: bool) -> bool:
        """Choose the barrier. Without a whole Hessian the SQP is quicker, until QPs get slow."""
        problem = self.problem
        if problem.options.barrier is not None:
            return problem.options.barrier
        if is_warm or model.rows or problem.guard or problem.is_differenced:
            return False
        if self._curvature.is_whole:
            return problem.n >= _WITH_HESSIAN
        has_many_limits = model.c.size - model.equalities >= _INEQUALITIES * problem.n
        return problem.n >= _WITHOUT_HESSIAN and has_many_limits and not problem.is_sparse

    def _first_scales(self, model: Model) -> tuple[Model, Scales]:
        return first_scales(self.problem, model)

    def _in_new_scales(self, model: Model, scales: Scales) -> Engine:
        """Start the smooth engine. Beside a scan, it is cheap to measure a whole Hessian."""
        problem, hessian = self.problem, None
        if model.rows and not (problem.is_sparse or self._curvature.is_newton):
            hessian = measured_hessian(problem, model, scales)
        elif not self._curvature.is_newton:
            curvature = first_curvature(problem, model, scales)
            scales.steepest = max(scales.steepest, curvature)
            hessian = self._curvature.guess(scales, least=curvature)
        return self.smooth(Handover(model, scales, hessian))
