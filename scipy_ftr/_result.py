"""The result that the user gets."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._base.arrays import Array
from ._base.kernels import largest
from ._base.status import MESSAGES, Status
from ._engines.warm_start import ATTRIBUTE, saved
from ._method.engine import Outcome
from ._method.monitor import Monitor
from ._problem.conflict import conflict
from ._problem.diagnosis import name_undefined, name_worst_violation
from ._problem.model import Point
from ._problem.problem import Problem
from ._proof.certificate import Certificate
from ._semi.report import report

_MOST_NAMED = 8  # constraints in a message


class _Result(OptimizeResult):  # type: ignore[misc]
    """A result that prints only the fields which apply to its problem."""

    def __repr__(self) -> str:
        shown = {name: value for name, value in self.items() if _applies(name, value)}
        return repr(OptimizeResult(shown))

    def __reduce__(self) -> tuple[Any, ...]:
        return OptimizeResult, (dict(self),), vars(self)  # so that no pickle names a private path


def _applies(name: str, value: Any) -> bool:
    if name in ("nhev", "bound_multipliers"):
        return bool(np.any(value))
    return value is not None and not (
        isinstance(value, list | np.ndarray) and np.shape(value) == (0,)
    )


class _Reports(list[OptimizeResult]):
    """A list that prints one entry under another. Pickles of the first release name it."""

    def __repr__(self) -> str:
        return "\n".join(f"[{i}]\n{entry!r}" for i, entry in enumerate(self)) or "[]"

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return list, (list(self),)  # so that no pickle names a private path


def build_result(
    problem: Problem, outcome: Outcome, searched: Point, monitor: Monitor, remark: str = ""
) -> OptimizeResult:
    """Build the result. `searched` is its point after the final search, if there was one."""
    status, model, step = outcome[:3]
    evaluator, x, message = problem.evaluator, searched.full, _message(problem, outcome, searched)
    clash = conflict(problem, model, step) if status is Status.INFEASIBLE and problem.n else []
    caveats = [_name_conflict([words for _, words in clash]), *(s.caveat for s in searched.scans)]
    for sentence in filter(None, [*caveats, remark]):
        message = f"{message.rstrip('.')}. {sentence}"
    reports = zip(problem.semis, searched.scans, model.active_rows(step.multipliers), strict=True)
    may_call = status is not Status.EXCEPTION
    result = _Result(
        message=message,
        success=status is Status.SOLVED,
        status=int(status),
        fun=np.float64(searched.f),
        x=problem.goal.users_part(x).copy(),
        nit=monitor.nit,
        jac=_full_gradient(problem, outcome),
        hess_inv=_inverse_hessian(problem, outcome),
        nfev=evaluator.nfev,
        njev=evaluator.njev,
        nhev=evaluator.nhev,
        multipliers=step.multipliers[: searched.c.size].copy(),
        bound_multipliers=problem.goal.users_part(_bound_multipliers(problem, outcome, may_call)),
        conflict=_Reports(record for record, _ in clash),
        maxcv=searched.standing()[1] + 0.0,
        semi_infinite=_Reports(
            report(semi, x, scan, rows, may_call) for semi, scan, rows in reports
        ),
    )
    if problem.options.keep_history:
        result.history = monitor.history
    object.__setattr__(result, ATTRIBUTE, saved(problem, outcome))
    return problem.goal.present(result, model, step)


def attach_certificates(
    problem: Problem, result: OptimizeResult, certificates: list[Certificate]
) -> None:
    """Anything short of a proof shows in the message too."""
    for i, certificate in enumerate(certificates):
        result.semi_infinite[i].certificate = certificate
        if certificate.verdict != "proved":
            why = certificate.reason or f"see w = {certificate.w}"
            verdict = f"The verdict on {problem.semis[i].spec.name} is {certificate.verdict}: {why}"
            result.message = f"{result.message.rstrip('.')}. {verdict}"


def print_summary(result: OptimizeResult) -> None:
    """Print the result in SLSQP's format."""
    print(f"{result.message}    (Exit mode {result.status})")
    print("            Current function value:", result.fun)
    print("            Iterations:", result.nit)
    print("            Function evaluations:", result.nfev)
    print("            Gradient evaluations:", result.njev)


def _full_gradient(problem: Problem, outcome: Outcome) -> Array:
    """As in SLSQP, NaN stands at the fixed variables if any derivative is differenced."""
    model, free = outcome.model, problem.variables.free
    gradient, given = np.full(problem.variables.total, np.nan), model.given_gradient
    if given is not None and not problem.is_differenced:
        gradient[:] = given
    if model.basis is None:
        gradient[free] = model.g
    else:
        gradient[free] = model.g @ model.basis.inverse if given is None else given[free]
    return gradient


def _bound_multipliers(problem: Problem, outcome: Outcome, may_call: bool) -> Array:
    """That of a fixed variable needs derivatives in it, which cannot be differenced."""
    model, step, variables = outcome.model, outcome.step, problem.variables
    if variables.all_free:
        return step.bound_multipliers + 0.0
    multipliers, given = np.full(variables.total, np.nan), model.given_gradient
    if given is not None and may_call and not step.multipliers[model.point.c.size :].any():
        multipliers = given - problem.finite.whole_gradient(model.point.full, step.multipliers)
    multipliers[variables.free] = step.bound_multipliers
    return multipliers


def _name_conflict(names: list[str]) -> str:
    if len(names) < 2:
        return ""
    more = f", and {len(names) - _MOST_NAMED} more in res.conflict" * (len(names) > _MOST_NAMED)
    return f"These cannot hold together there: {', '.join(names[:_MOST_NAMED])}{more}."


def _inverse_hessian(problem: Problem, outcome: Outcome) -> Array | None:
    if (conjugates := outcome.conjugates) is None:
        return None
    variables, basis = problem.variables, outcome.model.basis
    moves = np.zeros((variables.total, conjugates.shape[1]))
    moves[variables.free] = conjugates if basis is None else basis.matrix @ conjugates
    return moves @ moves.T


def _message(problem: Problem, outcome: Outcome, searched: Point) -> str:
    status = outcome.status
    if not problem.n and status not in (Status.UNDEFINED, Status.EXCEPTION):
        return _all_fixed_message(problem, status, searched)
    if status is Status.SOLVED:
        return ". ".join(filter(None, [MESSAGES[status], outcome.detail]))
    sentences = [MESSAGES[status], outcome.detail]
    if status is Status.UNDEFINED:
        sentences[0] = sentences[0].format(name_undefined(problem, searched))
    elif status is Status.BETWEEN_NODES and not all(scan.is_trusted for scan in searched.scans):
        sentences[0] = "Solved on a simulator's grid, but its values still change with the grid."
    elif status in (Status.INFEASIBLE, Status.BETWEEN_NODES):
        sentences.append(name_worst_violation(problem, searched))
    elif status is Status.STALLED and outcome.is_infeasible:
        sentences += ["No feasible point was found.", name_worst_violation(problem, searched)]
    for searcher in problem.searchers if status is Status.STALLED else ():
        if (ends := searcher.undefined_ends) and ends not in outcome.detail:
            name = searcher.constraint.spec.name
            sentences.append(f"At a point that was tried, the interval of {name} is {ends}.")
    return " ".join(filter(None, sentences))


def _all_fixed_message(problem: Problem, status: Status, point: Point) -> str:
    """Say it in the words of `minimize`."""
    opening = "All independent variables were fixed by bounds"
    if not point.violations.size:
        return f"{opening}."
    if status is Status.SOLVED:
        return f"{opening} at values that satisfy the constraints."
    return (
        f"{opening}, but the independent variables do not satisfy the constraints exactly. "
        f"(Maximum violation: {largest(point.violations)})."
    )
