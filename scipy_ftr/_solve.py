"""A whole solve, from a checked problem to its result."""

from contextlib import suppress

import numpy as np
from scipy.optimize import OptimizeResult

from ._base.kernels import largest
from ._base.status import Status
from ._certify import certify_spec, require_flint
from ._engines.paper import PrintedMethod
from ._engines.roster import Roster
from ._engines.warm_start import WarmStart
from ._evaluator.evaluator import LimitReached, is_from_user
from ._evaluator.user import users_exception
from ._method.engine import Outcome
from ._method.loop import iterate
from ._method.monitor import Callback, Monitor
from ._probe.precision import reveals_rounding
from ._problem.derivative_check import check_derivatives
from ._problem.final_search import FinalSearch
from ._problem.model import Point
from ._problem.problem import Problem
from ._problem.scales import guessed_lengths
from ._proof.certificate import Certificate
from ._result import attach_certificates, build_result
from ._review.paper import PaperReview
from ._review.review import Review
from ._review.verdict import Doubt, Evidence, verdict
from ._step.region import Step

_PROOF_ROUNDS = 30  # each adds a w that the search missed, and a run seldom needs three
_OUT_OF_RANGE = "The numbers overflow or underflow there; write the problem in other units."
_FAILURES = (Status.INFEASIBLE, Status.STALLED, Status.ITERATION_LIMIT)


def solve(problem: Problem, roster: Roster, callback: Callback | None) -> OptimizeResult:
    """Run inside ``with problem.evaluator``. An exception leaves with the best result so far."""
    if problem.options.certify:
        require_flint()
    start = problem.evaluate(problem.variables.start)
    problem.evaluator.catch(problem.options.catch)
    run = _Run(problem, roster, callback, start)
    try:
        return run.result()
    except BaseException as error:
        with suppress(AttributeError):  # its class may forbid new attributes
            users_exception(error).ftr_result = run.result_so_far()  # type: ignore[attr-defined]
        raise


class _Run:
    def __init__(
        self, problem: Problem, roster: Roster, callback: Callback | None, start: Point
    ) -> None:
        self._problem, self._options, self._roster = problem, problem.options, roster
        self._monitor, self._start = Monitor(problem, callback), start
        self._final_search, earlier = FinalSearch(problem), problem.options.warm_start
        self._warm = None if earlier is None else WarmStart(problem, earlier, start)

    def result(self) -> OptimizeResult:
        problem, certificates = self._problem, list[Certificate]()
        outcome = self._within_limits(self._start, self._options.check_derivatives)
        if self._options.certify:
            outcome, certificates = self._until_proved(outcome)
        searched = self._final_search.searched(outcome.model, outcome.step)
        problem.objective.leave_at(searched.full, searched.f)
        result = build_result(
            problem, outcome, searched, self._monitor, self._roster.remark(outcome)
        )
        attach_certificates(problem, result, certificates)
        return result

    def result_so_far(self) -> OptimizeResult:
        """Report the best point by its scans, without calling anything of the user's."""
        outcome = self._best_so_far(Status.EXCEPTION)
        return build_result(self._problem, outcome, outcome.model.point, self._monitor)

    def _within_limits(self, point: Point, checks_derivatives: bool = False) -> Outcome:
        problem = self._problem
        if not point.is_defined():
            return self._without_steps(Status.UNDEFINED, point)
        if not problem.n:
            return self._all_fixed(point)
        try:
            with problem.evaluator.limited():
                if checks_derivatives:
                    check_derivatives(
                        problem, point, guessed_lengths(problem.variables).sizes(point.x)
                    )
                outcome = self._solve_from(point)
                return self._best_failure(outcome) if outcome.status in _FAILURES else outcome
        except LimitReached as limit:
            return self._best_so_far(limit.status)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            if is_from_user(error):
                raise
            return self._best_so_far(Status.STALLED)._replace(detail=_OUT_OF_RANGE)

    def _solve_from(self, point: Point) -> Outcome:
        problem, final_search = self._problem, self._final_search
        warm, self._warm = self._warm, None
        lengths = guessed_lengths(problem.variables) if warm is None else warm.lengths()
        sizes = lengths.sizes(point.x)
        problem.rounding.allow_for(problem.differences)
        model = problem.first_model(point, sizes, None if warm is None else warm.active())
        if model is not None and reveals_rounding(problem, model, is_start=True):
            model = problem.first_model(point, sizes)
        if model is None:
            return self._without_steps(Status.UNDEFINED, point)
        if self._options.variant == "paper":
            review = PaperReview(problem, final_search)
            return iterate(PrintedMethod(problem, model), review, self._monitor)
        engine = self._roster.first(model, warm)
        problem.best.adopt_units(engine.iterate.scales.groups)
        return iterate(engine, Review(self._roster, final_search), self._monitor)

    def _best_failure(self, failure: Outcome) -> Outcome:
        """Go back to the best iterate. If that is feasible, the problem is not infeasible."""
        if self._options.variant == "paper" and failure.status is not Status.ITERATION_LIMIT:
            return failure
        searched = self._final_search.searched
        model, step = self._problem.best.searched_iterate(searched, failure.model, failure.step)
        point, status = searched(model, step), failure.status
        is_infeasible = self._problem.best.rank(point)[0] > 0.0
        # An equality is never met exactly, and in large units not even nearly.
        terms = model.group_slopes(abs(point.x))
        violations = point.goal.split(point.f, point.violations)[1]
        if status is Status.INFEASIBLE and (violations <= self._options.catol * terms).all():
            status = Status.STALLED
        return Outcome(status, model, step, failure.detail, is_infeasible)

    def _best_so_far(self, status: Status) -> Outcome:
        """Return the best iterate, or a better point that has no derivatives yet."""
        best = self._problem.best
        point, found = best.lowest or self._start, best.iterate()
        if found is None or best.rank(point) < best.rank(found[0].point):
            return self._without_steps(status, point)
        return Outcome(status, *found)

    def _all_fixed(self, point: Point) -> Outcome:
        found = self._final_search.searched_at(point)
        is_resolved = all(scan.is_trusted for scan in found.scans)
        doubt = verdict(Evidence(0.0, largest(found.violations - self._options.catol), is_resolved))
        failure = Status.UNDEFINED if doubt is Doubt.UNDEFINED else Status.INFEASIBLE
        return self._without_steps(failure if doubt else Status.SOLVED, point)

    def _until_proved(self, outcome: Outcome) -> tuple[Outcome, list[Certificate]]:
        """Certify the solution, and solve again with any w at which it is violated."""
        problem, tolerance = self._problem, self._options.catol
        for rounds_left in reversed(range(_PROOF_ROUNDS)):
            if outcome.status is not Status.SOLVED:
                return outcome, []
            x = outcome.model.point.full
            certificates = [certify_spec(semi.spec, x, tolerance) for semi in problem.semis]
            if all(certificate.verdict != "violated" for certificate in certificates):
                return outcome, certificates
            if not (rounds_left and problem.n and self._options.refine):
                break
            for searcher, certificate in zip(problem.searchers, certificates, strict=True):
                if certificate.w is not None:
                    searcher.refine(searcher.constraint.index_set.to_unit(x, certificate.w))
            problem.use_basis(None)
            problem.best.forget()  # its points may all be violated there
            self._start = problem.scanned(outcome.model.point.moved_to(x[problem.variables.free]))
            if not largest(self._start.violations) > tolerance:  # floating point cannot see it
                break
            outcome = self._within_limits(self._start)
        failure = Status.STALLED if self._options.refine else Status.BETWEEN_NODES
        return outcome._replace(status=failure if problem.n else Status.INFEASIBLE), certificates

    def _without_steps(self, status: Status, point: Point) -> Outcome:
        model, nothing = self._problem.blank_model(point), np.zeros(self._problem.n)
        return Outcome(status, model, Step(nothing, np.zeros(point.c.size), nothing, False, 0))
