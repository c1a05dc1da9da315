"""Why a run ended, and what to tell the user."""

from enum import IntEnum


class Status(IntEnum):
    """The statuses 0, 9 and 99 mean what they mean for SLSQP, which uses none of the others."""

    SOLVED = 0
    ITERATION_LIMIT = 9
    INFEASIBLE = 10
    UNBOUNDED = 11
    STALLED = 12
    UNDEFINED = 13
    TIME_LIMIT = 14
    BETWEEN_NODES = 15
    CALL_LIMIT = 16
    EXCEPTION = 17
    CALLBACK = 99


MESSAGES = {
    Status.SOLVED: "Optimization terminated successfully",
    Status.ITERATION_LIMIT: "Iteration limit reached. Raise maxiter, or start again from res.x.",
    Status.INFEASIBLE: (
        "The problem is locally infeasible: res.x has the least violation that was reached. "
        "Check the constraints and their signs, or try another x0."
    ),
    Status.UNBOUNDED: (
        "The problem appears unbounded: the objective keeps falling at feasible points. "
        "Check its sign, or add bounds or constraints."
    ),
    Status.STALLED: (
        "Stalled: no step makes progress, yet the point is not shown to be a solution. "
        "Check that the functions are smooth and free of noise, or try another x0."
    ),
    Status.UNDEFINED: (
        "Undefined at res.x: {}. Choose x0, bounds and intervals where it has a finite value, "
        "or define it there by its limit."
    ),
    Status.TIME_LIMIT: "Time limit reached. Raise maxtime, or start again from res.x.",
    Status.BETWEEN_NODES: (
        "Solved on the fixed grid, but infeasible between its nodes. "
        "Raise q, or use the default variant with refine=True."
    ),
    Status.CALL_LIMIT: "Evaluation limit reached. Raise maxfev, or start again from res.x.",
    Status.EXCEPTION: "An exception ended the run. To go on, start again from res.x.",
    Status.CALLBACK: "`callback` raised `StopIteration`.",
}
