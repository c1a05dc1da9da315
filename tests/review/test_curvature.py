"""The verdict rests on the whole reduced Hessian, and says how well the answer is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import least_squares, rosen, rosen_der
from scipy.special import xlogy

from tests.support import distance_to, eq, ineq, planted, seeds, solve


@pytest.mark.parametrize("n", [3, 9, 30])
def test_a_saddle_at_the_start_is_left(n):
    loadings, off = np.linspace(0.3, 0.9, n), 1 - np.eye(n)
    res = solve(
        lambda x: np.sum((off * (np.outer(loadings, loadings) - np.outer(x, x))) ** 2), np.zeros(n)
    )
    assert res.success
    assert_allclose(abs(res.x), loadings, atol=1e-5)


@pytest.mark.parametrize("n", [2, 3, 5])
def test_a_product_is_raised_from_zeros_at_its_bounds(n):
    price = np.arange(1.0, n + 1)
    res = solve(
        lambda q: -q.prod(), np.zeros(n), ineq(lambda q: 10 - price @ q), bounds=[(0, None)]
    )
    assert res.success
    assert_allclose(res.x, 10 / n / price, rtol=1e-3)


def test_a_saddle_within_a_cone_of_weak_constraints_is_left():
    ordered = ineq(lambda p: -np.diff(np.append(p, 0)))
    res = solve(lambda p: -p.prod(), np.ones(3), [eq(lambda p: p @ [2, 7, 9] - 1), ordered])
    assert res.success
    assert res.fun == pytest.approx(-1 / (6 * 21 * 27), rel=1e-4)


@pytest.mark.parametrize(("top", "half"), [(3e-9, 5e-6), (3e-6, 2e-4), (1e-4, 0.05), (800, 300)])
def test_the_gain_is_relative_to_a_small_sum_of_squares(top, half):
    s = half * np.geomspace(0.2, 15, 10)
    v = top * (s / (half + s) + 0.02 * np.cos(7 * np.arange(10)))
    best = least_squares(lambda u: u[0] * s / (u[1] * half + s) - v / top, [1, 1], ftol=1e-14)
    res = solve(lambda b: np.sum((b[0] * s / (b[1] + s) - v) ** 2), [1, 1], bounds=[(0, None)])
    assert res.success
    assert res.fun == pytest.approx(2 * best.cost * top**2, rel=1e-5)


def test_a_narrow_curved_valley_is_followed_to_its_end():
    t = np.linspace(50, 125, 16)
    y = 0.0056 * np.exp(6180 / (t + 345)) + 2 * np.cos(t)
    residuals = lambda b: b[0] * np.exp(b[1] / (t + b[2])) - y  # noqa: E731
    best = least_squares(residuals, [0.0056, 6180, 345], x_scale="jac", ftol=1e-15, xtol=1e-15)
    res = solve(lambda b: np.sum(residuals(b) ** 2), [0.02, 4000, 250])
    assert res.success
    assert res.fun == pytest.approx(2 * best.cost, rel=1e-5)


@pytest.mark.parametrize(
    ("n", "stiffness", "weight"),
    [(7, 100, 0.01), (150, 100, 0.01), (165, 11.027402753680754, 0.012677104670823109)],
    ids=["short", "long", "stuck in the rounding of x"],
)
def test_a_ray_without_curvature_is_unbounded(n, stiffness, weight):
    D, load = sparse.diags([-1.0, 1], [0, 1], (n - 1, n)), np.full(n, weight)
    res = solve(
        lambda u: stiffness / 2 * np.sum((D @ u) ** 2) - load @ u,
        np.zeros(n),
        jac=lambda u: stiffness * (D.T @ (D @ u)) - load,
    )
    assert res.status == 11


def test_thin_tails_are_a_success():
    v = np.arange(30.0)
    best = 0.3**v / np.sum(0.3**v)
    moments = eq(lambda p: [p.sum() - 1, (p - best) @ v])
    res = solve(lambda p: xlogy(p, p).sum(), np.full(30, 1 / 30), moments, bounds=[(0, 1)])
    assert res.success
    assert res.fun == pytest.approx(xlogy(best, best).sum(), rel=1e-5)


def test_a_noisy_corner_is_a_cheap_success():
    res = solve(
        lambda x: np.exp(x.sum()) + 1e-8 * np.sin(1e15 * x[0] * x[1]), [0.3, 0.1], bounds=[(-1, 1)]
    )
    assert res.success
    assert_allclose(res.x, -1, atol=1e-5)
    assert res.nfev < 300


def test_a_constraint_is_met_in_its_own_units():
    laws = eq(lambda c: [c[0] * c[1] - 1e-14, c[0] + 1e-3 - c[1]])
    res = solve(lambda c: 0.0, [1e-7, 1e-7], laws, bounds=[(0, 1)])
    assert res.success
    assert_allclose(res.x, [1e-11, 1e-3], rtol=1e-3)


@settings(max_examples=30)
@given(seeds)
def test_hess_inv_is_the_inverse_on_the_free_directions(seed):
    p = planted(seed)
    planes = [eq(p.on_planes)] if len(p.planes) else []
    res = solve(p.f, p.start, planes)
    Z = np.linalg.svd(np.vstack([p.planes, 0 * p.slope]))[2][len(p.planes) :].T
    expected = Z @ np.linalg.inv(Z.T @ p.hessian @ Z) @ Z.T
    assert_allclose(res.hess_inv, expected, atol=0.02 * abs(expected).max())


def test_hess_inv_is_a_likelihoods_covariance_in_the_users_own_x():
    counts, unit = np.array([50.0, 30, 20]), np.array([1e-4, 1, 1e3])
    bounds = [*zip(1e-6 * unit, unit, strict=True), (2, 2)]
    shares = eq(lambda x: np.sum(x[:3] / unit) - 1)
    res = solve(lambda x: -counts @ np.log(x[:3] / unit), [*unit / 3, 2], shares, bounds=bounds)
    p = counts / 100
    expected = (np.diag(p) - np.outer(p, p)) / 100 * np.outer(unit, unit)
    assert_allclose(res.hess_inv, np.pad(expected, (0, 1)), rtol=0.01)


@pytest.mark.parametrize(
    "objective", [lambda x: 1 + (x[0] + x[1] - 1) ** 2, lambda x: 1 + (x @ x - 1) ** 2]
)
def test_an_answer_that_is_not_unique_says_so(objective):
    res = solve(objective, [2.0, 0.5])
    assert res.success
    assert "not be unique" in res.message
    assert res.hess_inv is None


def test_a_plain_success_has_slsqps_message():
    assert solve(rosen, [-1.2, 1]).message == "Optimization terminated successfully"


def test_a_measurement_in_some_directions_only_says_so():
    res = solve(lambda x: 1 + np.sum(np.cosh(x - 1)), np.zeros(60))
    assert res.success
    assert "only in the directions" in res.message
    assert res.hess_inv is None


def test_a_tight_ftol_that_is_not_met_is_named():
    res = solve(lambda x: 1 + 1e4 * rosen(x), [-1.2, 1], ftol=1e-15)
    assert res.success
    assert res.fun < 1 + 1e-13 or "more than ftol asks" in res.message


def test_the_quick_verdict_measures_nothing_and_says_so():
    full, quick = (
        solve(distance_to(np.arange(8)), np.ones(8), verify=v) for v in ("full", "quick")
    )
    assert quick.success
    assert "quick" in quick.message
    assert quick.hess_inv is None
    assert quick.nfev < 9 * (quick.nit + 2) < full.nfev


def test_a_stall_blames_a_jac_only_if_the_values_belie_it():
    wrong = solve(rosen, [-1.2, 1], jac=lambda x: rosen_der(x) * [1, -1])
    right = solve(rosen, [0, 0], ineq(lambda x: -1 - x @ x), jac=rosen_der)
    assert "the objective disagree with its jac" in wrong.message
    assert not right.success
    assert "jac" not in right.message


def test_a_move_of_the_review_is_an_iteration():
    seen = []
    res = solve(lambda x: (x[0] * x[1] - 1) ** 2, [0, 0], callback=seen.append, keep_history=True)
    assert res.history[0].step == "review"
    assert len(seen) == res.nit
    assert_allclose(seen[-1], res.x)
    assert solve(lambda x: (x[0] * x[1] - 1) ** 2, [0, 0], maxiter=0).status == 9


def test_a_product_is_raised_where_its_budget_is_all_but_spent():
    price = np.array([3.0, 2, 4, 5])
    x0, budget = [0, 0, 0.25 - 1e-8, 0], ineq(lambda q: 1 - price @ q)
    res = solve(lambda q: -q.prod(), x0, budget, bounds=[(0, None)])
    assert_allclose(res.x, 0.25 / price, rtol=1e-3)
