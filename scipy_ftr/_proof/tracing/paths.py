"""Follow each of the function's branches on w, and join the results in one formula."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..comparison import evaluate
from ..formula import Formula, Node, Unsupported, ancestors
from ..sampling import Caller
from .advice import with_advice
from .functions import FUNCTIONS
from .run import Run
from .stand_in import StandIn, lift, wrap
from .watch import Edge, Knowledge, Watch

MAX_PATHS = 256
_REPEATS = 3  # of a call that looks amiss, since a finaliser can run in the middle of any one


class Flow:
    """The ways that the user's code has taken with the stand-in."""

    def __init__(self, caller: Caller) -> None:
        self._caller, self.knowledge = caller, Knowledge(StandIn)
        self.edges: set[Edge] = set()
        self.has_branches = False

    def on_floats(self, point: Array) -> Watch:
        (watch := Watch(self.knowledge)).call(lambda: self._caller.values(point))
        return watch

    def confirm(self, values: list[Node], points: Array) -> None:
        """Refuse code that takes a new way on floats, however it has told them from a stand-in."""
        nodes = ancestors(values)
        has_formula = np.isfinite(evaluate(nodes, points)[[*map(nodes.index, values)]]).all(axis=0)
        for point in points[has_formula][: None if self.has_branches else 1]:
            new = self.on_floats(point).edges - self.edges
            for _ in range(_REPEATS):
                new = new and new & self.on_floats(point).edges
            if new:
                raise Unsupported(
                    "code that takes another way with floats than with a stand-in for w, because "
                    "it tests the type of w or keeps state"
                )


def trace(caller: Caller, formula: Formula) -> tuple[list[Node], str | None, Flow]:
    """Return a node for each value of the function, the first refusal, and the ways taken.

    The values are NaN on every branch on which an operation was refused.
    """
    refusals: list[str] = []
    paths, point, flow = 0, caller.probes[0], Flow(caller)
    variables = np.array([formula.node("variable", value=axis) for axis in range(point.size)])
    usual = flow.on_floats(point)

    def follow(script: list[bool]) -> list[Node]:
        nonlocal paths
        if (paths := paths + 1) > MAX_PATHS:
            raise Unsupported(
                f"more than {MAX_PATHS} ways through the branches on w; use np.where or np.select"
            )
        for _ in range(_REPEATS):
            run = Run(formula, script, FUNCTIONS, Watch(flow.knowledge), caller.takes_arrays)
            w = caller.shaped(variables), caller.shaped(point.copy())
            try:
                values = _record(caller, run, w, usual)
                break
            except Exception as error:  # if floats raise it too, the user gets it from them
                refusal = run.refusal or run.watch.objection() or _describe(error)
        else:
            refusals.append(refusal)
            if not run.decisions:
                raise Unsupported(refusals[0])
            values = [formula.constant(np.nan)] * caller.outputs
        flow.edges |= run.watch.edges
        flow.has_branches |= bool(run.decisions)
        conditions, answers = list(run.decisions), list(run.decisions.values())
        for i in reversed(range(len(script), len(conditions))):
            values = list(map(conditions[i].choose, values, follow([*answers[:i], False])))
        return values

    return follow([]), next(iter(refusals), None), flow


def _record(caller: Caller, run: Run, w: tuple[Any, Any], usual: Watch) -> list[Node]:
    returned = run.watch.call(lambda: caller.call(wrap(run, *w)))
    if objection := run.refusal or run.watch.objection():
        raise Unsupported(objection)
    if run.watch.raised - usual.raised:
        raise Unsupported("a try statement that catches an error which floats do not raise")
    result = lift(run, returned)
    if result.kind == "c" or result.items.size != caller.outputs:
        raise Unsupported("a result that changes in type or size")
    return [value.if_defined(*dict.fromkeys(run.required)) for value in result.items.flat]


def _describe(error: Exception) -> str:
    is_refusal = isinstance(error, Unsupported)
    return with_advice(str(error) if is_refusal else f"code that raised {error!r}")
