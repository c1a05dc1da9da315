"""Rigorous bounds of a formula on a piece that reaches infinity.

Along the infinite side, t = |w| runs from some start >= 1 upwards. A node is a short sum of terms
c t**p exp(q t), which means that at each t it equals that sum for some c in each ball. A
coefficient is an exact fraction for as long as it can be, so the leading terms of a rational
function cancel exactly. What has no such sum, as exp(t**2), still has a range.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from flint import arb, fmpq

from .formula import Node, ancestors
from .taylor import Ball, round_down, round_up

TERMS = 6  # that are kept; the smaller ones widen the last
WORK = 20  # of one node, in operations on Taylor series

Order = tuple[Any, Any]  # (q, p), which compare as the terms do for large t
Terms = dict[Order, Any]
Range = tuple[float, float]

_DECAY = 32  # the power of 1 / s that stands for exp(-s) when s grows more slowly than t
_CONSTANT: Order = (0, 0)
_LINEAR: Order = (0, 1)
_ANYTHING: Range = (-math.inf, math.inf)


class Growth(NamedTuple):
    low: float
    high: float
    terms: Terms | None


class Tail:
    """It evaluates nodes on `piece`, whose side `axis` is (start, inf) or (-inf, -start)."""

    def __init__(self, piece: tuple[Range, ...], axis: int) -> None:
        self._piece, self._axis = piece, axis
        self._start = arb(min(map(abs, piece[axis])))
        self._peaks: dict[Order, Ball] = {}

    def tops(self, targets: tuple[Node, ...]) -> list[float]:
        """Return upper bounds, with inf for what may be undefined."""
        values: dict[Node, Growth | None] = {}
        for node in ancestors(targets):
            args: list[Any] = [values[arg] for arg in node.args]
            is_defined = all(args[:1] if node.operation == "where" else args)
            value = self._apply(node, *args) if is_defined else None
            if value and node.is_nonnegative:
                value = value._replace(low=max(value.low, 0.0))
            values[node] = value
        return [value.high if (value := values[node]) else math.inf for node in targets]

    def _apply(self, node: Node, *args: Growth) -> Growth | None:
        match node.operation, args:
            case "constant", _:
                return _constant(node.value) if node.is_total else None
            case "variable", _:
                low, high = self._piece[int(node.value)]
                sign = fmpq(1 if low > 0 else -1)
                return self._made(
                    {_LINEAR: sign} if node.value == self._axis else None, (low, high)
                )
            case "add", (a, b):
                return self._add(a, b)
            case "multiply", (a, b):
                return self._multiply(a, b)
            case "divide", (a, b):
                inverse = self._reciprocal(b)
                return inverse and self._multiply(a, inverse)
            case "whole_power", (a,):
                return self._whole_power(a, int(node.value))
            case "power", (a, b):
                return self._power(a, b)
            case "exp", (a,):
                return self._exp(a)
            case "log", (a,):
                return self._log(a)
            case "sin" | "cos" | "sinc", (a,):
                return self._wave(node.operation, a)
            case "tanh" | "erf", (a,):
                return self._saturating(node.operation, a)
            case "arctan", (a,):
                return self._made(None, _image(arb.atan, a, -arb.pi() / 2, arb.pi() / 2))
            case "abs", (a,):
                return self._maximum(a, self._scaled(a, -1), a)
            case "maximum", (a, b, difference):
                return self._maximum(a, b, difference)
            case "step", (a,):
                return self._made(
                    None, (float(a.low >= 0), float(a.high >= 0 and self._sign(a) >= 0))
                )
            case "floor", (a,):
                return self._add(a, self._made(None, (-1.0, 0.0)))
            case "where", (test, yes, no):
                if test.low > 0 or test.high < 1:
                    return yes if test.low > 0 else no
                return yes and no and self._either(yes, no)
            case "table", (a,):
                knots, heights = node.table
                if a.low >= knots[-1] or a.high <= knots[0]:
                    return _constant(heights[-1 if a.low >= knots[-1] else 0])
                return self._made(None, (min(heights), max(heights)))
        return None

    def _add(self, a: Growth, b: Growth) -> Growth:
        terms = None if a.terms is None or b.terms is None else _sum(a.terms, b.terms)
        low = -math.inf if -math.inf in (a.low, b.low) else round_down(arb(a.low) + b.low)
        high = math.inf if math.inf in (a.high, b.high) else round_up(arb(a.high) + b.high)
        return self._made(terms, (low, high))

    def _multiply(self, a: Growth, b: Growth) -> Growth:
        terms = None if a.terms is None or b.terms is None else _product(a.terms, b.terms)
        lows, highs = zip(*(_times(u, v) for u in a[:2] for v in b[:2]), strict=True)
        return self._made(terms, (min(lows), max(highs)))

    def _scaled(self, a: Growth, factor: float) -> Growth:
        return self._multiply(a, _constant(factor))

    def _whole_power(self, a: Growth, exponent: int) -> Growth:
        result = a
        for bit in f"{exponent:b}"[1:]:
            low, high, terms = self._multiply(result, result)
            result = Growth(max(low, 0.0), high, terms)
            result = self._multiply(result, a) if bit == "1" else result
        return result

    def _reciprocal(self, a: Growth) -> Growth | None:
        if not (sign := self._sign(a)):
            return None
        if sign < 0:
            inverse = self._reciprocal(self._scaled(a, -1))
            return inverse and self._scaled(inverse, -1)
        low = round_down(1 / arb(a.high)) if a.high < math.inf else 0.0
        span = low, round_up(1 / arb(a.low)) if a.low > 0 else math.inf
        if not (a.terms and self._factor(a.terms) > 0):
            return self._made(None, span)
        # With a = c m (1 + d), repeat 1 / (1 + d) = 1 - d / (1 + d).
        order, c = max(a.terms), a.terms[max(a.terms)]
        inverse_lead = {_minus(_CONSTANT, order): 1 / c}
        minus_d = _product({k: -v for k, v in a.terms.items() if k != order}, inverse_lead)
        series: Terms = {_CONSTANT: c / self._factor(a.terms)}
        for _ in range(TERMS - 1):
            series = self._shortened(_sum({_CONSTANT: fmpq(1)}, _product(minus_d, series)))
        return self._made(_product(series, inverse_lead), span)

    def _power(self, a: Growth, b: Growth) -> Growth | None:
        is_positive = self._sign(a) > 0
        if not (is_positive or (a.low >= 0 and b.low > 0)):
            return None
        if b.low == b.high and a.terms and ((factor := self._factor(a.terms)) > 0 or b.low > 0):
            (q, p), exponent = max(a.terms), Fraction(b.low)
            top = factor.abs_upper()
            c = factor**b.low if factor > 0 else (top**b.low).union(0) if top > 0 else arb(0)
            low = round_down(arb(a.low) ** b.low) if a.low > 0 and b.low > 0 else 0.0
            return self._made({(q * exponent, p * exponent): c}, (low, math.inf))
        logarithm = self._log(a) or Growth(-math.inf, max(a.high, 0.0), None)  # log(a) <= a
        return self._exp(self._multiply(logarithm, b))

    def _exp(self, a: Growth) -> Growth:
        span = _image(arb.exp, a, arb(0), None)
        if a.terms is None:
            return self._made(None, span)
        rest, rate = dict(a.terms), Fraction(0)
        if isinstance(rest.get(_LINEAR), fmpq):
            exact = rest.pop(_LINEAR)
            rate = Fraction(int(exact.p), int(exact.q))
        slope = self._range(_product(rest, {(0, -1): fmpq(1)}))[1]
        low, high = self._range(rest)
        if low == -math.inf and slope < 0:  # as exp(-t**2), which is at most exp(slope t)
            return self._made({(rate + Fraction(slope), 0): arb(0).union(1)}, span)
        if high == math.inf:
            return self._made(None, span)
        if low == -math.inf and not rate and high < 0:  # exp(-s) <= (k / s)**k for any k
            inverse = self._reciprocal(self._scaled(a, -1 / _DECAY))
            if inverse and inverse.terms and max(inverse.terms) < _CONSTANT:
                power = self._whole_power(inverse, _DECAY)
                return self._made(self._multiply(power, self._made(None, (0.0, 1.0))).terms, span)
        c = arb(high).exp().union(0 if low == -math.inf else arb(low).exp())
        if max(rest, default=(-1, 0)) < _CONSTANT:  # exp(r) = 1 + r exp(s), with s between 0 and r
            near_one = _sum({_CONSTANT: fmpq(1)}, _product(rest, {_CONSTANT: c.union(1)}))
            return self._made(_product(near_one, {(rate, 0): fmpq(1)}), span)
        return self._made({(rate, 0): c}, span)

    def _log(self, a: Growth) -> Growth | None:
        if not self._sign(a) > 0:
            return None
        span = _image(arb.log, a._replace(low=a.low if a.low > 0 else -math.inf), None, None)
        if not (a.terms and (factor := self._factor(a.terms)) > 0):
            return self._made(None, span)
        q, p = max(a.terms)
        log_t = arb(0).union(3)  # times t**(1/8), since log(t) <= 8 t**(1/8) / e
        terms = {
            _LINEAR: _exact(q),
            (0, Fraction(1, 8)): _exact(p) * log_t,
            _CONSTANT: factor.log(),
        }
        return self._made(terms, span)

    def _wave(self, name: str, a: Growth) -> Growth:
        if math.isfinite(a.low) and math.isfinite(a.high):
            rule = {"sin": arb.sin, "cos": arb.cos, "sinc": arb.sinc_pi}[name]
            return self._made({_CONSTANT: rule(arb(a.low).union(a.high))}, (-1.0, 1.0))
        unit = self._made(None, (-1.0, 1.0))
        inverse = self._reciprocal(self._scaled(a, 3)) if name == "sinc" else None  # 3 < pi
        return self._multiply(unit, inverse) if inverse else unit

    def _saturating(self, name: str, a: Growth) -> Growth:
        """Bound tanh or erf, which are odd and within 2 exp(-2 |a|) of their limits."""
        span = _image(arb.tanh if name == "tanh" else arb.erf, a, arb(-1), arb(1))
        if not (math.isinf(a.high - a.low) and (sign := self._sign(a))):
            return self._made(None, span)
        gap = self._multiply(self._exp(self._scaled(a, -2 * sign)), self._made(None, (-2.0, 0.0)))
        return self._made(self._scaled(self._add(_constant(1), gap), sign).terms, span)

    def _maximum(self, a: Growth, b: Growth, difference: Growth) -> Growth:
        if difference.low >= 0 or difference.high <= 0:
            return a if difference.low >= 0 else b
        return self._made(self._either(a, b).terms, (max(a.low, b.low), max(a.high, b.high)))

    def _either(self, a: Growth, b: Growth) -> Growth:
        terms = None
        if a.terms is not None and b.terms is not None:
            terms = {
                k: arb(a.terms.get(k, 0)).union(arb(b.terms.get(k, 0))) for k in a.terms | b.terms
            }
        return self._made(terms, (min(a.low, b.low), max(a.high, b.high)))

    def _made(self, terms: Terms | None, span: Range) -> Growth:
        """Combine two enclosures of one node, each of which may sharpen the other."""
        low, high = span
        if terms is not None:
            terms = self._shortened(terms)
            if all(arb(c).is_finite() for c in terms.values()):
                least, most = self._range(terms)
                low, high = max(low, least), min(high, most)
            else:
                terms = None
        if math.isfinite(low) and math.isfinite(high):
            if low == high:
                return _constant(low)
            if terms is None or max(terms, default=_CONSTANT) > _CONSTANT:
                terms = {_CONSTANT: arb(low).union(high)}
        return Growth(low, high, terms)

    def _shortened(self, terms: Terms) -> Terms:
        zeros = {order for order, c in terms.items() if c == 0}  # for balls, != is not its opposite
        orders = sorted(terms.keys() - zeros, reverse=True)
        kept = {order: terms[order] for order in orders[:TERMS]}
        if len(orders) > TERMS:
            kept[orders[TERMS - 1]] = self._factor({k: terms[k] for k in orders[TERMS - 1 :]})
        return kept

    def _sign(self, a: Growth) -> int:
        """Return its sign, or 0 unless it is strictly of one sign throughout."""
        factor = self._factor(a.terms) if a.terms else arb(0)
        return 1 if a.low > 0 or factor > 0 else -1 if a.high < 0 or factor < 0 else 0

    def _factor(self, terms: Terms) -> Ball:
        """Return the sum over the t**p exp(q t) of its leading term."""
        lead = max(terms)
        smaller = (c * self._peak(_minus(k, lead)).union(0) for k, c in terms.items() if k != lead)
        return sum(smaller, arb(terms[lead]))

    def _range(self, terms: Terms) -> Range:
        if not terms:
            return 0.0, 0.0
        lead = max(terms)
        if lead == _CONSTANT:
            low, high = self._range({k: c for k, c in terms.items() if k != lead})
            return round_down(arb(terms[lead]) + low), round_up(arb(terms[lead]) + high)
        factor = self._factor(terms)
        if lead < _CONSTANT:
            peak = self._peak(lead)
            return min(round_down(factor.lower() * peak), 0.0), max(
                round_up(factor.upper() * peak), 0.0
            )
        least = 1 / self._peak(_minus(_CONSTANT, lead))
        if factor > 0:
            return max(round_down(factor.lower() * least), 0.0), math.inf
        return (-math.inf, min(round_up(factor.upper() * least), 0.0)) if factor < 0 else _ANYTHING

    def _peak(self, order: Order) -> Ball:
        """Return the greatest t**p exp(q t), for an order that decays."""
        if order not in self._peaks:
            q, p = (arb(_exact(part)) for part in order)
            t = self._start.max(p / -q) if order[0] else self._start
            self._peaks[order] = (p * t.log() + q * t).exp()
        return self._peaks[order]


def _exact(number: Any) -> Any:
    return fmpq(*number.as_integer_ratio())


def _constant(number: float) -> Growth:
    return Growth(float(number), float(number), {_CONSTANT: _exact(number)} if number else {})


def _minus(a: Order, b: Order) -> Order:
    return a[0] - b[0], a[1] - b[1]


def _sum(a: Terms, b: Terms) -> Terms:
    return a | {order: a[order] + c if order in a else c for order, c in b.items()}


def _product(a: Terms, b: Terms) -> Terms:
    terms: Terms = {}
    for (q, p), c in a.items():
        terms = _sum(terms, {(q + r, p + s): c * d for (r, s), d in b.items()})
    return terms


def _times(u: float, v: float) -> Range:
    """Multiply two ends. An infinite one is never reached, so 0 times it is 0."""
    if not (u and v):
        return 0.0, 0.0
    if math.isinf(u) or math.isinf(v):
        return u * v, u * v
    return round_down(arb(u) * v), round_up(arb(u) * v)


def _image(rising: Callable[[Ball], Ball], a: Growth, left: Ball, right: Ball) -> Range:
    """Map a range by a rising function with these limits, of which None is infinite."""
    low = left if a.low == -math.inf else rising(arb(a.low))
    high = right if a.high == math.inf else rising(arb(a.high))
    return -math.inf if low is None else round_down(low), math.inf if high is None else round_up(
        high
    )
