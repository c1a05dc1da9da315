"""What a message says of how well the answer is known, and of what looks like a slip."""

from collections.abc import Iterable

from .._base.tolerances import VISIBLE
from .._inputs.options import DEFAULT_FTOL
from .._method.optimality import gain_unit
from .._probe.sites import ObjectiveProbe
from .._probe.steps import stepped_variables
from .._problem.problem import Problem
from .remedies import Case

_QUICK = "It was judged by the run's own model, as verify='quick' asks."
_PARTIAL = "The curvature was measured only in the directions that seemed to matter most."
_SINGULAR = "The objective looks flat in some direction there, so the answer may not be unique."
_MOST_NAMED = 5


def on_success(problem: Problem, case: Case) -> list[str]:
    (model, scales), gain, options = case.engine.handover()[:2], case.findings.gain, problem.options
    remarks = slips(problem, case)
    if options.verify == "quick":
        remarks.append(_QUICK)
    elif not gain.is_whole:
        remarks.append(_PARTIAL)
    # A semi-infinite constraint can hold a direction in which its rows at a fixed w are flat.
    elif gain.is_singular and not case.step.multipliers[model.point.c.size :].any():
        remarks.append(_SINGULAR)
    if options.ftol < DEFAULT_FTOL and model.residuals is None and problem.goal.is_users:
        left = case.findings.evidence.gain
        if left > max(options.ftol * gain_unit(model, case.step, scales), VISIBLE * gain.noise):
            remarks.append(f"A gain of about {left:.0e} is left, which is more than ftol asks.")
    return remarks


def slips(problem: Problem, case: Case) -> list[str]:
    """Name the variables that the objective ignores, or with which it changes only in steps.

    One that only a constraint needs, as a slack variable, is no slip.
    """
    model, scales = case.engine.handover()[:2]
    silent, unused = problem.silent_variables(), case.findings.gain.unused
    stepped: list[int] | None = []
    if silent.size and model.basis is None and not problem.objective.precision.is_coarse:
        probe, is_idle = ObjectiveProbe(problem, model), unused is not None and unused[silent].all()
        stepped = None if is_idle else stepped_variables(probe, scales.sizes(probe.x), silent)
    if stepped:
        return [
            f"The objective changes only in steps with {_names(problem, stepped)}, and is flat "
            "between them, so no slope can guide the search. Use a smooth model."
        ]
    if stepped is None and silent.size == problem.n:
        return ["The objective did not change with any variable; is it meant to be constant?"]
    if unused is not None and model.basis is None and problem.goal.is_users:
        return [f"The objective does not change with {_names(problem, unused.nonzero()[0])}."]
    return []


def _names(problem: Problem, free: Iterable[int]) -> str:
    names = [f"x[{problem.variables.free[i]}]" for i in free]
    return ", ".join(names[:_MOST_NAMED]) + " and others" * (len(names) > _MOST_NAMED)
