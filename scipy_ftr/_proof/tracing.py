"""Turn the user's function into a formula, by following each of its branches on w."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np

from .formula import Formula, Node, Unsupported
from .sampling import Sampler
from .traced import Run, Traced

MAX_PATHS = 256


def trace(sampler: Sampler) -> tuple[list[Node], str | None]:
    """A node for each value of the function, and the first operation that was refused.

    The values are NaN on every branch that met such an operation.
    """
    formula = Formula()
    refusals: list[str] = []
    paths = 0
    point = sampler.probes[0]
    variables = np.array([formula.node("variable", value=axis) for axis in range(point.size)])
    with _watch_exceptions() as usual:
        sampler.values(point)

    def follow(script: list[bool]) -> list[Node]:
        nonlocal paths
        if (paths := paths + 1) > MAX_PATHS:
            raise Unsupported(f"more than {MAX_PATHS} ways through the branches on w")
        run = Run(formula, script)
        w = Traced(run, sampler.shaped(variables.copy()), sampler.shaped(point.copy()))
        try:
            values = _record(sampler, run, w, usual)
        except Exception as error:  # if floats raise it too, the user gets it from them
            fault = f"code that raised {type(error).__name__}: {error}"
            refusals.append(
                run.refusal or (str(error) if isinstance(error, Unsupported) else fault)
            )
            if not run.decisions:
                raise Unsupported(refusals[0]) from None
            values = [formula.constant(np.nan)] * sampler.outputs
        conditions, answers = list(run.decisions), list(run.decisions.values())
        for i in reversed(range(len(script), len(conditions))):
            pairs = zip(values, follow([*answers[:i], False]), strict=True)
            values = [a if a is b else conditions[i].apply("where", a, b) for a, b in pairs]
        return values

    return follow([]), next(iter(refusals), None)


def _record(sampler: Sampler, run: Run, w: Traced, usual: set[Any]) -> list[Node]:
    with _watch_exceptions() as raised:
        returned = sampler.call(w)
    if run.refusal or raised - usual:
        run.refuse("a try statement that catches an error which floats do not raise")
    result = run.lift(returned)
    if result.kind == "c" or result.items.size != sampler.outputs:
        run.refuse("a result that changes in type or size")
    return list(result.items.flat)


@contextmanager
def _watch_exceptions() -> Iterator[set[Any]]:
    """Collect the exceptions that reach the user's code, even those it catches.

    Compiled code can reject a traced value without asking it, and a fallback in an except
    clause would then be proved in place of the function.
    """
    raised: set[Any] = set()

    def on_event(frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception" and details[0] not in (StopIteration, GeneratorExit):
            raised.add((frame.f_code, frame.f_lineno, details[0]))
        return on_event

    def on_call(frame: FrameType, event: str, details: Any) -> Any:
        module = f"{frame.f_globals.get('__name__')}."
        return None if module.startswith(("numpy.", f"{__package__}.")) else on_event

    previous = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield raised
    finally:
        sys.settrace(previous)
