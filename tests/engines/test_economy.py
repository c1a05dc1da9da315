"""Caps on iterations and calls, each for a kind of problem that could need many more."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize_scalar

from tests.support import behind_tangents, dense_violation, distance_to, eq, for_all, ineq, solve


def recorded(fun):
    calls = []
    return calls, lambda *args: calls.append(args) or fun(*args)


def near_a_curve(x, w):
    curve = 0.4 * np.sin(np.outer([1.0, -2.0, 3.0, 0.5], w) + np.arange(4)[:, None])
    return 2 - np.sum((x[:, None] - curve) ** 2, axis=0)


@pytest.mark.parametrize("seed", range(6))
def test_all_the_curvature_comes_from_a_constraint_that_starts_slack(seed):
    slope = np.random.default_rng(seed).normal(size=4)
    res = solve(lambda x: slope @ x, np.zeros(4), for_all(near_a_curve, (0, 1)))
    assert res.success
    assert dense_violation(near_a_curve, res.x, (0, 1)) < 2e-8
    assert res.semi_infinite[0].margin < 1e-7
    assert res.nit <= 14


def test_least_squares_in_a_badly_conditioned_basis():
    t = np.linspace(0, 1, 30)
    data = np.sin(5 * t)

    def fit(basis):
        V = basis(t)
        return solve(
            lambda x: np.sum((V @ x - data) ** 2),
            np.zeros(7),
            for_all(lambda x, w: basis(w) @ x + 0.5, (0, 1)),
            jac=lambda x: 2 * V.T @ (V @ x - data),
        )

    monomial = fit(lambda w: np.vander(w, 7))
    chebyshev = fit(lambda w: np.polynomial.chebyshev.chebvander(2 * w - 1, 6))
    assert monomial.success
    assert monomial.fun == pytest.approx(chebyshev.fun, abs=1e-7)
    assert monomial.nit <= 10


@pytest.mark.parametrize("units", [(0.02, 30.0), (3e3, 2e-3), (1.0, 1e-4)])
def test_variables_in_different_units(units):
    disc = for_all(lambda x, w: behind_tangents(x / units, w), (0, 2 * np.pi))
    res = solve(lambda x: distance_to([3, 4])(x / units), np.multiply([-2, 3], units), disc)
    assert res.success
    assert_allclose(res.x / units, [0.6, 0.8], atol=1e-6)
    assert res.nit <= 6


@pytest.mark.parametrize("edge", [-np.inf, 0.0])
def test_the_first_curvature_asks_for_gradients_only_after_finite_values(edge):
    weights, last = np.array([1.0, 100.0]), []

    def objective(x):
        last[:] = x
        return weights @ (x - 2) ** 2 if x.min() >= edge else np.inf

    def gradient(x):
        assert list(x) == last
        assert x.min() >= edge
        return 2 * weights * (x - 2)

    assert solve(objective, [0, 0], for_all(behind_tangents, (0, 2)), jac=gradient).success


@pytest.mark.parametrize("with_gradient", [True, False])
@pytest.mark.parametrize("spread", [2.0, 1e3])
@pytest.mark.parametrize("seed", range(3))
def test_a_coupled_quadratic_is_known_from_the_start(seed, spread, with_gradient):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(8, 8)))[0]
    H, best = axes * np.geomspace(1, spread, 8) @ axes.T, rng.uniform(-1, 1, 8)
    res = solve(
        lambda x: 0.5 * (x - best) @ H @ (x - best),
        np.zeros(8),
        for_all(lambda x, w: 9 - np.cos(np.outer(w, np.arange(8))) @ x, (0, 3)),
        jac=(lambda x: H @ (x - best)) if with_gradient else None,
    )
    assert res.success
    assert_allclose(res.x, best, atol=1e-4)
    assert res.nit <= 3


def test_uncoupled_variables_are_not_measured_in_pairs():
    weights = np.geomspace(1, 100, 25)
    below = for_all(lambda x, w: 99 - np.cos(np.outer(w, np.arange(25))) @ x, (0, 3))
    res = solve(lambda x: weights @ (x - 1) ** 2, np.zeros(25), below, verify="quick")
    assert res.success
    assert res.nfev < 25 * 26 / 2


@pytest.mark.parametrize("with_gradient", [True, False])
def test_the_first_curvature_stays_inside_narrow_bounds_and_keeps_fixed_variables(with_gradient):
    lb, ub = np.array([0, 0.5, -1e-3, -1]), np.array([5e-3, 0.5, 0, 1])
    H = np.eye(4) + 5
    calls, objective = recorded(lambda x: 0.5 * x @ H @ x)
    res = solve(
        objective,
        ub,
        for_all(lambda x, w: 2 - w * x.sum(), (0, 1)),
        jac=H.dot if with_gradient else None,
        bounds=list(zip(lb, ub, strict=True)),
    )
    assert res.success
    assert_allclose(res.x, [0, 0.5, -1e-3, -5 * 0.499 / 6], atol=1e-6)
    assert all((lb <= x).all() and (x <= ub).all() for (x,) in calls)


def test_a_round_objective_is_not_measured_in_every_variable():
    below = for_all(lambda x, w: 1 - np.cos(np.outer(w, np.arange(20))) @ x, (0, 3))
    res = solve(
        distance_to(np.ones(20)), np.zeros(20), below, jac=lambda x: 2 * (x - 1), verify="quick"
    )
    assert res.success
    assert res.njev < 20


@pytest.mark.parametrize("width", [0.03, 0.07, 0.15])
@pytest.mark.parametrize("p", [1, 2])
def test_a_peak_that_travels_with_x_does_not_crawl(p, width):
    tilt, target = np.array([0.8, -0.5])[:p], np.array([0.8, 0.3])[:p]

    def above(x, w):
        return x[p] - np.exp(tilt @ w - np.sum((w - x[:p, None]) ** 2, axis=0) / width**2)

    res = solve(
        lambda x: x[p] + 5 * np.sum((x[:p] - target) ** 2),
        np.r_[[0.2, 0.7][:p], 0],
        for_all(above, [(0, 1)] * p),
    )
    assert res.success
    top = np.exp(tilt @ res.x[:p] + tilt @ tilt * width**2 / 4)
    assert res.x[p] == pytest.approx(top, abs=1e-7)
    assert_allclose(res.x[:p], target - tilt * top / 10, atol=1e-4)
    assert res.nit <= 15


@pytest.mark.parametrize("damping", [0.05, 0.085, 0.1])
def test_a_resonance_that_is_tuned_by_x(damping):
    def gain(frequency, w):
        return 1 / np.hypot(1 - (w / frequency) ** 2, 2 * damping * w / frequency)

    def limit(w):
        return 2 + np.sin(0.6 * w)

    w = np.linspace(0, 5, 500_001)
    best = minimize_scalar(
        lambda f: (f - 1.55) ** 2 - np.min(limit(w) / gain(f, w)), bounds=(1, 3), method="bounded"
    )
    below = for_all(lambda x, w: limit(w) - x[1] * gain(x[0], w), (0, 5))
    res = solve(lambda x: (x[0] - 1.55) ** 2 - x[1], [2.5, 0.01], below)
    assert res.success
    assert res.fun == pytest.approx(best.fun, abs=1e-7)
    assert res.nit <= 15


@pytest.mark.parametrize(("unit", "most"), [(1, 15), (1000, 50)])
@pytest.mark.parametrize("seed", [2, 4, 7, 14])
def test_a_run_does_not_drift_among_equally_good_antennas(seed, unit, most):
    rng = np.random.default_rng(seed)
    n, directions = rng.integers(3, 6), (rng.uniform(0.15, 0.25), 1)

    def pattern(x, w):
        return (1 + 2 * np.cos(2 * np.pi * np.outer(w, x[:n])).sum(axis=1)) / (2 * n + 1)

    limits = [for_all(lambda x, w, s=s: x[n] - s * pattern(x, w), directions) for s in (1, -1)]
    start = np.r_[0.5 * np.arange(1, n + 1) + 0.05 * rng.normal(size=n), 1]
    res = solve(lambda x: unit * x[n], start, limits)
    assert res.success
    highest = abs(pattern(res.x, np.linspace(*directions, 500_001))).max()
    assert res.x[n] == pytest.approx(highest, abs=2e-8)
    assert res.nit <= most


def quadratics(w):
    return np.array([a * b for a, b in combinations_with_replacement([w[0] ** 0, *w], 2)])


@pytest.mark.parametrize("seed", [8, 40, 56, 67, 88, 114])
def test_contacts_along_the_slanting_troughs_of_a_cube(seed):
    rng = np.random.default_rng([seed, 3, 5])
    waves, phases, heights = 2.5 * rng.normal(size=(3, 3)), rng.uniform(0, 6, 3), rng.normal(size=3)

    def surface(w):
        return heights @ np.sin(waves @ w + phases[:, None])

    coarse, fine = (np.indices([m] * 3).reshape(3, -1) / (m - 1) for m in (11, 31))
    mean = quadratics(coarse).mean(axis=1)
    above = for_all(lambda x, w: x @ quadratics(w) - surface(w), [(0, 1)] * 3)
    res = solve(lambda x: mean @ x, np.zeros(10), above, jac=lambda x: mean, maxiter=100)
    assert res.success
    assert above["fun"](res.x, fine).min() > -1e-8
    on_the_grid = linprog(mean, -quadratics(fine).T, -surface(fine), bounds=(None, None)).fun
    assert 0 <= res.fun - on_the_grid < 1e-2


@pytest.mark.parametrize("constant", [1e4, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_a_large_constant_in_a_differenced_objective(seed, constant):
    rng = np.random.default_rng(seed)
    A, b, ball = rng.normal(size=(8, 8)), rng.normal(size=8), ineq(lambda x: 1 - x @ x)
    plain = solve(lambda x: np.sum((A @ x - b) ** 2), np.zeros(8), ball)
    res = solve(lambda x: constant + np.sum((A @ x - b) ** 2), np.zeros(8), ball)
    assert res.success
    assert res.fun - constant == pytest.approx(plain.fun, abs=1e-7)
    assert res.nit <= plain.nit + 10


def test_a_linear_finite_constraint_is_differenced_once():
    calls, total = recorded(lambda x: x.sum() - 1)
    weights = np.arange(1.0, 21.0)
    res = solve(lambda x: weights @ x**2, np.zeros(20), eq(total), jac=lambda x: 2 * weights * x)
    assert res.success
    assert_allclose(res.x, 1 / weights / np.sum(1 / weights), atol=1e-5)
    assert len(calls) <= 20 + res.nfev + res.njev


@pytest.mark.parametrize(
    ("constraint", "solution"),
    [
        (lambda x: 3 - x.sum() - 9 * max(x[0] - 1, 0) ** 2, [1 + 1 / 18, 5 / 6, 1 + 1 / 12]),
        (lambda x: 2 - x[0] - x[1] * x[2], [1.0, 1.0, 1.0]),
    ],
    ids=["linear near the start", "linear along each axis"],
)
def test_a_constraint_that_only_seems_linear(constraint, solution):
    # The objective's centre lies one normal away from the solution, which is put on the boundary.
    solution = np.array(solution)
    limit, steps = constraint(solution), 1e-6 * np.eye(3)
    normal = np.array([constraint(solution + s) - constraint(solution - s) for s in steps]) / 2e-6
    res = solve(distance_to(solution - normal), np.zeros(3), ineq(lambda x: constraint(x) - limit))
    assert res.success
    assert_allclose(res.x, solution, atol=1e-5)


def test_a_rejected_point_is_not_evaluated_again_at_the_same_w():
    calls, counted = recorded(near_a_curve)
    res = solve(lambda x: x.sum(), np.zeros(4), for_all(counted, (0, 1), vectorized=True))
    assert res.success
    scans = [x for x, w in calls if w.size == 129]
    assert len(scans) > res.nit + 1  # so some were rejected
    for i, (x, w) in enumerate(calls):
        earlier = [v for y, v in calls[:i] if np.array_equal(x, y) and (x != res.x).any()]
        assert not any(np.array_equal(v, w[: v.size]) for v in earlier)


def test_a_tight_ftol_does_not_stall_a_step_that_only_mends_a_violation():
    hyperbola = [ineq(lambda x: x[0] * x[1] - 25), ineq(lambda x: x @ x - 25)]
    bounds = [(2, 50), (0, 50)]
    res = solve(
        lambda x: 0.01 * x[0] ** 2 + x[1] ** 2, [26, 25], hyperbola, bounds=bounds, ftol=1e-12
    )
    assert res.success
    assert res.fun == pytest.approx(5, abs=1e-8)
    assert res.nfev <= 45


def test_a_tight_ftol_does_not_stall_a_linear_objective_on_its_way_to_a_vertex():
    means = np.array([12, 11.9, 41.8, 52.1])
    variances = np.array([0.28, 0.19, 20.5, 0.62])
    constraints = [
        ineq(lambda x: [2.3, 5.6, 11.1, 1.3] @ x - 5),
        ineq(lambda x: means @ x - 1.645 * np.sqrt(variances @ x**2) - 21),
        eq(lambda x: x.sum() - 1),
    ]
    res = solve(
        lambda x: [24.55, 26.75, 39, 40.5] @ x,
        [0, 0, 0.5, 0.3],
        constraints,
        bounds=[(0, 1)] * 4,
        ftol=1e-12,
    )
    assert res.success
    assert res.fun == pytest.approx(29.894378, rel=1e-6)
    assert res.nfev < 40
