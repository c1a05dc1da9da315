"""The default's review of a stop: gather evidence, ask the verdict, and try a remedy if need be."""

from .._base.kernels import norm
from .._default.level import LevelMethod
from .._default.method import DefaultMethod
from .._method.optimality import complementarity, is_feasible, residual
from .._method.state import Outcome, State
from .._method.status import Status
from .._problem.diagnosis import name_function, name_undefined
from .._problem.final_search import FinalSearch
from .._problem.model import Point
from .._step.region import Step
from .audit import Audit
from .evidence import Examiner, Findings
from .remedies import Remedies, Stop
from .schedule import Schedule
from .verdict import Doubt, Evidence, verdict

_MENDINGS = 6  # of the scans, at the stops of one run
_NOISE_RANGE = 0.3  # in sizes: noise that was measured further off excuses nothing here
_SMOOTHING = "Write each smooth piece as a constraint of its own, with a slack variable if need be."
_FAILURES = {
    Doubt.UNDEFINED: Status.UNDEFINED,
    Doubt.COARSE_GRID: Status.BETWEEN_NODES,
}
_EXPLANATIONS = {
    Doubt.MISSED_VIOLATION: "Each closer search of the index set finds a new violation.",
    Doubt.LOWER_POINT: "A feasible point with a lower objective was seen, but led nowhere.",
    Doubt.VANISHING_GRADIENT: "An active constraint has no gradient there.",
    Doubt.NOISE: "The functions are too noisy there to tell.",
    Doubt.SADDLE: "The objective curves downward there.",
    Doubt.LENGTHS: "The scale of some direction could not be measured.",
}


class Review:
    def __init__(self, method: DefaultMethod, final_search: FinalSearch) -> None:
        problem, options = method.problem, method.options
        self._method, self._problem, self._final_search = method, problem, final_search
        self._examiner = Examiner(problem, final_search, options.catol)
        self._remedies = Remedies(method, final_search)
        self._schedule = Schedule(self._remedies)
        self._audit = Audit(problem, final_search, self._remedies, options.refine)
        self._mendings, self._is_doubted = 0, False
        self._beyond: Point | None = None  # where the last stop's steps found no value
        self._kink: int | None = None  # the group, or -1 for f, in which one was last seen

    def review(self, state: State, step: Step, status: Status) -> State | Outcome:
        if status is Status.UNBOUNDED:
            return Outcome(status, state.model, step)
        if resumed := self._with_mended_scans(state, status):
            return resumed
        scales, x = state.scales, state.model.point.x
        if scales.noise_at is not None and norm((x - scales.noise_at) / scales.x) > _NOISE_RANGE:
            scales.forget_noise(state.model)
        self._kink = state.kinks[-1] if state.kinks else self._kink
        self._beyond = self._beyond if state.rules else state.undefined_trial
        is_stall = status is not Status.SOLVED
        step = self._best_multipliers(state, step) if is_stall and not state.rules else step
        # A run that has given cause for doubt has every direction probed.
        self._is_doubted |= is_stall or scales.lengths.is_measured
        findings = self._examiner.examine(state, step, self._method.ftol, self._is_doubted)
        self._schedule.note_progress(stop := Stop(state, step, findings, is_stall))

        while doubt := verdict(self._in_hindsight(findings, state.model.point)):
            self._is_doubted = True
            if (remedy := self._schedule.next_for(doubt, stop)) is None:
                return self.settle(self._failure(doubt, stop, status))
            if resumed := remedy(self._remedies, stop):
                return resumed

        return Outcome(Status.SOLVED, state.model, step)

    def audit(self, state: State, step: Step) -> State | None:
        return None if state.rules else self._audit.mended(state, step)

    def settle(self, outcome: Outcome) -> Outcome:
        """After a failure on the way to a tight ftol, the point that met the default may stand."""
        if self._method.fallback is None:
            return outcome
        state, step = self._method.fallback
        if state.model.basis is not self._problem.variables.basis:
            return outcome
        if state.model.rows and self._final_search.mend_scans(state.model, stalled=False):
            return outcome
        findings = self._examiner.examine(state, step, self._method.ftol)
        if verdict(self._in_hindsight(findings, state.model.point)):
            return outcome
        return Outcome(Status.SOLVED, state.model, step)

    def _with_mended_scans(self, state: State, status: Status) -> State | None:
        if not state.model.rows or self._mendings >= _MENDINGS:
            return None
        if not self._final_search.mend_scans(state.model, status is Status.STALLED):
            return None
        self._mendings += 1
        return self._remedies.resume(state, self._problem.scanned(state.model.point))

    def _best_multipliers(self, state: State, step: Step) -> Step:
        """A stall's own may be those of a collapsed radius, or of a wrong H."""
        model, scales, method = state.model, state.scales, self._method
        if not is_feasible(model, scales, method.options.catol):
            return step

        def error(each: Step) -> tuple[bool, float]:
            return each.relaxed, norm(residual(model, each) * scales.x) + complementarity(
                model, each
            )

        return min(step, method.propose(method.fresh_state(model, scales)), key=error)

    def _in_hindsight(self, findings: Findings, point: Point) -> Evidence:
        """With what the remedies have shown since the run last made progress."""
        evidence, has_tried = findings.evidence, self._schedule.has_tried
        if isinstance(self._method, LevelMethod) and self._method.is_blurred(point):
            evidence = evidence._replace(is_blurred=True)
        if evidence.is_saddle and has_tried(Remedies.leave_saddle):
            evidence = evidence._replace(is_saddle=False)
        if evidence.has_doubtful_lengths and has_tried(Remedies.measure_geometry):
            evidence = evidence._replace(has_doubtful_lengths=False)
        is_accurate = has_tried(Remedies.allow_for_noise) or not self._problem.is_differenced
        if findings.gain.flat and has_tried(Remedies.go_on) and is_accurate:
            evidence = evidence._replace(gain=findings.gain.once_tried())
        return evidence

    def _failure(self, doubt: Doubt, stop: Stop, status: Status) -> Outcome:
        state, failure = stop.state, _FAILURES.get(doubt, Status.STALLED)
        if doubt is Doubt.VIOLATION and status is Status.INFEASIBLE:
            failure = status
        if doubt is Doubt.MISSED_VIOLATION and not self._method.options.refine:
            return Outcome(Status.BETWEEN_NODES, state.model, stop.step)
        detail = _EXPLANATIONS.get(doubt, "")
        if self._kink is not None:
            detail = f"There is a kink in {name_function(self._problem, self._kink)}. {_SMOOTHING}"
        if self._beyond is not None and self._beyond.is_evaluated:
            detail = f"Just beyond it, {name_undefined(self._problem, self._beyond)}."
        return Outcome(failure, state.model, stop.step, detail)
