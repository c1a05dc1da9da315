"""The review of the printed variant: the same verdict, and no remedies."""

from .._inputs.options import Options
from .._method.state import Outcome, State
from .._method.status import Status
from .._problem.final_search import FinalSearch
from .._problem.problem import Problem
from .._step.region import Step
from .evidence import Examiner
from .verdict import Doubt, verdict

_SLACK = 100.0  # its test on z leaves a gain of up to this many times ftol
_LEAST_FTOL = 1e-12
_FAILURES = {
    None: Status.SOLVED,
    Doubt.UNDEFINED: Status.UNDEFINED,
    Doubt.MISSED_VIOLATION: Status.BETWEEN_NODES,
    Doubt.COARSE_GRID: Status.BETWEEN_NODES,
}


class PaperReview:
    def __init__(self, problem: Problem, options: Options, final_search: FinalSearch) -> None:
        self._examiner = Examiner(problem, final_search, options.catol)
        self._ftol = _SLACK * max(options.ftol, _LEAST_FTOL)

    def review(self, state: State, step: Step, status: Status) -> Outcome:
        """|z| is small at some infeasible points too, and wherever the radius or f is small."""
        if status is not Status.SOLVED:
            return Outcome(status, state.model, step)
        doubt, detail = verdict(self._examiner.examine(state, step, self._ftol).evidence), ""
        if doubt is Doubt.VIOLATION:
            detail = (
                "The paper's test on z stops at this infeasible point; use the default variant."
            )
        return Outcome(_FAILURES.get(doubt, Status.STALLED), state.model, step, detail)

    def audit(self, state: State, step: Step) -> None:
        """The grid is fixed."""

    def settle(self, outcome: Outcome) -> Outcome:
        return outcome
