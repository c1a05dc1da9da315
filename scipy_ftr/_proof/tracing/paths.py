"""Follow each of the function's branches on w, and join the results in one formula."""

import sys
from collections.abc import Callable
from types import CodeType
from typing import Any

import numpy as np

from ..formula import Formula, Node, Unsupported
from ..sampling import Caller
from .advice import with_advice
from .functions import FUNCTIONS
from .run import Run
from .stand_in import StandIn, lift, wrap
from .watch import Watch

MAX_PATHS = 256


def trace(caller: Caller, formula: Formula) -> tuple[list[Node], str | None]:
    """A node for each value of the function, and the first operation that was refused.

    The values are NaN on every branch that met such an operation.
    """
    refusals: list[str] = []
    codes: dict[CodeType, Any] = {}
    paths, point = 0, caller.probes[0]
    variables = np.array([formula.node("variable", value=axis) for axis in range(point.size)])
    usual = Watch(StandIn, codes)
    _watched(usual, lambda: caller.values(point))

    def follow(script: list[bool]) -> list[Node]:
        nonlocal paths
        if (paths := paths + 1) > MAX_PATHS:
            raise Unsupported(
                f"more than {MAX_PATHS} ways through the branches on w; use np.where or np.select"
            )
        run = Run(formula, script, FUNCTIONS, Watch(StandIn, codes), caller.takes_arrays)
        w = wrap(run, caller.shaped(variables), caller.shaped(point.copy()))
        try:
            values = _record(caller, run, w, usual)
        except Exception as error:  # if floats raise it too, the user gets it from them
            refusals.append(run.refusal or run.watch.objection() or _describe(error))
            if not run.decisions:
                raise Unsupported(refusals[0]) from None
            values = [formula.constant(np.nan)] * caller.outputs
        conditions, answers = list(run.decisions), list(run.decisions.values())
        for i in reversed(range(len(script), len(conditions))):
            values = list(map(conditions[i].choose, values, follow([*answers[:i], False])))
        return values

    return follow([]), next(iter(refusals), None)


def _record(caller: Caller, run: Run, w: StandIn, usual: Watch) -> list[Node]:
    returned = _watched(run.watch, lambda: caller.call(w))
    if objection := run.refusal or run.watch.objection():
        raise Unsupported(objection)
    if run.watch.raised - usual.raised:
        raise Unsupported("a try statement that catches an error which floats do not raise")
    result = lift(run, returned)
    if result.kind == "c" or result.items.size != caller.outputs:
        raise Unsupported("a result that changes in type or size")
    return [value.if_defined(*dict.fromkeys(run.required)) for value in result.items.flat]


def _watched(watch: Watch, call: Callable[[], Any]) -> Any:
    with watch.watching(sys._getframe()):
        return call()


def _describe(error: Exception) -> str:
    is_refusal = isinstance(error, Unsupported)
    return with_advice(str(error) if is_refusal else f"code that raised {error!r}")
