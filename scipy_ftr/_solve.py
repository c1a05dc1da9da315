"""A whole solve, from checked inputs to the result."""

import numpy as np
from scipy.optimize import OptimizeResult

from ._base.kernels import largest
from ._certify import certify_spec, require_flint
from ._default.level import LevelMethod
from ._default.method import DefaultMethod
from ._functions.finite import Objective
from ._functions.workers import worker_map
from ._inputs.bounds import Variables
from ._inputs.constraints import Block
from ._inputs.options import Options
from ._inputs.semi_infinite import Spec
from ._method.loop import iterate
from ._method.monitor import Callback, Monitor
from ._method.optimality import NOISE_ALLOWANCE
from ._method.paper import PaperMethod
from ._method.state import Outcome
from ._method.status import Status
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

_PROOF_ROUNDS = 30


def solve(
    objective: Objective,
    variables: Variables,
    blocks: list[Block],
    specs: list[Spec],
    options: Options,
    callback: Callback | None,
) -> OptimizeResult:
    if options.certify:
        require_flint()
    with worker_map(options.workers) as mapper, np.errstate(all="ignore"):
        problem = Problem(objective, variables, blocks, specs, options, mapper)
        return _Run(problem, options, callback).result()


class _Run:
    def __init__(self, problem: Problem, options: Options, callback: Callback | None) -> None:
        self._problem, self._options = problem, options
        self._monitor = Monitor(problem, options, callback)
        self._final_search = FinalSearch(problem)

    def result(self) -> OptimizeResult:
        problem, options = self._problem, self._options
        start = problem.evaluate(problem.variables.start)
        if options.check_derivatives and problem.n:
            check_derivatives(problem, start, guessed_lengths(problem.variables).sizes(start.x))
        outcome = self._solve_from(start)
        certificates: list[Certificate] = []
        if options.certify:
            outcome, certificates = self._until_proved(outcome)

        searched = self._final_search.searched(outcome.model, outcome.step)
        problem.objective.run_at(searched.full)  # a model with state is left at the answer
        result = build_result(problem, outcome, searched, self._monitor.nit)
        attach_certificates(problem, result, certificates)
        if options.keep_history:
            result.history = self._monitor.history
        return result

    def _solve_from(self, point: Point) -> Outcome:
        problem, options = self._problem, self._options
        if not point.is_defined():
            return self._without_steps(Status.UNDEFINED, point)
        if not problem.n:
            outcome = self._without_steps(Status.SOLVED, point)
            found = self._final_search.searched_at(point)
            is_resolved = all(scan.is_trusted for scan in found.scans)
            doubt = verdict(Evidence(0.0, largest(found.violations - options.catol), is_resolved))
            failure = Status.UNDEFINED if doubt is Doubt.UNDEFINED else Status.INFEASIBLE
            return outcome._replace(status=failure) if doubt else outcome
        model = problem.first_model(point, guessed_lengths(problem.variables).sizes(point.x))
        if model is None:
            return self._without_steps(Status.UNDEFINED, point)

        if options.variant == "paper":
            review = PaperReview(problem, options, self._final_search)
            return iterate(PaperMethod(problem, options), review, self._monitor, model)
        is_minimax = problem.objective.is_level
        method = (LevelMethod if is_minimax else DefaultMethod)(problem, options)
        outcome = iterate(method, Review(method, self._final_search), self._monitor, model)
        if isinstance(method, LevelMethod) and (end := method.ending(outcome, self._final_search)):
            return end
        if outcome.status not in (Status.INFEASIBLE, Status.STALLED):
            return outcome
        best = self._monitor.best(outcome.status)._replace(detail=outcome.detail)
        violation = self._final_search.searched(best.model, best.step).standing()[1]
        if violation <= 0.0:
            return best._replace(status=Status.STALLED)  # a feasible point is known
        return best._replace(is_infeasible=violation > NOISE_ALLOWANCE * options.catol)

    def _until_proved(self, outcome: Outcome) -> tuple[Outcome, list[Certificate]]:
        """Certify the solution, and solve again with any w at which it is violated."""
        problem = self._problem
        for rounds_left in reversed(range(_PROOF_ROUNDS)):
            if outcome.status is not Status.SOLVED:
                return outcome, []
            model = outcome.model
            x = model.point.full
            tolerance = self._options.catol
            certificates = [certify_spec(semi.spec, x, tolerance) for semi in problem.semis]
            if all(certificate.verdict != "violated" for certificate in certificates):
                return outcome, certificates
            if not (rounds_left and problem.n and self._options.refine):
                break
            for searcher, certificate in zip(problem.searchers, certificates, strict=True):
                if certificate.w is not None:
                    searcher.refine(searcher.constraint.index_set.to_unit(x, certificate.w))
            problem.use_basis(None)
            problem.lowest = None
            point = problem.scanned(model.point.moved_to(x[problem.variables.free]))
            if not largest(point.violations) > tolerance:  # floating point cannot see it
                break
            outcome = self._solve_from(point)
        failure = Status.STALLED if self._options.refine else Status.BETWEEN_NODES
        return outcome._replace(status=failure if problem.n else Status.INFEASIBLE), certificates

    def _without_steps(self, status: Status, point: Point) -> Outcome:
        model, nothing = self._problem.blank_model(point), np.zeros(self._problem.n)
        return Outcome(status, model, Step(nothing, np.zeros(point.c.size), nothing, False, 0))
