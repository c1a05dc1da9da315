"""`least_squares` and `curve_fit`, against SciPy's and against closed forms."""

import os
import pickle
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_equal
from scipy import sparse
from scipy.optimize import LinearConstraint, OptimizeWarning

from scipy_ftr import curve_fit, least_squares
from tests.support import eq, for_all, ineq, seeds

T = np.linspace(0, 4, 40)
SIGMA = 0.05 + 0.02 * T


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


Y = decay(T, 2.5, 1.3, 0.5) + SIGMA * np.random.default_rng(0).normal(size=T.size)


def misfit(p):
    return decay(T, *p) - Y


def test_scipys_own_tests_pass(tmp_path):
    command = [sys.executable, "-B", "-m", "pytest", "-q", "-c", os.devnull, "--tb=short"]
    command += [
        "--rootdir",
        str(tmp_path),
        "-p",
        "no:cacheprovider",
        "-p",
        f"{__package__}.scipy_suite",
    ]
    command += [
        "--pyargs",
        *(f"scipy.optimize.tests.test_{name}" for name in ("least_squares", "minpack")),
    ]
    command += ["-k", "not (workers and (Dogbox or LM))"]  # which repeat that of TRF, and are slow
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-4000:]
    assert int(re.search(r"redirected (\d+)", run.stdout)[1]) > 500


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
def test_the_result_is_scipys(loss):
    ours, theirs = (
        fit(misfit, [2, 1, 1], loss=loss, f_scale=0.2)
        for fit in (least_squares, scipy.optimize.least_squares)
    )
    assert set(theirs) <= set(ours)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-7)
    for field in ("x", "fun", "jac"):
        assert_allclose(ours[field], theirs[field], atol=2e-3)


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("sigma", [None, SIGMA, np.diag(SIGMA**2) + 1e-3])
def test_the_covariance_is_scipys(sigma, absolute_sigma):
    ours, theirs = (
        fit(decay, T, Y, sigma=sigma, absolute_sigma=absolute_sigma)
        for fit in (curve_fit, scipy.optimize.curve_fit)
    )
    assert_allclose(ours[0], theirs[0], rtol=1e-4)
    assert_allclose(ours[1], theirs[1], rtol=1e-3)


@settings(max_examples=40)
@given(seeds)
def test_the_covariance_lies_within_the_equalities(seed):
    rng = np.random.default_rng(seed)
    n, e = rng.integers(3, 7), rng.integers(1, 3)
    unit = 10 ** rng.uniform(-4, 4, n)
    X, E, y = rng.normal(size=(20, n)), rng.normal(size=(e, n)), rng.normal(size=20)
    res = least_squares(
        lambda p: X @ (p / unit) - y, np.zeros(n), constraints=eq(lambda p: E @ (p / unit) - 1)
    )
    Z = np.linalg.svd(E)[2][e:].T
    expected = Z @ np.linalg.inv(Z.T @ X.T @ X @ Z) @ Z.T * 2 * res.cost / (20 - n + e)
    assert_allclose(res.cov / np.outer(unit, unit), expected, atol=1e-3 * abs(expected).max())


@pytest.mark.parametrize(
    "holding", [{"bounds": (-np.inf, [9, 9, 0.3])}, {"constraints": ineq(lambda p: 0.3 - p[2])}]
)
def test_an_active_limit_has_no_variance_and_takes_no_freedom(holding):
    p, cov = curve_fit(decay, T, Y, [1, 1, 0], **holding)
    smaller = scipy.optimize.curve_fit(lambda t, a, b: decay(t, a, b, 0.3), T, Y)
    assert_allclose(p, [*smaller[0], 0.3], rtol=1e-4)
    assert_allclose(cov, np.pad(smaller[1], (0, 1)), rtol=1e-3, atol=1e-12)


def test_equal_bounds_fix_a_parameter():
    res = least_squares(misfit, [1, 1, 0.5], bounds=([0, 0, 0.5], [9, 9, 0.5]))
    assert res.success
    assert res.jac.shape == (40, 3)
    assert not res.cov[2].any()


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    def model(t, a, k, b, c):
        return decay(t, a * k, b, c)

    res = least_squares(lambda p: model(T, *p) - Y, np.ones(4))
    assert "do not determine x[0], x[1]." in res.message
    assert np.isinf(res.cov[:2]).all()
    assert_allclose(res.cov[2:, 2:], least_squares(misfit, np.ones(3)).cov[1:, 1:], rtol=1e-3)
    with pytest.warns(OptimizeWarning, match="do not determine a, k"):
        assert np.isinf(curve_fit(model, T, Y)[1]).all()


def test_a_monotone_cubic_in_raw_units():
    t = np.linspace(300, 900, 50)
    y, u = np.tanh((t - 500) / 80), (t - 600) / 300

    def fit(places):
        rising = for_all(lambda p, w: np.polyval(np.polyder(p), w), places[[0, -1]])
        return least_squares(lambda p: np.polyval(p, places) - y, np.zeros(4), constraints=rising)

    raw, plain = fit(t), fit(u)
    assert raw.success
    assert raw.cost == pytest.approx(plain.cost, rel=1e-6)
    assert raw.semi_infinite[0].active_w.size == 1


@pytest.mark.parametrize("degree", [3, 4])
def test_raw_powers_of_years(degree):
    u = np.linspace(-1, 1, 60)
    y, X = 300 + np.sin(3 * u), np.vander(2000 + 15 * u, degree + 1)
    res = least_squares(lambda p: X @ p - y, np.zeros(degree + 1))
    assert res.success
    assert 2 * res.cost == pytest.approx(np.polyfit(u, y, degree, full=True)[1][0], rel=1e-3)


@pytest.mark.parametrize("unit", [1e-15, 1e-6, 1e4, 1e9])
def test_data_in_any_unit(unit):
    p = curve_fit(decay, T, unit * Y)[0]
    assert_allclose(p / [unit, 1, unit], curve_fit(decay, T, Y)[0], rtol=1e-4)


def test_a_faint_parameter_is_not_sent_onto_a_plateau():
    t, y = np.array([1, 2, 3, 5, 7, 10]), np.array([100, 155, 170, 195, 215, 220])
    p = curve_fit(lambda t, a, b: a * (1 - np.exp(-b * t)), t, y)[0]
    assert 0.3 < p[1] < 1


def test_large_residuals_converge_in_few_steps():
    t = np.arange(1, 21) / 5  # Brown and Dennis's function, on which Gauss-Newton crawls
    res = least_squares(
        lambda x: (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2,
        [25, 5, -5, -1],
    )
    assert 2 * res.cost == pytest.approx(85822.2, rel=1e-6)
    assert res.nit < 30


def test_a_saddle_at_zero_is_left():
    A = np.outer([1.0, 2, 3], [2.0, 1])
    assert least_squares(lambda x: (np.outer(x[:3], x[3:]) - A).ravel(), np.zeros(5)).cost < 1e-20


@pytest.mark.parametrize("is_given", [False, True])
def test_a_banded_jacobian_stays_sparse(is_given):
    n = 10_000
    data, D = np.sin(np.arange(n) / 50), sparse.diags([-5.0, 5], [0, 1], (n - 1, n))

    def jacobian(x):
        return sparse.vstack([sparse.diags(np.cosh(x)), D])

    how = {"jac": jacobian} if is_given else {"jac_sparsity": jacobian(data)}
    mean = LinearConstraint(np.ones((1, n)), 500, np.inf)
    tracemalloc.start()
    res = least_squares(
        lambda x: np.r_[np.sinh(x) - data, D @ x], np.zeros(n), constraints=mean, **how
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert res.success
    assert sparse.issparse(res.jac)
    assert_allclose(res.grad, res.multipliers[0], rtol=1e-2)
    assert peak < 60e6


def test_every_form_of_data_gives_the_same_fit():
    t, y = np.arange(8), np.array([9, 6, 4, 3, 2, 2, 1, 1])
    forms = [(t.tolist(), y.tolist()), (t[:, None], y[:, None]), (t, y[:, None]), (t[:, None], y)]
    for xdata, ydata in forms:
        assert_equal(curve_fit(decay, xdata, ydata), curve_fit(decay, 1.0 * t, 1.0 * y))


def test_pandas_objects_give_the_same_fit():
    table = pytest.importorskip("pandas").DataFrame({"t": T, "y": Y}, index=np.arange(40)[::-1])
    expected = curve_fit(decay, T, Y)
    assert_equal(curve_fit(decay, table.t, table.y), expected)
    assert_equal(curve_fit(decay, table[["t"]], table[["y"]]), expected)
    assert_equal(curve_fit(lambda d, a, b, c: decay(d["t"], a, b, c), table, table.y), expected)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: least_squares(lambda p: misfit(p)[: 40 - (p[0] != 1)], np.ones(3)),
            "40 residuals at x0 and 39",
        ),
        (lambda: least_squares(lambda p: misfit(p) - T[:, None], np.ones(3)), "flatten both"),
        (lambda: least_squares(lambda p: misfit(p) / T, np.ones(3)), "Residual 0 is -inf"),
        (lambda: least_squares(misfit, np.ones(3), bounds=[(0, 9)] * 3), r"bounds=\(lb, ub\)"),
        (
            lambda: least_squares(misfit, np.ones(3), jac=lambda p: np.ones((3, 40))),
            "needs .40, 3.",
        ),
        (lambda: curve_fit(decay, T, np.where(T > 3, np.nan, Y)), r"ydata has nan at \[30\]"),
        (lambda: curve_fit(decay, T, Y, sigma=SIGMA[1:]), "sigma has shape"),
        (lambda: curve_fit(decay, T, Y, sigma=T), r"sigma\[0\] is 0"),
        (lambda: curve_fit(decay, T[1:], Y), "one value for each"),
        (lambda: curve_fit(lambda t, *p: t, T, Y), "give p0"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_failed_fit_has_no_positive_status_and_no_covariance():
    apart = [ineq(lambda p: p[0] - 2), ineq(lambda p: 1 - p[0])]
    res = pickle.loads(pickle.dumps(least_squares(misfit, np.ones(3), constraints=apart)))
    assert (res.status, res.success, res.cov) == (-10, False, None)
    assert [each.constraint for each in res.conflict] == [0, 1]
    with pytest.raises(RuntimeError, match="cannot hold together") as raised:
        curve_fit(decay, T, Y, constraints=apart)
    assert raised.value.ftr_result.status == -10


def test_an_exception_carries_the_best_fit():
    calls = []

    def failing(p):
        calls.append(p)
        return misfit(p) if len(calls) < 12 else 1 / 0

    with pytest.raises(ZeroDivisionError) as raised:
        least_squares(failing, np.ones(3))
    res = raised.value.ftr_result
    assert res.cost == pytest.approx(np.sum(misfit(res.x) ** 2) / 2)
    assert res.cost < np.sum(misfit(np.ones(3)) ** 2) / 2


def test_a_slope_against_timestamps_has_its_error():
    t = 1.7e9 + 45.0 * np.arange(40)
    cov = curve_fit(lambda t, a, b: a * t + b, t, Y)[1]
    assert cov[0, 0] == pytest.approx(np.polyfit(t - t[0], Y, 1, cov=True)[1][0, 0], rel=1e-2)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("has_jac", [False, True])
def test_a_curved_redundancy_in_large_data_leaves_the_other_errors_right(seed, has_jac):
    t = np.linspace(0, 50, 40)
    y = 3e5 * np.exp(-t / 25) + 2e4 + np.random.default_rng(seed).normal(0, 2e3, t.size)

    def jac(p):
        decay = np.exp(p[1] - p[2] * t)
        return np.column_stack([decay, p[0] * decay, -p[0] * t * decay, np.ones(t.size)])

    res = least_squares(
        lambda p: p[0] * np.exp(p[1] - p[2] * t) + p[3] - y,
        [1, 0, 0.02, 0],
        jac if has_jac else "2-point",
    )
    plain = least_squares(lambda p: p[0] * np.exp(-p[1] * t) + p[2] - y, [3e5, 0.04, 2e4])
    assert "do not determine x[0], x[1]." in res.message
    assert res.cov.diagonal() == pytest.approx([np.inf, np.inf, *plain.cov.diagonal()[1:]], 1e-3)
    assert res.jac == pytest.approx(jac(res.x), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_an_infeasible_fit_is_not_blamed_on_an_overflow(seed):
    rng = np.random.default_rng(seed)
    A = rng.uniform(0, 1, (30, 5)) * 10 ** rng.uniform(-3, 3, 5)
    y, excess = A @ rng.dirichlet(np.ones(5)), 10 ** rng.uniform(-5, -1)
    limits = [
        {"type": "eq", "fun": lambda p: p.sum() - 1},
        {"type": "ineq", "fun": lambda p: 9000 - p @ [7800, 2700, 8900, 4500, 1700]},
        {"type": "ineq", "fun": lambda p: 1e6 * (p[0] * p[1] - 0.25 - excess)},
    ]
    res = least_squares(lambda p: A @ p - y, np.zeros(5), bounds=(0, np.inf), constraints=limits)
    assert res.conflict or "No feasible point was found" in res.message


@pytest.mark.parametrize("start", [[1, 1, 1], [0.4, 1000, 30], [1e4, 1000, 20]])
def test_a_parameter_that_trades_against_a_small_one_is_not_determined(start):
    t = np.linspace(-8, 28, 40)
    y = 29600 - 993 * t + 500 * np.sin(7 * t)
    res = least_squares(lambda p: p[0] + p[1] * (p[2] - t) - y, start)
    assert np.isinf(res.cov.diagonal()).tolist() == [True, False, True]


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_long_monotone_fit_leaves_a_far_start_where_every_limit_binds(start):
    n = 3000
    data = 1e5 + 50 * np.sqrt(np.arange(n)) + np.random.default_rng(3207).normal(0, 100, n)
    rising = LinearConstraint(sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n)), 0, np.inf)
    res = least_squares(
        lambda x: x - data, np.full(n, start), jac_sparsity=sparse.eye(n), constraints=rising
    )
    assert res.success, res.message
    assert res.cost == pytest.approx(13454774.82, rel=1e-6)


@pytest.mark.parametrize("digits", [2, 3, 4])
@pytest.mark.parametrize("start", [(250, 40, 2e-3), (330, 80, 7e-4)])
def test_a_rounded_model_is_seen_behind_data_that_have_all_their_digits(digits, start):
    t = np.linspace(0, 3600, 50)

    def cooling(p):
        return p[0] + p[1] * np.exp(-p[2] * t)

    data = cooling([293.15, 60, 1.1e-3]) + 0.1 * np.random.default_rng(0).normal(size=t.size)
    exact = least_squares(lambda p: cooling(p) - data, start)
    res = least_squares(lambda p: cooling(p).round(digits) - data, start)
    assert res.success, res.message
    assert_allclose(res.x, exact.x, rtol=3e-3)
    assert_allclose(res.cov.diagonal(), exact.cov.diagonal(), rtol=0.1)
