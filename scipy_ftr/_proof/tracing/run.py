"""The state of one call of the function on the stand-in."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from ..formula import Formula, Node, Unsupported
from .advice import with_advice
from .memory import Memory
from .watch import Watch

MAX_DECISIONS = 40  # in one call, which ends a loop on w


class Run:
    """It answers the function's branches on w from a script, and then with True.

    `functions` has the rule for each NumPy function. `is_batched` says that the function is
    otherwise called with many w at once.
    """

    def __init__(
        self,
        formula: Formula,
        script: list[bool],
        functions: Mapping[Any, Callable[..., Any]],
        watch: Watch,
        is_batched: bool,
    ) -> None:
        self.formula, self.functions, self.watch = formula, functions, watch
        self.is_batched = is_batched
        self.memory = Memory()
        self.decisions: dict[Node, bool] = {}
        self.required: list[Node] = []  # where one is undefined, the call raises an error
        self.refusal: str | None = None
        self._script = script
        self._magnitudes: dict[Node, float] = {}

    def refuse(self, operation: str) -> NoReturn:
        """Stop the call, and remember why in case something catches the exception."""
        self.refusal = self.refusal or with_advice(operation, self.watch.library_call())
        raise Unsupported(self.refusal)

    def on_models(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        """Errors of type and shape are the function's own; those of value hold at one w only."""
        try:
            with np.errstate(all="ignore"):
                return function(*args, **options)
        except (ArithmeticError, np.linalg.LinAlgError, Warning) as error:
            self.refuse(f"an operation that raises {type(error).__name__} at some w")

    def decide(self, condition: Node) -> bool:
        if condition.equals(0) or condition.equals(1):
            return condition.equals(1)
        if condition not in self.decisions:
            count = len(self.decisions)
            if count >= MAX_DECISIONS:
                self.refuse(f"more than {MAX_DECISIONS} branches on w in one call")
            self.decisions[condition] = count >= len(self._script) or self._script[count]
        return self.decisions[condition]

    def settle(self, integer: Node) -> int:
        """Find its value, by branching on the comparisons that it is made of."""
        args = integer.args
        match integer.operation:
            case "constant" if integer.is_total:
                return int(integer.value)
            case "step":
                return int(self.decide(integer))
            case "where":
                return self.settle(args[1] if self.decide(args[0]) else args[2])
            case "add":
                return sum(map(self.settle, args))
            case "multiply":
                return math.prod(map(self.settle, args))
            case "whole_power":
                return self.settle(args[0]) ** int(integer.value)
            case "abs":
                return abs(self.settle(args[0]))
            case "maximum":
                return max(map(self.settle, args[:2]))
        return self.refuse("an integer whose value may be undefined")

    def note_truth(self, truth: Node) -> None:
        self._magnitudes[truth] = 1.0

    def magnitude(self, integer: Node) -> float:
        """A bound on its size wherever it is defined."""
        if integer not in self._magnitudes:
            self._magnitudes[integer] = self._bound_by_form(integer)
        return self._magnitudes[integer]

    def _bound_by_form(self, integer: Node) -> float:
        sizes = map(self.magnitude, integer.args)
        match integer.operation:
            case "constant":
                return abs(integer.value) if integer.is_total else 0.0
            case "step":
                return 1.0
            case "add":
                return sum(sizes)
            case "multiply":
                return math.prod(sizes)
            case "whole_power":
                return math.prod([next(sizes)] * int(integer.value))
            case "where" | "abs":
                return max(sizes)
            case "maximum":
                return max(next(sizes), next(sizes))
        return math.inf
