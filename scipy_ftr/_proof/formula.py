"""A real formula in w, as a graph in which equal subexpressions are one node."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

MAX_NODES = 200_000
LARGEST_INTEGER = 2.0**52  # up to which floats and NumPy's integers agree, with a bit to spare

BESSELS = ("bessel_j", "bessel_y", "bessel_i", "bessel_k")  # each of (x, a constant order)
# Operations that are undefined for some real arguments.
_PARTIAL = {"divide", "log", "power", "gamma", "log_gamma", "x_log_x", *BESSELS}


class Unsupported(Exception):
    """The function did something with w that no formula records."""


class Table(NamedTuple):
    """A function that is linear between increasing knots, and constant beyond them."""

    knots: tuple[float, ...]
    heights: tuple[float, ...]


class Formula:
    """The nodes made so far, each after its arguments."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self.tables: list[Table] = []

    @property
    def nodes(self) -> list["Node"]:
        """These include the nodes on which no result depends."""
        return list(self._nodes.values())

    def node(self, operation: str, *args: "Node", value: float = 0.0) -> "Node":
        key = (operation, args, value)
        if key not in self._nodes:
            if len(self._nodes) >= MAX_NODES:
                raise Unsupported(f"a formula of more than {MAX_NODES:,} operations")
            is_total = (
                operation not in _PARTIAL
                and math.isfinite(value)
                and all(arg.is_total for arg in args)
            )
            is_nonnegative = _is_nonnegative(operation, args, value)
            self._nodes[key] = Node(
                self, len(self._nodes), operation, args, value, is_total, is_nonnegative
            )
        return self._nodes[key]

    def constant(self, value: float) -> "Node":
        return self.node("constant", value=float(value))

    def look_up(self, table: Table, a: "Node") -> "Node":
        if table not in self.tables:
            self.tables.append(table)
        return self.node("table", a, value=self.tables.index(table))


@dataclass(frozen=True, eq=False)
class Node:
    """One real value. A truth value is 0 or 1."""

    formula: Formula = field(repr=False)
    index: int
    operation: str
    args: tuple["Node", ...] = field(repr=False)
    value: float  # of a constant; the axis of a variable; the exponent of a whole power; see table
    is_total: bool  # defined at every w
    is_nonnegative: bool  # wherever it is defined, by its form alone

    @property
    def is_constant(self) -> bool:
        return self.operation == "constant"

    @property
    def table(self) -> Table:
        return self.formula.tables[int(self.value)]

    def equals(self, value: float) -> bool:
        return self.is_constant and self.value == value

    def apply(self, operation: str, *others: "Node") -> "Node":
        return self.formula.node(operation, self, *others)

    def choose(self, yes: "Node", no: "Node") -> "Node":
        """Return `yes` where this truth value is 1, and `no` where it is 0."""
        if self.equals(0) or self.equals(1):
            return yes if self.value else no
        return yes.if_defined(self) if yes is no else self.apply("where", yes, no)

    def if_defined(self, *others: "Node") -> "Node":
        """Return the same value, but undefined wherever one of `others` is."""
        return sum((other * 0 for other in others if not other.is_total), self)

    def _operand(self, other: "Node | float") -> "Node":
        return other if isinstance(other, Node) else self.formula.constant(other)

    def __add__(self, other: "Node | float") -> "Node":
        other = self._operand(other)
        if self.equals(0) or other.equals(0):
            return other if self.equals(0) else self
        if _are_small_integers(self, other):
            return self.formula.constant(self.value + other.value)
        return self.apply("add", other)

    def __mul__(self, other: "Node | float") -> "Node":
        other = self._operand(other)
        for factor, rest in (self, other), (other, self):
            if factor.equals(1):
                return rest
            if factor.equals(0) and rest.is_total:  # 0 * log(w) is still undefined below 0
                return factor
        if _are_small_integers(self, other):
            return self.formula.constant(self.value * other.value)
        return self**2 if other is self else self.apply("multiply", other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Node":
        return self.formula.constant(-self.value) if self.is_constant else self * -1

    def __sub__(self, other: "Node | float") -> "Node":
        return self + -self._operand(other)

    def __rsub__(self, other: float) -> "Node":
        return -self + other

    def __truediv__(self, other: "Node | float") -> "Node":
        return self.apply("divide", self._operand(other))

    def __rtruediv__(self, other: float) -> "Node":
        return self._operand(other) / self

    def __pow__(self, other: "Node | float") -> "Node":
        other = self._operand(other)
        if not (other.is_constant and other.value.is_integer()):
            return self.apply("power", other)
        exponent = other.value
        if exponent < 0:
            return 1 / self**-exponent
        if exponent in (0, 1):
            return self if exponent else self * 0 + 1
        is_root = self.operation == "power" and self.args[1].equals(0.5)
        if exponent == 2 and is_root and self.args[0].is_nonnegative:
            return self.args[0]  # abs(z)**2 is smooth where z = 0, though abs(z) is not
        return self.formula.node("whole_power", self, value=exponent)


def ancestors(
    nodes: Iterable[Node], args_of: Callable[[Node], Iterable[Node]] = lambda node: node.args
) -> list[Node]:
    """Return the nodes and all they depend on, each after its arguments."""
    found, waiting = set(), list(nodes)
    while waiting:
        if (node := waiting.pop()) not in found:
            found.add(node)
            waiting.extend(args_of(node))
    return sorted(found, key=lambda node: node.index)


def _are_small_integers(*nodes: Node) -> bool:
    """Say whether they are so small that their sum and product are exact in floating point."""
    return all(a.is_constant and a.value.is_integer() and abs(a.value) < 2**26 for a in nodes)


def _is_nonnegative(operation: str, args: tuple[Node, ...], value: float) -> bool:
    match operation:
        case "constant":
            return value >= 0
        case "exp" | "power" | "abs" | "step":
            return True
        case "whole_power":
            return value % 2 == 0 or args[0].is_nonnegative
        case "add" | "multiply" | "divide":
            return all(arg.is_nonnegative for arg in args)
        case "maximum":
            return any(arg.is_nonnegative for arg in args[:2])
    return False
