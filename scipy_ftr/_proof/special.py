"""Enclosures of the special functions, as `taylor` gives them for the elementary ones."""

import math
from collections.abc import Callable
from functools import partial

from flint import arb, arb_series

from .taylor import Ball, Taylor, composed, rough


def gamma(a: Taylor) -> Taylor:
    return a.map(partial(composed, partial(_by_series, arb_series.gamma)))


def log_gamma(a: Taylor) -> Taylor | None:
    if not a.whole[0] > 0:
        return None
    return a.map(partial(composed, partial(_by_series, arb_series.lgamma)))


def x_log_x(a: Taylor) -> Taylor | None:
    """Enclose x log x, which is 0 at 0, and from there falls as far as x = 1 / e."""
    if a.whole[0] > 0:
        return a.map(lambda series: series * series.log())
    if not (a.whole[0] >= 0 and a.whole[0] < 0.25):
        return None
    return rough(lambda x: (top * top.log()).union(0) if (top := x.upper()) > 0 else arb(0), a)


def bessel(kind: str, a: Taylor, order: Taylor) -> Taylor | None:
    """Enclose J, Y, I or K, whose derivatives are sums over the neighbouring orders."""
    v = order.centre[0]
    is_entire = kind in "ji" and v.is_integer()
    if not (is_entire or a.whole[0] > 0):
        return None
    sign = -1 if kind in "jy" else 1

    def coefficients(x: Ball, terms: int) -> list[Ball]:
        values = {k: _bessel_on(kind, v + k, x) for k in range(1 - terms, terms)}
        return [
            sum(sign**j * math.comb(k, j) * values[2 * j - k] for j in range(k + 1))
            / ((-2 if kind == "k" else 2) ** k * math.factorial(k))
            for k in range(terms)
        ]

    return a.map(partial(composed, coefficients))


def _bessel_on(kind: str, order: Ball, x: Ball) -> Ball:
    """Use what is known of the slope, since Arb's series widen a ball exponentially in x."""
    at = getattr(arb, f"bessel_{kind}")
    if kind == "j" and order.is_integer():  # its slope is at most 1
        return at(x.mid(), order) + arb(0, x.rad())
    if kind == "k" or (kind == "i" and order.is_integer()):  # monotonic on each side of 0
        ends = at(x.lower(), order).union(at(x.upper(), order))
        return ends.union(at(arb(0), order)) if x.contains(0) else ends
    return at(x, order)


def _by_series(function: Callable[[arb_series], arb_series], x: Ball, terms: int) -> list[Ball]:
    series = function(arb_series([x, 1], prec=terms))
    return [series[k] for k in range(terms)]
