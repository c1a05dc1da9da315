"""NumPy's and SciPy's ufuncs on single numbers, written in the operations of a formula."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..formula import Node, Unsupported


@dataclass(frozen=True)
class Complex:
    real: Node
    imag: Node

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return self + -other

    def __mul__(self, other: "Complex") -> "Complex":
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return Complex(a * c - b * d, a * d + b * c)

    def __truediv__(self, other: "Complex") -> "Complex":
        if other.imag.equals(0):
            top, bottom = self, other.real
        else:
            top, bottom = self * other.conjugate(), other.real**2 + other.imag**2
        return Complex(top.real / bottom, top.imag / bottom)

    def __pow__(self, other: "Complex") -> "Complex":
        exponent = other.real
        if not (other.imag.equals(0) and exponent.is_constant):
            return (other * self.log()).exp()
        if not exponent.value.is_integer():
            turn = Complex(exponent * 0, _arctan2(self.imag, self.real) * exponent).exp()
            return _scaled(turn, _hypot(self.real, self.imag) ** exponent)
        one = as_complex(self.real * 0 + self.imag * 0 + 1)
        result = one
        for bit in f"{abs(int(exponent.value)):b}":
            result = result * result * (self if bit == "1" else one)
        return one / result if exponent.value < 0 else result

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def exp(self) -> "Complex":
        size = 1 if self.real.equals(0) else _exp(self.real)
        return Complex(self.imag.apply("cos") * size, self.imag.apply("sin") * size)

    def log(self) -> "Complex":
        return Complex(_log(_hypot(self.real, self.imag)), _arctan2(self.imag, self.real))


Number = Node | Complex


def as_complex(number: Number) -> Complex:
    return number if isinstance(number, Complex) else Complex(number, number.formula.constant(0))


def parts(number: Number) -> tuple[Node, ...]:
    return (number.real, number.imag) if isinstance(number, Complex) else (number,)


def nonzero(a: Number) -> Node:
    if isinstance(a, Complex):
        return _either(nonzero(a.real), nonzero(a.imag))
    return a if a.operation == "step" else 1 - _equal(a, a.formula.constant(0))


def choose(truth: Node, yes: Number, no: Number) -> Number:
    if isinstance(yes, Node) and isinstance(no, Node):
        return truth.choose(yes, no)
    return Complex(*map(truth.choose, parts(as_complex(yes)), parts(as_complex(no))))


def _exp(a: Node) -> Node:
    return a.apply("exp")


def _log(a: Node) -> Node:
    return a.apply("log")


def _pi(like: Node) -> Node:
    return 4 * like.formula.constant(1).apply("arctan")


def _at_least(a: Node, b: Node) -> Node:
    if a.is_constant and b.is_constant and a.is_total and b.is_total:
        return a.formula.constant(a.value >= b.value)
    for truth, fixed, other, end in (
        *((1, a, b, math.inf), (1, b, a, -math.inf)),
        *((0, a, b, -math.inf), (0, b, a, math.inf)),
    ):
        if fixed.equals(end):
            return a.formula.constant(truth).if_defined(other)
    return (a - b).apply("step")


def _sign(a: Node) -> Node:
    return a.apply("step") - (-a).apply("step")


def _heaviside(a: Node, at_zero: Node) -> Node:
    zero, one = a.formula.constant(0), a.formula.constant(1)
    return _at_least(a, zero).choose(_at_least(zero, a).choose(at_zero, one), zero)


def _is_finite(a: Number) -> Node:
    """Return a truth value that is 1 wherever the formula has a value at all."""
    return parts(a)[0].formula.constant(1).if_defined(*parts(a))


def _sinh(z: Complex) -> Complex:
    return _scaled(z.exp() - (-z).exp(), 0.5)


def _cosh(z: Complex) -> Complex:
    return _scaled(z.exp() + (-z).exp(), 0.5)


def _scaled(z: Complex, factor: Node | float) -> Complex:
    return Complex(z.real * factor, z.imag * factor)


def _times_i(z: Complex) -> Complex:
    return Complex(-z.imag, z.real)


def _equal(a: Node, b: Node) -> Node:
    return _at_least(a, b) * _at_least(b, a)


def _either(a: Node, b: Node) -> Node:
    return 1 - (1 - a) * (1 - b)


def _maximum(a: Node, b: Node) -> Node:
    if a.equals(-math.inf) or b.equals(-math.inf):
        return b if a.equals(-math.inf) else a
    return a.apply("maximum", b, a - b)


def _minimum(a: Node, b: Node) -> Node:
    return -_maximum(-a, -b)


def _hypot(a: Node, b: Node) -> Node:
    return (a**2 + b**2) ** 0.5


def _arcsin(a: Node) -> Node:
    return 2 * (a / (1 + (1 - a**2) ** 0.5)).apply("arctan")


def _arctan2(y: Node, x: Node) -> Node:
    """Use the half angle, which is undefined only on the cut along x <= 0."""
    return 2 * (y / (_hypot(x, y) + x)).apply("arctan")


def _recurrence(degree: Node, first: Node, following: Callable[[int, Node, Node], Node]) -> Node:
    """Return the polynomial P[degree], where P[0] = 1 and P[n] = following(n, P[n-1], P[n-2])."""
    if not (degree.is_constant and degree.value.is_integer() and degree.value >= 0):
        raise Unsupported("an orthogonal polynomial whose degree is not a whole number")
    older, old = first**0, first
    for n in range(2, int(degree.value) + 1):
        older, old = old, following(n, old, older)
    return old if degree.value else older


def _gegenbauer(degree: Node, alpha: Node, a: Node) -> Node:
    if not (alpha.is_constant and alpha.value > 0):
        raise Unsupported("eval_gegenbauer without a constant alpha > 0")
    return _recurrence(
        degree,
        2 * alpha * a,
        lambda n, old, older: (2 * (alpha + (n - 1)) * a * old - (2 * alpha + (n - 2)) * older) / n,
    )


def _normal(a: Node) -> Node:
    return (1 + (a / a.formula.constant(2) ** 0.5).apply("erf")) / 2


def _x_log_y(x: Node, y: Node) -> Node:
    if x is y:
        return x.apply("x_log_x")
    zero = x.formula.constant(0)
    return _equal(x, zero).choose(zero.if_defined(y), x * _log(y))


def _bessel(kind: str, order: Node | int, a: Node) -> Node:
    order = order if isinstance(order, Node) else a.formula.constant(order)
    if not order.is_constant:
        raise Unsupported("a Bessel function whose order depends on w")
    return a.apply(f"bessel_{kind}", order)


_BESSELS: dict[Any, Callable[..., Any]] = {
    **{getattr(special, f"{kind}v"): partial(_bessel, kind) for kind in "jyik"},
    **{
        getattr(special, f"{kind}{n}"): partial(_bessel, kind, n) for kind in "jyik" for n in (0, 1)
    },
}

_ARITHMETIC: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
    np.float_power: operator.pow,
    np.negative: operator.neg,
    np.positive: lambda a: a,
    np.square: lambda a: a * a,
    np.isfinite: _is_finite,
    **dict.fromkeys([np.isnan, np.isinf], lambda a: 1 - _is_finite(a)),
}

REAL_RULES: dict[Any, Callable[..., Any]] = {
    **_ARITHMETIC,
    np.reciprocal: lambda a: 1 / a,
    np.conjugate: lambda a: a,
    np.sqrt: lambda a: a**0.5,
    np.cbrt: lambda a: _sign(a) * a.apply("abs") ** (a.formula.constant(1) / 3),
    np.hypot: _hypot,
    np.exp: _exp,
    np.exp2: lambda a: a.formula.constant(2) ** a,
    np.expm1: lambda a: _exp(a) - 1,
    np.log: _log,
    np.log2: lambda a: _log(a) / _log(a.formula.constant(2)),
    np.log10: lambda a: _log(a) / _log(a.formula.constant(10)),
    np.log1p: lambda a: _log(1 + a),
    np.logaddexp: lambda a, b: _log(_exp(a) + _exp(b)),
    np.sin: lambda a: a.apply("sin"),
    np.cos: lambda a: a.apply("cos"),
    np.tan: lambda a: a.apply("sin") / a.apply("cos"),
    np.arcsin: _arcsin,
    np.arccos: lambda a: _pi(a) / 2 - _arcsin(a),
    np.arctan: lambda a: a.apply("arctan"),
    np.arctan2: _arctan2,
    np.sinh: lambda a: (_exp(a) - _exp(-a)) / 2,
    np.cosh: lambda a: (_exp(a) + _exp(-a)) * 0.5,
    np.tanh: lambda a: a.apply("tanh"),
    np.arcsinh: lambda a: _log(a + (a**2 + 1) ** 0.5),
    np.arccosh: lambda a: _log(a + (a**2 - 1) ** 0.5),
    np.arctanh: lambda a: _log((1 + a) / (1 - a)) / 2,
    **dict.fromkeys([np.radians, np.deg2rad], lambda a: a * _pi(a) / 180),
    **dict.fromkeys([np.degrees, np.rad2deg], lambda a: a * 180 / _pi(a)),
    **dict.fromkeys([np.absolute, np.fabs], lambda a: a.apply("abs")),
    **dict.fromkeys([np.maximum, np.fmax], _maximum),
    **dict.fromkeys([np.minimum, np.fmin], _minimum),
    np.sign: _sign,
    np.floor: lambda a: a.apply("floor"),
    np.ceil: lambda a: -(-a).apply("floor"),
    np.floor_divide: lambda a, b: (a / b).apply("floor"),
    np.heaviside: _heaviside,
    np.remainder: lambda a, b: a - b * (a / b).apply("floor"),
    np.greater_equal: _at_least,
    np.less_equal: lambda a, b: _at_least(b, a),
    np.greater: lambda a, b: 1 - _at_least(b, a),
    np.less: lambda a, b: 1 - _at_least(a, b),
    np.equal: _equal,
    np.not_equal: lambda a, b: 1 - _equal(a, b),
    special.erf: lambda a: a.apply("erf"),
    special.erfc: lambda a: 1 - a.apply("erf"),
    special.expit: lambda a: (1 + (a / 2).apply("tanh")) / 2,
    special.logit: lambda a: _log(a / (1 - a)),
    special.ndtr: _normal,
    special.log_ndtr: lambda a: _log(_normal(a)),
    special.xlogy: _x_log_y,
    special.entr: lambda a: -a.apply("x_log_x"),
    special.gamma: lambda a: a.apply("gamma"),
    special.gammaln: lambda a: a.apply("log_gamma"),
    special.beta: lambda a, b: a.apply("gamma") * b.apply("gamma") / (a + b).apply("gamma"),
    **_BESSELS,
    special.eval_chebyt: lambda n, a: _recurrence(n, a, lambda _, old, older: 2 * a * old - older),
    special.eval_chebyu: lambda n, a: _gegenbauer(n, a.formula.constant(1), a),
    special.eval_legendre: lambda n, a: _gegenbauer(n, a.formula.constant(0.5), a),
    special.eval_gegenbauer: _gegenbauer,
}

COMPLEX_RULES: dict[Any, Callable[..., Any]] = {
    **_ARITHMETIC,
    np.reciprocal: lambda z: as_complex(z.real.formula.constant(1)) / z,
    np.conjugate: Complex.conjugate,
    np.sqrt: lambda z: z ** as_complex(z.real.formula.constant(0.5)),
    np.exp: Complex.exp,
    np.log: Complex.log,
    np.log10: lambda z: _scaled(z.log(), 1 / _log(z.real.formula.constant(10))),
    np.sinh: _sinh,
    np.cosh: _cosh,
    np.tanh: lambda z: _sinh(z) / _cosh(z),
    np.sin: lambda z: -_times_i(_sinh(_times_i(z))),
    np.cos: lambda z: _cosh(_times_i(z)),
    np.absolute: lambda z: _hypot(z.real, z.imag),
}

# Where the operands and the result are all booleans.
TRUTH_RULES: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys([np.logical_and, np.bitwise_and, np.multiply, np.minimum], operator.mul),
    **dict.fromkeys([np.logical_or, np.bitwise_or, np.add, np.maximum], _either),
    **dict.fromkeys([np.logical_xor, np.bitwise_xor, np.not_equal], lambda a, b: (a - b) ** 2),
    **dict.fromkeys([np.logical_not, np.invert], lambda a: 1 - a),
}

# Those that mean the same for integers as for real numbers, short of overflow.
INTEGER_RULES: dict[Any, Callable[..., Any]] = {
    ufunc: REAL_RULES[ufunc]
    for ufunc in (
        *(np.add, np.subtract, np.multiply, np.negative, np.positive, np.square, np.absolute),
        *(np.maximum, np.minimum, np.equal, np.not_equal),
        *(np.greater, np.greater_equal, np.less, np.less_equal),
    )
}

LOGICAL = (np.logical_and, np.logical_or, np.logical_xor, np.logical_not)
