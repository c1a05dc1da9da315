"""The verdicts of certify, its inputs and its manners."""

import dataclasses
import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from scipy_ftr import SemiInfiniteConstraint, certify

flint = pytest.importorskip("flint")

SQUARE = [(0, 1), (0, 1)]


def ineq(fun, interval=(0, 1), **more):
    return {"type": "ineq", "fun": fun, "interval": interval, **more}


def above_sine(x, w):
    return x[0] - np.sin(3 * w)


def test_the_bound_covers_a_violation_within_tol():
    result = certify(ineq(above_sine), [1 - 5e-9])
    assert result.verdict == "proved"
    assert 1 - (1 - 5e-9) <= result.bound <= 1e-8
    assert (result.w, result.violation, result.reason, result.undecided) == (None,) * 4


def test_a_violation_just_above_tol_is_found():
    result = certify(ineq(above_sine), [1 - 2e-8])
    assert result.verdict == "violated"
    assert type(result.w) is float
    assert result.w == pytest.approx(np.pi / 6)
    assert result.violation == -above_sine([1 - 2e-8], np.array([result.w]))[0]


def test_a_strict_margin_is_proved_with_no_tolerance():
    assert certify(ineq(above_sine), [1 + 1e-12], tol=0).bound == 0


@pytest.mark.parametrize(
    "shape",
    [
        lambda u: np.exp(-(u**2)),
        lambda u: 1 / (1 + u**2),
        lambda u: np.maximum(1 - abs(u), 0),
        lambda u: np.where(abs(u) < 1, 1.0, 0.0),
        lambda u: 1 - np.tanh(u) ** 2,
        lambda u: 1 / np.cosh(u) ** 2,
        lambda u: 4 / ((1 + np.exp(u)) * (1 + np.exp(-u))),
    ],
    ids=["gauss", "lorentz", "hat", "box", "tanh", "sech", "logistic"],
)
def test_a_narrow_spike_is_climbed_and_then_proved(shape):
    constraint = ineq(lambda x, w: x[0] - shape((w - 0.6180339) / 1e-7))
    result = certify(constraint, [0.5])
    assert result.w == pytest.approx(0.6180339, abs=1e-7)
    assert result.violation == pytest.approx(0.5, abs=1e-8)
    assert certify(constraint, [1.0]).verdict == "proved"


def test_a_spike_in_a_box():
    def fun(x, w):
        return x[0] - np.exp(-((w[0] - 0.3) ** 2 + (w[1] - 0.8) ** 2) / 1e-10) - 0.1 * w[0] * w[1]

    result = certify(ineq(fun, SQUARE), [0.5])
    assert result.w == pytest.approx([0.3, 0.8], abs=1e-7)
    assert result.violation == pytest.approx(0.524)
    assert certify(ineq(fun, SQUARE), [1.024 + 1e-10]).verdict == "proved"


@pytest.mark.parametrize(
    ("fun", "box", "top"),
    [
        (lambda w: np.sin(3 * w[0]) * np.sin(2 * w[1] + w[0]), SQUARE, 1),
        (lambda w: np.sin(w[0] + w[1]) + np.cos(w[1] - w[2]) - (w[2] - 1) ** 2, [(0, 2)] * 3, 2),
        (lambda w: -np.sqrt(w[0]) - np.sqrt(1 - w[1] ** 2), SQUARE, 0),
        (lambda w: -np.linalg.norm(w - 0.3, axis=0), SQUARE, 0),
        (lambda w: w[0] * np.sin(3 * w[1]), [(2, 2), (0, 1)], 2),
        (lambda w: w[0] * w[1], [(2, 2), (3, 3)], 6),
        (lambda w: np.sin(3 * w[0]), [(0, 1)], 1),
        (lambda w: w[0] - np.sum(w**2), SQUARE, 0.25),
        (lambda w: -((w - np.array([[0.2], [0.7]])) ** 2).sum(axis=0), SQUARE, 0),
        (lambda w: -np.sum((w - np.array([0.2, 0.7])) ** 2), SQUARE, 0),
        (lambda w: min(w[0], 1 - w[0]) - (w[1] - 0.5) ** 2, SQUARE, 0.5),
    ],
)
def test_boxes(fun, box, top):
    constraint = ineq(lambda x, w: x[0] - fun(w), box)
    assert certify(constraint, [top]).verdict == "proved"
    result = certify(constraint, [top - 1e-6])
    assert result.w.shape == (len(box),)
    assert result.violation > 1e-8


def test_each_row_has_its_own_limits():
    def band(lb, ub):
        return SemiInfiniteConstraint(
            lambda x, w, k: [np.sin(k * w), x[0] * w], lb, ub, (0, 1), args=(5,)
        )

    assert certify(band([-1, -np.inf], [1, 2]), [2]).verdict == "proved"
    assert certify(band([-0.9, 0], [1, 2]), [2]).w == pytest.approx(0.3 * np.pi)
    assert certify(band([-1, 0], [1, 1.5]), [2]).violation == 0.5
    assert certify(band(-np.inf, np.inf), [2]).bound == 0


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_declared_convention_is_kept(vectorized):
    shapes = set()

    def fun(x, w):
        shapes.add(np.ndim(w))
        return above_sine(x, w)

    assert certify(ineq(fun, vectorized=vectorized), [1]).verdict == "proved"
    assert shapes == {int(vectorized)}


def test_a_long_chebyshev_sum():
    series = chebyshev.chebinterpolate(lambda w: 1 / (1 + 100 * w**2), 100)

    def error(x, w):
        return chebyshev.chebval(w, x) - 1 / (1 + 100 * w**2)

    size = abs(error(series, np.linspace(-1, 1, 100_001))).max()
    for factor, verdict in (1.001, "proved"), (0.999, "violated"):
        band = SemiInfiniteConstraint(error, -factor * size, factor * size, (-1, 1))
        assert certify(band, series).verdict == verdict


def test_the_sensitivity_of_a_loop_with_delay():
    def sensitivity(x, w):
        s = 1j * w
        loop = (x[0] + x[1] / s + x[2] * s) * np.exp(-0.5 * s) / np.polyval([1, 2, 1], s)
        return abs(1 / (1 + loop))

    gains = [1.5, 0.7, 0.6]
    peak = sensitivity(gains, np.linspace(1, 5, 400_001)).max()
    for limit, verdict in (peak, "proved"), (peak - 1e-6, "violated"):
        constraint = SemiInfiniteConstraint(sensitivity, -np.inf, limit, (1e-3, 1e3))
        assert certify(constraint, gains).verdict == verdict


@pytest.mark.parametrize("budget", [1, 100, 300])
def test_a_small_budget_leaves_the_peaks_undecided(budget):
    constraint = ineq(lambda x, w: 1 - np.sin(40 * w) + (w - np.pi / 80) * np.sin(w - np.pi / 80))
    result, again = (certify(constraint, [], budget=budget) for _ in range(2))
    assert "budget" in result.reason
    low, high = result.undecided.T
    assert ((low <= np.pi / 80) & (np.pi / 80 <= high)).any()
    assert np.array_equal(result.undecided, again.undecided)


def test_a_certificate_is_frozen_picklable_and_tidy():
    result = certify(ineq(lambda x, w: math.exp(w[0]), SQUARE), [0])
    np.testing.assert_equal(vars(pickle.loads(pickle.dumps(result))), vars(result))
    assert repr(result).endswith("undecided=[[[0.0, 1.0], [0.0, 1.0]]])")
    assert repr(certify(ineq(lambda x, w: 0.5 - w), [0])) == (
        "Certificate(verdict='violated', w=1.0, violation=0.5)"
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.verdict = "proved"


def test_a_function_that_needs_an_array_gets_a_short_one_as_from_the_solver():
    constraint = ineq(lambda x, w: x[0] - w[0] ** 2, vectorized=False)
    assert certify(constraint, [1.0]).verdict == "proved"
    assert certify(constraint, [0.9]).verdict == "violated"


def test_a_function_may_overwrite_its_arguments():
    def fun(x, w):
        x *= 2
        w *= 3
        return x[0] - np.sin(w)

    x = np.array([0.5])
    assert certify(ineq(fun), x).verdict == "proved"
    assert x[0] == 0.5


@pytest.mark.parametrize("first", [len, math.sin, np.sin, lambda w: bool(w > 0)])
@pytest.mark.parametrize("kind", [KeyError, ValueError])
def test_an_error_in_the_function_reaches_the_caller(first, kind):
    def fun(x, w):
        first(w)
        raise kind("mine")

    with pytest.raises(kind, match="mine"):
        certify(ineq(fun), [0])


def test_flint_settings_are_restored_after_an_error_in_the_search(monkeypatch):
    def fun(x, w):
        if abs(w - 0.3) < 1e-6:
            raise RuntimeError("mine")
        return 1.0

    monkeypatch.setattr(flint.ctx, "prec", 20)
    monkeypatch.setattr(flint.ctx, "cap", 3)
    tracer = sys.gettrace()
    with pytest.raises(RuntimeError, match="mine"):
        certify(ineq(fun), [0])
    assert (flint.ctx.prec, flint.ctx.cap, sys.gettrace()) == (20, 3, tracer)


def test_threads_get_the_results_of_single_calls():
    constraints = [ineq(above_sine), ineq(lambda x, w: x[0] - np.sin(w[0] + w[1]) * w[0], SQUARE)]
    before = flint.ctx.prec, flint.ctx.cap
    expected = [certify(constraint, [1]).bound for constraint in constraints]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda c: certify(c, [1]).bound, constraints * 4)) == expected * 4
    assert (flint.ctx.prec, flint.ctx.cap) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": [np.nan]}, "finite"),
        ({"x": [[1.0]]}, "1-D"),
        ({"tol": -1}, "tol must"),
        ({"tol": np.nan}, "tol must"),
        ({"budget": 0}, "budget must"),
        ({"budget": "10s"}, "budget must"),
        ({"constraint": {"type": "ineq", "fun": above_sine}}, "interval"),
        ({"constraint": ineq(lambda x, w: 1j * w)}, "complex"),
        ({"constraint": ineq(lambda x, w: w > 0)}, "boolean"),
        ({"constraint": ineq(lambda x, w: [])}, r"shape \(0,\)"),
        ({"constraint": ineq(lambda x, w: np.zeros((0, w.size)), vectorized=True)}, "no values"),
        ({"constraint": ineq(lambda x, w: [1] if w < 0.5 else [1, 1])}, "same number"),
        ({"constraint": SemiInfiniteConstraint(above_sine, [0, 0], 1, (0, 1))}, "2 limits"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        certify(**{"constraint": ineq(above_sine), "x": [1.0], **change})


def test_without_flint_the_package_imports_and_certify_says_what_to_install():
    script = """
import sys
sys.modules["flint"] = None
from scipy_ftr import certify
try:
    certify({"type": "ineq", "fun": lambda x, w: w, "interval": (0, 1)}, [0])
except ImportError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "pip install python-flint" in run.stdout
