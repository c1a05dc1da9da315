"""The review of a stop gathers evidence, asks for the verdict, and tries a remedy if need be."""

from math import inf, isfinite

from .._base.kernels import largest, norm
from .._base.status import Status
from .._base.tolerances import LONG_SUM_ROUNDING, OUT_OF_SIGHT, UNBOUNDED
from .._engines.roster import Roster
from .._inputs.options import DEFAULT_FTOL
from .._method.engine import Engine, Outcome, Reason, Stop
from .._method.optimality import has_run_off
from .._probe.kinks import kink_at
from .._probe.precision import reveals_rounding
from .._probe.sites import ModelProbe
from .._probe.slopes import belied_derivative
from .._problem.diagnosis import name_function, name_undefined
from .._problem.final_search import FinalSearch
from .._step.region import Step, violations_of
from .audit import Audit
from .evidence import Examiner, Findings
from .remarks import on_success, slips
from .remedies import Case, Remedies
from .schedule import Schedule
from .verdict import Doubt, Evidence, verdict

_POSTPONEMENTS = 24  # of the verdict, for mended scans or another engine, in a whole run
_LONG_RUN, _PACING = 100, 6  # steps: before a first shortcut is sought, and between two
_NOISE_RANGE = 0.3  # in sizes: noise that was measured further off excuses nothing here
_SMOOTHING = "Write each smooth piece as a constraint of its own, with a slack variable if need be."
_ROUNDED = "The violation is only the rounding of large terms; scale the constraint or raise catol."
_FAILURES = {Doubt.UNDEFINED: Status.UNDEFINED, Doubt.COARSE_GRID: Status.BETWEEN_NODES}
_EXPLANATIONS = {
    Doubt.MISSED_VIOLATION: "Each closer search of the index set finds a new violation.",
    Doubt.LOWER_POINT: "A feasible point with a lower objective was seen, but led nowhere.",
    Doubt.VANISHING_GRADIENT: "An active constraint has no gradient there.",
    Doubt.NOISE: "The functions are too noisy there to tell.",
}


class Review:
    def __init__(self, roster: Roster, final_search: FinalSearch) -> None:
        self._roster, self._problem = roster, (problem := roster.problem)
        self._examiner = Examiner(problem, final_search)
        self._remedies = Remedies(roster, final_search)
        self._schedule = Schedule(self._remedies)
        self._audit = Audit(roster, final_search, self._remedies)
        # A tighter ftol than the default is aimed at, but is not asked of a solution.
        self._ftol = max(problem.options.ftol, DEFAULT_FTOL)
        self._postponements, self._next_shortcut = 0, _LONG_RUN + 4 * problem.n
        # The weights are dropped last, only to report the violation in the user's units.
        self._weighted_reason: Reason | None = None
        self._pace = inf, 0  # f and the calls, when the engine last took over

    def review(self, engine: Engine, step: Step, stop: Stop) -> Engine | Outcome:
        model, scales = engine.iterate.model, engine.iterate.scales
        if stop.reason is Reason.UNBOUNDED:
            return Outcome(Status.UNBOUNDED, model, step)
        if self._postponements < _POSTPONEMENTS and (
            following := self._instead(engine, step, stop)
        ):
            self._postponements += 1
            return following
        if not scales.is_unweighted:
            self._weighted_reason = stop.reason
        at = scales.noise.at
        if at is not None and norm((model.point.x - at) / scales.x) > _NOISE_RANGE:
            scales.forget_noise(model)
        is_quick = self._problem.options.verify == "quick" and stop.reason is Reason.CONVERGED
        findings = self._examiner.examine(engine, step, self._ftol, is_quick)
        if findings.gain.kink is not None:
            stop = stop._replace(kink=findings.gain.kink)
            self._remedies.note_kink()
        self._schedule.note_progress(case := Case(engine, step, stop, findings))

        # So far out, a point that only the rounding of x holds still is no answer either.
        is_blurred = findings.evidence.noise > LONG_SUM_ROUNDING * findings.evidence.variation
        is_blurred |= findings.evidence.is_skew and findings.gain.is_singular
        if has_run_off(self._problem, engine.iterate, UNBOUNDED if is_blurred else OUT_OF_SIGHT):
            return Outcome(Status.UNBOUNDED, model, step)
        has_gone_on = self._schedule.has_tried(Remedies.go_on)  # and has come back for nothing
        while doubt := verdict(self._in_hindsight(findings, has_gone_on)):
            if (remedy := self._schedule.next_for(doubt, case)) is None:
                return self._failure(doubt, case)
            if following := remedy(self._remedies, case):
                return following
        return self._success(case)

    def audit(self, engine: Engine, step: Step, trials: int) -> Engine | None:
        return self._audit.mended(engine, step, trials) or self._shortcut(engine, step, trials)

    def at_iteration_limit(self, engine: Engine, step: Step) -> Outcome:
        """End the run, with success if on its way to a tight ftol it has met the default."""
        is_solved = self._problem.options.ftol < self._ftol and not verdict(
            self._examiner.examine(engine, step, self._ftol, False).evidence
        )
        is_far = has_run_off(self._problem, engine.iterate, UNBOUNDED)
        failure = Status.UNBOUNDED if is_far else Status.ITERATION_LIMIT
        status = Status.SOLVED if is_solved else failure
        return Outcome(status, engine.iterate.model, step)

    def _shortcut(self, engine: Engine, step: Step, trials: int) -> Engine | None:
        """In a long run, take the review's own step wherever it beats the engine's for its calls.

        It does so in a narrow, curved valley, as it knows the whole Hessian and follows the floor.
        """
        model, evaluator = engine.iterate.model, self._problem.evaluator
        if trials < self._next_shortcut or model.rows or engine.iterate.h or step.relaxed:
            return None
        (f, calls), self._pace = self._pace, (model.point.f, evaluator.nfev)
        pace = (f - model.point.f) / (evaluator.nfev - calls + 1)
        self._next_shortcut = trials + _PACING
        if not isfinite(pace):
            return None
        findings = self._examiner.examine(engine, step, self._ftol, False)
        cost = evaluator.nfev - self._pace[1]
        if not findings.gain.found > pace * cost:
            self._next_shortcut, self._pace = 5 * trials // 4, (model.point.f, evaluator.nfev)
            return None
        self._pace = model.point.f - findings.gain.found, evaluator.nfev
        return self._remedies.go_on(Case(engine, step, Stop(Reason.CONVERGED), findings))

    def _instead(self, engine: Engine, step: Step, stop: Stop) -> Engine | None:
        """Return an engine to go on with, if it is too soon for a verdict."""
        model = engine.iterate.model
        if stop.reason is Reason.UNSUITED or reveals_rounding(self._problem, model, is_start=False):
            return self._remedies.resume(engine, model.point)
        return self._roster.successor(engine, step, stop, 0) or self._remedies.with_mended_scans(
            engine, stop.reason is Reason.STALLED
        )

    def _in_hindsight(self, findings: Findings, has_gone_on: bool) -> Evidence:
        """Add what the remedies have shown since the run last made progress."""
        evidence, gain = findings.evidence, findings.gain
        if self._schedule.has_tried(Remedies.confirm_geometry):
            evidence = evidence._replace(is_skew=False)
        if has_gone_on and gain.kink is None and not gain.is_feasible:
            # From the lower point, the way back to the rows lost the gain.
            evidence = evidence._replace(gain=min(evidence.gain, gain.predicted))
        return evidence

    def _success(self, case: Case) -> Outcome:
        gain, problem = case.findings.gain, self._problem
        is_known = gain.is_definite and problem.options.verify == "full" and not problem.is_sparse
        return Outcome(
            Status.SOLVED,
            case.engine.iterate.model,
            case.step,
            " ".join(on_success(problem, case)),
            conjugates=gain.conjugates if is_known else None,
            state=case.engine.handover(),
        )

    def _failure(self, doubt: Doubt, case: Case) -> Outcome:
        problem, model, stop = self._problem, case.engine.iterate.model, case.stop
        if has_run_off(problem, case.engine.iterate, UNBOUNDED):
            return Outcome(Status.UNBOUNDED, model, case.step)
        if doubt is Doubt.MISSED_VIOLATION and not problem.options.refine:
            return Outcome(Status.BETWEEN_NODES, model, case.step)
        status, detail = _FAILURES.get(doubt, Status.STALLED), _EXPLANATIONS.get(doubt, "")
        if doubt is Doubt.VIOLATION and Reason.INFEASIBLE in (stop.reason, self._weighted_reason):
            status = Status.INFEASIBLE
        probe, scales = ModelProbe(problem, model), case.engine.iterate.scales
        violations = violations_of(model.c, model.equalities) - problem.options.catol
        is_rounding = largest(violations) > 0.0 and (violations <= probe.rounding(scales)[1:]).all()
        if doubt is Doubt.VIOLATION and is_rounding:
            detail = _ROUNDED
        kink = stop.kink if stop.is_final else None
        if kink is None and (stop.kink is not None or self._remedies.kink is not None):
            kink = kink_at(probe, scales, case.step)
        if kink is not None:
            detail = f"There is a kink in {name_function(problem, kink)}. {_SMOOTHING}"
        elif problem.has_users_jac and (wrong := belied_derivative(probe, scales)) is not None:
            detail = (
                f"The values of {name_function(problem, wrong)} disagree with its jac there; "
                "the option check_derivatives=True finds the entry."
            )
        if stop.undefined is not None and stop.undefined.is_evaluated:
            has_f = isfinite(stop.undefined.f)
            what = (
                name_undefined(problem, stop.undefined) if has_f else "the objective has no value"
            )
            detail = (
                f"Just beyond it, {what}. If that is a limit of the model, give it as a constraint."
            )
        return Outcome(status, model, case.step, " ".join([detail, *slips(problem, case)]).strip())
