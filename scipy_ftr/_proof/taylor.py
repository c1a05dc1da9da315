"""Enclosures of a function of t and of its derivatives, for every t in a ball about 0.

Arb does the arithmetic. The rules here cut the series short where the function is not smooth,
and return None where an argument may leave the domain of its operation.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

from flint import arb, arb_poly, arb_series

from .formula import Table

Ball = Any
Series = Any

SINC_DEGREE = 40


class Taylor(NamedTuple):
    """Two series of n terms, whose coefficient k encloses the k-th derivative over k!.

    n is 2 if the function may have a kink, and then the slope is enclosed wherever it exists;
    n is 1 if it may jump or be infinitely steep.
    """

    centre: Series  # at t = 0; coefficient n - 1 is meaningless if n > 1
    whole: Series  # at every t

    @property
    def terms(self) -> int:
        return min(self.centre.prec, self.whole.prec)

    def map(self, rule: Callable[[Series], Series]) -> "Taylor":
        return Taylor(rule(self.centre), rule(self.whole))

    def lagrange(self) -> list[Ball]:
        """Return the Taylor coefficients at 0, with the remainder as the last."""
        last = self.terms - 1
        return [*(self.centre[k] for k in range(last)), self.whole[last]]


def constant(value: Ball, terms: int) -> Taylor:
    series = arb_series([value], prec=terms)
    return Taylor(series, series)


def tighten(a: Taylor, t: Ball) -> Taylor:
    """Recover the cancellation between the terms of a sum, which their balls have lost."""
    shifted = arb_poly(a.lagrange())(arb_poly([t, 1]))
    whole = [_narrower(a.whole[k], shifted[k]) for k in range(a.terms)]
    return Taylor(a.centre, arb_series(whole, prec=a.terms))


def rise(a: Taylor, t: Ball) -> tuple[Ball, Ball]:
    """Return balls whose upper ends bound ``a(t) - a(0)``, and the size of that change."""
    coefficients = a.lagrange()
    change = arb_poly([0, *coefficients[1:]])(t)
    if a.terms < 3:
        return change, change
    # The parabola s t + c t^2 lies above the change for t >= 0, and its mirror image for t <= 0.
    slope, curvature = coefficients[1].abs_upper(), arb_poly(coefficients[2:])(t).upper()
    reach = t.abs_upper()
    if curvature < 0 and not slope + 2 * curvature * reach >= 0:
        return slope * slope / (-4 * curvature), change
    return (slope + curvature * reach) * reach, change


def nonnegative(a: Taylor) -> Taylor:
    """Narrow `a`, given that it is known to be at least 0."""
    if a.whole[0] >= 0:
        return a
    return a.map(lambda series: _with_value(series, series[0].nonnegative_part()))


def divide(a: Taylor, b: Taylor) -> Taylor | None:
    if b.whole[0].contains(0) or b.centre[0].contains(0):
        return None
    # Series division would cancel common zeros; the reciprocal does nothing of the kind.
    return Taylor(a.centre * b.centre.inv(), a.whole * b.whole.inv())


def shrink(a: Taylor, least: Ball) -> Taylor:
    """Divide `a` by anything from `least` > 0 upwards."""
    return Taylor(*(arb_series([(series[0] / least).union(0)], prec=1) for series in a))


def log(a: Taylor) -> Taylor | None:
    if not a.whole[0] > 0:
        return None
    return a.map(arb_series.log)


def whole_power(a: Taylor, exponent: int) -> Taylor:
    def rule(series: Series) -> Series:
        result = series  # by squaring, since ** takes the logarithm
        for bit in f"{exponent:b}"[1:]:
            result = result * result * series if bit == "1" else result * result
        base = series[0]
        odd = exponent % 2
        low, high = (base.lower(), base.upper()) if odd else (base.abs_lower(), base.abs_upper())
        return _with_value(result, (low**exponent).union(high**exponent))

    return a.map(rule)


def power(a: Taylor, b: Taylor) -> Taylor | None:
    """Enclose ``a**b`` for a >= 0."""
    if a.whole[0] > 0:
        if b.whole[0] == 0.5:
            return a.map(arb_series.sqrt)
        return Taylor((a.centre.log() * b.centre).exp(), (a.whole.log() * b.whole).exp())
    if not (a.whole[0] >= 0 and b.whole[0] > 0):
        return None

    def value(base: Ball, exponent: Ball) -> Ball:
        top = base.upper()
        return base**exponent if base > 0 else (top**exponent).union(0) if top > 0 else arb(0)

    return rough(value, a, b)


def tanh(a: Taylor) -> Taylor:
    value = a.whole[0]
    if value.contains(0) and not abs(value) < 1:
        return rough(arb.tanh, a)
    sign = 1 if value.mid() > 0 else -1  # keeps the exponential small
    return a.map(lambda series: sign * (2 * (1 + (-2 * sign * series).exp()).inv() - 1))


def sinc(a: Taylor) -> Taylor | None:
    if not a.whole[0].contains(0):
        return divide(a.map(arb_series.sin_pi), a.map(lambda series: series * arb.pi()))
    # Derivative k is at most pi^k / (k + 1) everywhere, which bounds the remainder.
    sizes = [arb.pi() ** k / math.factorial(k + 1) for k in range(SINC_DEGREE + 1)]
    signs = [(1, 0, -1, 0)[k % 4] for k in range(SINC_DEGREE)] + [arb(0, 1)]
    return polynomial(a, arb_poly([size * sign for size, sign in zip(sizes, signs, strict=True)]))


def polynomial(a: Taylor, coefficients: Any) -> Taylor:
    """Expand about a point first, where high precision absorbs the cancellation."""
    point = a.centre[0].mid()
    local = coefficients(arb_poly([point, 1]))

    def coefficients_at(x: Ball, terms: int) -> list[Ball]:
        derivative, found = local, []
        for k in range(terms):
            found.append(derivative(x - point) / math.factorial(k))
            derivative = derivative.derivative()
        return found

    return a.map(partial(composed, coefficients_at))


def composed(coefficients_at: Callable[[Ball, int], list[Ball]], inner: Series) -> Series:
    """Apply the function whose first Taylor coefficients, all over a ball, are given."""
    if inner.length() <= 1:  # flint does not compose with a series of 0
        return arb_series(coefficients_at(inner[0], 1), prec=inner.prec)
    outer = arb_series(coefficients_at(inner[0], inner.prec), prec=inner.prec)
    return outer(_with_value(inner, 0))


def maximum(a: Taylor, b: Taylor, difference: Taylor) -> Taylor:
    if difference.whole[0] >= 0:
        return a
    if difference.whole[0] <= 0:
        return b
    if a.whole.length() <= 1 and b.whole.length() <= 1:
        return rough(arb.max, a, b)
    terms = min(a.terms, b.terms, 2)
    whole = [a.whole[0].max(b.whole[0]), a.whole[1].union(b.whole[1])]
    centre = a.centre[0].max(b.centre[0])
    return Taylor(arb_series([centre], prec=terms), arb_series(whole[:terms], prec=terms))


def staircase(rule: Callable[[Ball], Ball], a: Taylor, terms: int) -> Taylor:
    """Enclose a function that is constant between its jumps."""
    value = rule(a.whole[0])
    return constant(value, terms) if value.is_exact() else rough(rule, a)


def step(value: Ball) -> Ball:
    return arb(1) if value >= 0 else arb(0) if value < 0 else arb(0).union(1)


def where(test: Taylor, yes: Taylor | None, no: Taylor | None) -> Taylor | None:
    """A branch may be undefined if it is certainly not taken."""
    if test.whole[0].is_exact():
        return no if test.whole[0].is_zero() else yes
    if yes is None or no is None:
        return None
    return rough(lambda c, a, b: a if c == 1 else b if c == 0 else a.union(b), test, yes, no)


def look_up(table: Table) -> Callable[[Taylor], Taylor]:
    """Return the rule for this table."""
    knots, heights = table
    pairs = zip(knots, knots[1:], heights, heights[1:], strict=False)
    slopes = [arb(0), *((arb(v) - u) / (arb(b) - a) for a, b, u, v in pairs), arb(0)]

    def segments(value: Ball) -> range:
        """Return the segments that the ball meets. Segment i ends at knot i."""
        first = bisect_right(knots, round_down(value))
        return range(first, max(first, bisect_left(knots, round_up(value))) + 1)

    def line(i: int, value: Any) -> Any:
        return (value - knots[max(i - 1, 0)]) * slopes[i] + heights[max(i - 1, 0)]

    def hull(value: Ball) -> Ball:
        met = segments(value)
        ends = line(met[0], value.lower()).union(line(met[-1], value.upper()))
        between = heights[met[0] : met[-1]]
        return ends.union(min(between)).union(max(between)) if between else ends

    def rule(a: Taylor) -> Taylor:
        met = segments(a.whole[0].union(a.centre[0]))
        if len(met) == 1:
            return a.map(lambda series: line(met[0], series))
        if a.terms == 1 or a.whole.length() <= 1:
            return rough(hull, a)
        slope = reduce(arb.union, slopes[met.start : met.stop]) * a.whole[1]
        centre, whole = [hull(a.centre[0])], [hull(a.whole[0]), slope]
        return Taylor(arb_series(centre, prec=2), arb_series(whole, prec=2))

    return rule


def round_up(value: Ball) -> float:
    """Return a float that is at least every number in the ball."""
    if not value.is_finite():
        return math.inf
    top = value.upper()
    nearest = float(top)
    return nearest if nearest >= top else math.nextafter(nearest, math.inf)


def round_down(value: Ball) -> float:
    return 0.0 - round_up(-value)


def rough(rule: Callable[..., Ball], *args: Taylor) -> Taylor:
    """Return an enclosure of the values alone, unless the arguments do not vary with t."""
    is_fixed = all(a.whole.length() <= 1 for a in args)
    terms = min(a.terms for a in args) if is_fixed else 1
    centre, whole = rule(*(a.centre[0] for a in args)), rule(*(a.whole[0] for a in args))
    return Taylor(arb_series([centre], prec=terms), arb_series([whole], prec=terms))


def _with_value(series: Series, value: Ball) -> Series:
    return arb_series([value, *series.coeffs()[1:]], prec=series.prec)


def _narrower(a: Ball, b: Ball) -> Ball:
    return b if b.is_finite() and b.rad() < a.rad() else a
