"""The review of the printed variant has the same verdict, and no remedies."""

from .._base.status import Status
from .._method.engine import Engine, Outcome, Reason, Stop
from .._problem.final_search import FinalSearch
from .._problem.problem import Problem
from .._step.region import Step
from .evidence import Examiner
from .verdict import Doubt, verdict

_SLACK = 100.0  # its test on z leaves a gain of up to this many times ftol
_LEAST_FTOL = 1e-12  # that the QPs can resolve
_STATUSES = {
    None: Status.SOLVED,
    Doubt.UNDEFINED: Status.UNDEFINED,
    Doubt.MISSED_VIOLATION: Status.BETWEEN_NODES,
    Doubt.COARSE_GRID: Status.BETWEEN_NODES,
}
_INFEASIBLE = "The paper's test on z stops at this infeasible point; use the default variant."


class PaperReview:
    def __init__(self, problem: Problem, final_search: FinalSearch) -> None:
        self._examiner = Examiner(problem, final_search)
        self._ftol = _SLACK * max(problem.options.ftol, _LEAST_FTOL)
        self._is_quick = problem.options.verify == "quick"

    def review(self, engine: Engine, step: Step, stop: Stop) -> Outcome:
        """|z| is small at some infeasible points too, and wherever the radius or f is small."""
        model = engine.iterate.model
        if stop.reason is not Reason.CONVERGED:
            return Outcome(Status.STALLED, model, step)
        evidence = self._examiner.examine(engine, step, self._ftol, self._is_quick).evidence
        # Its own test is absolute.
        doubt = verdict(evidence._replace(aim=evidence.tolerance, is_skew=False))
        detail = _INFEASIBLE if doubt is Doubt.VIOLATION else ""
        return Outcome(_STATUSES.get(doubt, Status.STALLED), model, step, detail)

    def audit(self, engine: Engine, step: Step, trials: int) -> None:
        """The grid is fixed, so there is nothing to mend."""

    def at_iteration_limit(self, engine: Engine, step: Step) -> Outcome:
        return Outcome(Status.ITERATION_LIMIT, engine.iterate.model, step)
