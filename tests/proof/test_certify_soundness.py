"""certify never says "proved" when a violation exists, however the function is written."""

import contextlib
import copy
import functools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from scipy_ftr import certify

pytest.importorskip("flint")

TOL = 1e-8


def check(fun, interval=(0, 1), budget=50_000):
    constraint = {"type": "ineq", "fun": lambda x, w: fun(w), "interval": interval}
    return certify(constraint, [], TOL, budget=budget)


def spike(w):
    """1 at a place that no sample hits, and 0 at all that they do."""
    return np.exp(-(((w - 0.3141592) / 1e-7) ** 2))


def swallowing(attempt):
    def fun(w):
        with contextlib.suppress(Exception):
            return 0.5 - attempt(w)
        return 0.5

    return fun


def updating_a_float_array(w):
    total = np.zeros(np.shape(w))
    np.add(total, spike(w), out=total)
    return 0.5 - total


def updating_an_alias(w):
    total = 0 * np.atleast_1d(w)
    alias = np.asarray(total)
    alias += np.asarray(spike(w))
    return 0.5 - total


def updating_a_copy(w):
    height = spike(w)
    duplicate = copy.copy(height)
    duplicate *= 0
    return 0.5 - height


def updating_a_real_part(w):
    z = 0j * np.atleast_1d(w)
    z.real[...] = spike(w)
    return 0.5 - abs(z)


@pytest.mark.parametrize(
    ("fun", "operation"),
    [
        (lambda w: 0.5 - spike(float(w)), "float(w)"),
        (lambda w: 0.5 - spike(math.sin(math.asin(w))), "math.sin(w)"),
        (lambda w: 0.5 - spike(np.asarray(w, float)), "np.asarray(w, float)"),
        (lambda w: 0.5 - spike(w.astype(np.float32)), "astype"),
        (lambda w: 0.5 - special.dawsn(spike(w)) * 2, "dawsn"),
        (lambda w: 0.5 - np.interp(spike(w), [0, 1], [0, 1], period=9), "numpy.interp"),
        (lambda w: 0.5 - functools.cache(spike)(w), "cache"),
        (lambda w: 0.5 - np.asarray(1j * spike(w)).imag, ".imag"),
        (lambda w: 0.5 - (1j * np.asarray(spike(w))).imag, ".imag"),
        (lambda w: 0.5 - (1j * np.array([spike(np.sum(w))])).imag, ".imag"),
        (swallowing(lambda w: math.fabs(spike(w))), "float(w)"),
        (swallowing(lambda w: special.erf(np.asarray(spike(w)))), "try statement"),
        (updating_a_float_array, "in-place"),
        (updating_a_copy, "copy"),
        (updating_an_alias, "read-only"),
        (lambda w: 0.5 - spike(w) if type(w) is np.ndarray else 1 + w, "type of w"),
    ],
)
def test_an_unsupported_operation_is_named(fun, operation):
    result = check(fun)
    if operation == ".imag" and np.array([1j], object).imag[0]:  # as from NumPy 2.5
        assert result.verdict == "violated"
        return
    assert result.verdict == "unknown"
    assert operation in result.reason
    assert result.undecided.tolist() == [[0, 1]]


def test_samples_still_find_a_violation_in_unsupported_code():
    result = check(lambda w: 0.5 - math.exp(-(((w - 0.7) / 1e-3) ** 2)))
    assert result.w == pytest.approx(0.7)


@pytest.mark.parametrize(
    "fun",
    [
        lambda w: -1.0 if 0.3141591 < w < 0.3141593 else 1.0,
        lambda w: min(1.0, 0.5 - spike(w)),
        updating_a_real_part,
        lambda w: 0.5 - spike(w) if isinstance(w, float | np.ndarray) else 0.5,
        lambda w: 0.5 - spike(w) if np.isscalar(w) else 0.5 - np.sum(spike(w)),
        lambda w: np.where(w == 0.3141592, -1.0, 1.0),
        lambda w: 0.5 - np.maximum(np.asarray(spike(w)), 0),
        lambda w: -1.0 if np.any(spike(w) > 0.5) else 1.0,
    ],
)
def test_a_violation_behind_a_branch_is_found(fun):
    assert check(fun).w == pytest.approx(0.3141592, abs=2e-7)


@pytest.mark.parametrize(
    "fun",
    [
        lambda w: 1 + np.sqrt(0.5 - spike(w)),
        lambda w: 1 + 0 * np.log(0.5 - spike(w)),
        lambda w: 1 + np.sqrt(0.5 - spike(w)) ** 2,
        lambda w: 2 + np.sin(np.log(0.5 - spike(w))),
        lambda w: 2 + np.arcsin(2 * spike(w)),
        lambda w: np.maximum(1, (0.5 - spike(w)) ** 1.5),
        lambda w: (w - 0.3141592) / (w - 0.3141592),
        lambda w: 1 / abs(w - 0.3141592),
        lambda w: 1.0 if abs(w - 0.3141592) > 1e-7 else math.exp(w),
    ],
)
def test_a_point_outside_the_domain_stays_undecided(fun):
    result = check(fun)
    assert result.verdict == "unknown"
    low, high = result.undecided.T
    assert ((low <= 0.3141592) & (high >= 0.3141592)).any()


def test_an_undefined_region_does_not_hide_a_violation():
    assert check(lambda w: 0.5 + np.sqrt(w) - 2 * spike(w), (-1, 1)).verdict == "violated"


def test_endless_branching_ends():
    def fun(w):
        while w < 1:
            w = w + 1e-3
        return w

    assert "branches" in check(fun).reason


def test_rounding_does_not_hide_a_violation_of_the_exact_formula():
    assert "rounding" in check(lambda w: (1e10 - 1e-7 * w) - 1e10).reason


UNARY = [
    np.sin,
    np.cos,
    np.tanh,
    np.arctan,
    np.sinc,
    abs,
    np.floor,
    lambda a: a**2,
    lambda a: a**3,
    lambda a: np.exp(-abs(a)),
    lambda a: np.sqrt(abs(a)),
    lambda a: np.log(1 + a * a),
    lambda a: np.clip(a, -0.5, 0.5),
    lambda a: np.polynomial.chebyshev.chebval(np.sin(a), [0.3, -1, 0.5, 0.2, -0.7, 0.4]),
]
BINARY = [
    np.add,
    np.subtract,
    np.multiply,
    np.maximum,
    np.minimum,
    np.hypot,
    lambda a, b: a / (1 + b**2),
    lambda a, b: np.where(a > b, a, -b),
    lambda a, b: abs(np.exp(1j * a) + b),
]
lines = st.builds(
    lambda axis, slope, shift: lambda w: slope * w[axis] + shift,
    st.sampled_from([0, -1]),
    st.sampled_from([1.0, -2.0, 0.7, 5.0]),
    st.floats(-1, 1),
)
expressions = st.recursive(
    lines,
    lambda inner: (
        st.builds(lambda f, a: lambda w: f(a(w)), st.sampled_from(UNARY), inner)
        | st.builds(lambda f, a, b: lambda w: f(a(w), b(w)), st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=5,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=120)
@given(
    expression=expressions,
    dimension=st.sampled_from([1, 2]),
    margin=st.sampled_from([-1e-7, -1e-4, 1e-3]),
    place=st.none() | st.tuples(st.floats(-1, 1), st.floats(-1, 1)),
    width=st.sampled_from([1e-2, 1e-5, 1e-7]),
)
def test_verdicts_on_random_expressions(expression, dimension, margin, place, width):
    axes = np.meshgrid(*[np.linspace(-1, 1, 2001 if dimension == 1 else 101)] * dimension)
    points = np.reshape(axes, (dimension, -1))
    level = expression(points).max() + margin

    def slack(w):
        return level - expression(w)

    fun = slack
    if place is not None:
        centre = np.array(place)[:dimension, None]
        points = np.hstack([points, centre])
        height = slack(centre)[0] + 1e-6

        def fun(w):
            return slack(w) - height * np.exp(-(((w - centre) / width) ** 2).sum(axis=0))

    result = check(fun, [(-1, 1)] * dimension, budget=20_000)
    if result.verdict == "violated":
        assert (abs(result.w) <= 1).all()
        assert -fun(result.w[:, None])[0] == result.violation > TOL
        return
    violations = -fun(points)
    if result.verdict == "proved":
        assert violations.max() - 1e-12 <= result.bound <= TOL
    for point in points.T[violations > TOL][:20]:
        low, high = result.undecided.transpose(2, 0, 1)
        assert ((low <= point) & (point <= high)).all(axis=1).any()
