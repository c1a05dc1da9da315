"""A formula arranged for Arb: its polynomials expanded, and its steps in order."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from flint import arb, arb_poly, arb_series

from . import special, taylor
from .formula import BESSELS, Node, ancestors
from .taylor import Ball, Taylor

MIN_DEGREE, MAX_DEGREE = 4, 1000  # of the polynomials that are expanded
BASE_PRECISION = 128

# The work of a step, in proportion to its time; 1 for those that are not listed.
_WORK = {"whole_power": 5, "power": 4, "tanh": 6, "sinc": 12, "erf": 6, "divide": 3, "table": 6}
_WORK |= dict.fromkeys(["exp", "log", "sin", "cos", "arctan", "abs", "maximum"], 3)
_WORK |= {"gamma": 40, "log_gamma": 30, "x_log_x": 4} | dict.fromkeys(BESSELS, 300)
_TIGHTEN_WORK = 6

_RULES: dict[str, Callable[..., Taylor | None]] = {
    "add": lambda a, b: Taylor(a.centre + b.centre, a.whole + b.whole),
    "multiply": lambda a, b: Taylor(a.centre * b.centre, a.whole * b.whole),
    "divide": taylor.divide,
    "power": taylor.power,
    "exp": lambda a: a.map(arb_series.exp),
    "log": taylor.log,
    "sin": lambda a: a.map(arb_series.sin),
    "cos": lambda a: a.map(arb_series.cos),
    "arctan": lambda a: a.map(arb_series.atan),
    "erf": lambda a: a.map(arb_series.erf),
    "tanh": taylor.tanh,
    "sinc": taylor.sinc,
    "gamma": special.gamma,
    "log_gamma": special.log_gamma,
    "x_log_x": special.x_log_x,
    **{name: partial(special.bessel, name[-1]) for name in BESSELS},
    "abs": lambda a: taylor.maximum(a, a.map(lambda series: -series), a),
    "maximum": taylor.maximum,
    "where": taylor.where,
}


class Step(NamedTuple):
    node: Node
    args: tuple[Node, ...]  # the node's own, or the variable of an expanded polynomial
    rule: Callable[..., Taylor | None]
    tighten: bool
    work: int

    def apply(self, operands: list[Taylor | None], offset: Ball) -> Taylor | None:
        """Return the node on a piece, or None if it may be undefined or infinite there."""
        if not all(operands[:1] if self.node.operation == "where" else operands):
            return None
        value = self.rule(*operands)
        if value is None or not (value.whole[0].is_finite() and value.centre[0].is_finite()):
            return None
        if self.tighten:
            value = taylor.tighten(value, offset)
        return taylor.nonnegative(value) if self.node.is_nonnegative else value


def working_precision(outputs: list[Node]) -> int:
    """Return enough bits for the cancellation in an expanded polynomial, as a Chebyshev sum."""
    degrees = [degree for _, degree in _polynomial_forms(ancestors(outputs)).values()]
    return BASE_PRECISION + 2 * max(degrees, default=0)


class Program:
    """The steps that enclose `outputs` by series of `terms` terms."""

    def __init__(self, outputs: list[Node], terms: int) -> None:
        self.terms = terms
        nodes = ancestors(outputs)
        self._forms = _polynomial_forms(nodes)
        self._polynomials = _expand(self._forms)
        worth_tightening = _sums_inside_functions(nodes)
        self._steps = {
            node: self._step(node, node in worth_tightening) for node in nodes if node.args
        }
        self.variables = [node for node in nodes if node.operation == "variable"]
        self.constants: dict[Node, Taylor | None] = {
            node: taylor.constant(arb(node.value), terms) if node.is_total else None
            for node in nodes
            if node.is_constant
        }
        self._schedules: dict[tuple[Node, ...], tuple[list[Step], int]] = {}

    def schedule(self, targets: tuple[Node, ...]) -> tuple[list[Step], int]:
        """Return the steps that the targets need, and their total work."""
        if targets not in self._schedules:
            nodes = ancestors(targets, lambda node: self._steps.get(node, node).args)
            steps = [self._steps[node] for node in nodes if node.args]
            self._schedules[targets] = steps, sum(step.work for step in steps)
        return self._schedules[targets]

    def _step(self, node: Node, tighten: bool) -> Step:
        base, degree = self._forms.get(node, (None, 0))
        if base is not None and degree >= MIN_DEGREE and node.operation != "whole_power":
            expanded = self._polynomials[node]
            work = 15 + degree + degree**2 // 100
            return Step(node, (base,), lambda a: taylor.polynomial(a, expanded), False, work)
        work = _WORK.get(node.operation, 1) + _TIGHTEN_WORK * tighten
        return Step(node, node.args, self._rule(node), tighten, work)

    def _rule(self, node: Node) -> Callable[..., Taylor | None]:
        match node.operation:
            case "whole_power":
                return lambda a: taylor.whole_power(a, int(node.value))
            case "step":
                return lambda a: taylor.staircase(taylor.step, a, self.terms)
            case "table":
                return taylor.look_up(node.table)
            case "floor":
                return lambda a: taylor.staircase(arb.floor, a, self.terms)
        return _RULES[node.operation]


def _polynomial_forms(nodes: list[Node]) -> dict[Node, tuple[Node | None, int]]:
    """Map each node that is a polynomial in one other node to that node and the degree.

    Balls widen exponentially along a recurrence such as Clenshaw's, but not once it is expanded.
    """
    forms: dict[Node, tuple[Node | None, int]] = {}
    for node in nodes:
        parts = [forms.get(arg, (arg, 1)) for arg in node.args]
        bases = {base for base, _ in parts if base is not None}
        degrees = [degree for _, degree in parts]
        match node.operation:
            case "constant" if node.is_total:
                degree = 0
            case "add":
                degree = max(degrees)
            case "multiply":
                degree = sum(degrees)
            case "divide" if node.args[1].is_constant and 0 < abs(node.args[1].value) < math.inf:
                degree = sum(degrees)
            case "whole_power":
                degree = degrees[0] * int(node.value)
            case _:
                continue
        if len(bases) <= 1 and degree <= MAX_DEGREE:
            forms[node] = next(iter(bases), None), degree
    return forms


def _expand(forms: dict[Node, Any]) -> dict[Node, Any]:
    polynomials: dict[Node, Any] = {}
    identity = arb_poly([0, 1])
    for node in forms:
        parts = [polynomials.get(arg, identity) for arg in node.args]
        match node.operation:
            case "constant":
                polynomials[node] = arb_poly([node.value])
            case "add":
                polynomials[node] = parts[0] + parts[1]
            case "multiply":
                polynomials[node] = parts[0] * parts[1]
            case "divide":
                polynomials[node] = parts[0] * (1 / parts[1][0])
            case "whole_power":
                polynomials[node] = parts[0] ** int(node.value)
    return polynomials


def _sums_inside_functions(nodes: list[Node]) -> set[Node]:
    """Find the sums of several varying terms that are the argument of something nonlinear."""
    sums: set[Node] = set()
    wanted: set[Node] = set()
    for node in nodes:
        varying = [arg for arg in node.args if not arg.is_constant]
        is_scaling = len(varying) == 1 and (
            node.operation == "multiply"
            or (node.operation == "divide" and node.args[1].is_constant)
        )
        if node.operation != "add" and not is_scaling:
            wanted.update(varying)
        elif len(varying) == 2 or sums.intersection(varying):
            sums.add(node)
    return sums & wanted
