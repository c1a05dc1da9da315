"""A success can be trusted in any origin, units and basis."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from numpy.polynomial import chebyshev
from numpy.testing import assert_allclose
from scipy.optimize import rosen

from scipy_ftr._review.verdict import Doubt, Evidence, verdict
from tests.review.disguises import WELL_CONDITIONED, solve_disguised
from tests.support import distance_to, eq, for_all, ineq, seeds, solve


@pytest.mark.parametrize("seed", range(4))
def test_a_few_directions_that_all_cross_a_missed_kink_show_nothing(monkeypatch, seed):
    rng, n, gains = np.random.default_rng(seed), 125, []
    best, A = rng.uniform(0.3, 1.5, n), np.eye(6, n) + rng.uniform(0.5, 1, (6, 1)) * np.eye(6, n, 6)
    x0 = best + 0.01 * rng.normal(size=n)
    x0[:12], x0[-1] = best[:12], best[-1]

    def f(x):
        d = x - best
        return 1 - A.sum(axis=0) @ d + d @ d / 2 + 10 * abs(d[-1])

    def examine_the_start(engine, reviewer, monitor):
        gains.append(reviewer._examiner.examine(engine, engine.propose(1e-9), 1e-6, False).gain)
        raise KeyboardInterrupt

    monkeypatch.setattr("scipy_ftr._probe.kinks.has_kink", lambda *_: False)
    monkeypatch.setattr("scipy_ftr._solve.iterate", examine_the_start)
    with pytest.raises(KeyboardInterrupt):
        solve(f, x0, ineq(lambda x: A @ (best - x)))
    assert gains[0].predicted > gains[0].tolerance


@settings(max_examples=150)
@given(seeds)
@example(10049)  # the error of a difference is as large as the gradient
@example(10297)  # steps from high up feign curvature
@example(10755)  # a basis has gone stale
@example(3114)  # a differenced tangent leans across the rows, and takes on their curvature
@example(1516502)  # one generic sample bears out a Hessian that is far too high in one direction
@example(1516905)  # the rows are nearly dependent only with those that have no multiplier
@example(700847)  # these two have a direction so soft that third derivatives outweigh it
@example(703066)
@example(803587)  # a fall along a flat direction ends where its tangent leans off the row
@example(833161)  # rounding puts a wall across a very soft tangent
@example(857380)  # the same, where the row is too rough to count as holding
@example(871349)  # Newton's step is longer than the sizes
@example(873353)  # a difference step is longer than a unit
@example(813270)  # the basis was measured far away, and brings the rounding from there
def test_success_implies_the_answer_and_a_fair_basis_implies_success(seed):
    res, is_right, condition, description = solve_disguised(seed)
    assert is_right or not res.success, description
    assert res.success or condition > WELL_CONDITIONED, description


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        ({}, None),
        ({"searched_excess": np.nan}, Doubt.UNDEFINED),
        ({"scanned_excess": 1e-12}, Doubt.VIOLATION),
        ({"searched_excess": 1e-12}, Doubt.MISSED_VIOLATION),
        ({"is_resolved": False}, Doubt.COARSE_GRID),
        ({"lower_by": 1e-4}, Doubt.LOWER_POINT),
        ({"rests_on_vanishing_gradient": True}, Doubt.VANISHING_GRADIENT),
        ({"noise": 0.1}, Doubt.NOISE),
        ({"gain": 2e-6}, Doubt.GAIN),
        ({"gain": np.nan}, Doubt.GAIN),
        ({"is_skew": True}, Doubt.SKEW),
    ],
)
def test_each_doubt_is_named(change, doubt):
    solved = Evidence(0.0, 0.0, gain=1e-9, aim=1e-6, tolerance=1e-6, variation=1.0)
    assert verdict(solved._replace(**change)) is doubt


@pytest.mark.parametrize("origin", [300.0, 2026.0, [4.2e5, 5.1e6], -1e7])
def test_a_valley_far_from_the_origin(origin):
    res = solve(lambda x: rosen(x - origin), np.add(origin, [-2, 1]))
    assert res.success
    assert_allclose(res.x - origin, 1, atol=5e-3)


@pytest.mark.parametrize("bounds", [None, [(-1e3, 1e3)]])
@pytest.mark.parametrize("degree", [4, 6, 8])
def test_a_rising_fit_in_raw_powers(degree, bounds):
    u = np.linspace(-1, 1, 30)
    t, y = 3000 + 2000 * u, 8 * np.tanh(5 * u) + 0.2 * np.sin(31 * u)
    rising = for_all(lambda c, w: chebyshev.chebval(w, chebyshev.chebder(c)), (-1, 1))
    best = solve(lambda c: np.sum((chebyshev.chebval(u, c) - y) ** 2), np.zeros(degree + 1), rising)
    rising = for_all(lambda p, w: np.polyval(np.polyder(p), w), (1000, 5000))
    res = solve(
        lambda p: np.sum((np.polyval(p, t) - y) ** 2), np.zeros(degree + 1), rising, bounds=bounds
    )
    assert res.success
    assert res.fun == pytest.approx(best.fun, rel=1e-5)


def test_a_basis_never_leads_across_a_bound_and_lands_on_an_active_one():
    t = np.linspace(1, 2, 20)
    V, lower = np.vander(t, 7), np.array([-0.01, *[-50] * 6])

    def misfit(p):
        assert (p >= lower).all()
        return 1e6 * np.sum((V @ p - np.log(t)) ** 2)

    res = solve(misfit, np.zeros(7), bounds=[(low, None) for low in lower])
    rest = np.linalg.lstsq(V[:, 1:], np.log(t) + 0.01 * V[:, 0], rcond=None)[1]
    assert res.success
    assert res.x[0] == -0.01
    assert res.fun == pytest.approx(1e6 * rest[0], abs=2e-6)


def test_variables_in_opposite_units_from_zero():
    unit = np.array([1e-6, 1e6])
    res = solve(lambda x: -np.sum(x / unit), [0, 0], ineq(lambda x: 2 - np.sum((x / unit) ** 2)))
    assert res.success
    assert res.fun == pytest.approx(-2)


@pytest.mark.parametrize("good", [(998, 995), (3, 999)])
def test_a_likelihood_near_its_pole(good):
    good, seen = np.array(good), []
    res = solve(
        lambda p: -np.sum(good * np.log(p) + (1000 - good) * np.log1p(-p)),
        [0.5, 0.5],
        bounds=[(1e-6, 1 - 1e-6)],
        callback=seen.append,
    )
    assert res.success
    assert_allclose(res.x, good / 1000, atol=1e-5)
    assert len(seen) < 60


def test_a_variable_that_nothing_depends_on_stays_near_its_start():
    res = solve(lambda x: (x[0] + x[1] - 1) ** 2 + np.exp(x[2]) - x[2], np.full(4, 3.0))
    assert res.success
    assert res.fun == pytest.approx(1)
    assert abs(res.x).max() < 10


def test_a_lower_feasible_point_that_was_passed_refutes_the_answer():
    for start in np.linspace(-3, 3, 13):
        values = []

        def wavy(x, values=values):
            values.append(np.sin(5 * x[0]) + 0.1 * x[0] ** 2)
            return values[-1]

        res = solve(wavy, [start], jac=lambda x: 5 * np.cos(5 * x) + 0.2 * x)
        assert res.success
        assert res.fun <= min(values) + 1e-5


def test_infeasible_comes_with_the_least_violation_in_the_users_units():
    res = solve(distance_to(5), [0.3], [ineq(lambda x: x - 2), ineq(lambda x: 1000 * (1 - x))])
    assert res.status == 10
    assert res.maxcv == pytest.approx(1000 / 1001, rel=1e-3)


def test_a_stall_at_an_infeasible_point_says_so():
    res = solve(distance_to(0), [1.0, 2.0], eq(lambda x: x[0] - 3, jac=lambda x: [-1, 0]))
    assert res.status == 12
    assert "No feasible point was found" in res.message


@pytest.mark.parametrize("n", [10, 20, 40])
def test_confirming_an_answer_quickly_costs_a_few_gradients(n):
    M, aim = np.tril(0.9 ** np.subtract.outer(np.arange(n), np.arange(n))), np.sin(np.arange(n) / 3)

    def from_(start, **options):
        below = ineq(lambda u: 0.8 - M @ u)
        return solve(lambda u: np.sum((M @ u - aim) ** 2) + 0.1 * u @ u, start, below, **options)

    again = from_(from_(np.zeros(n)).x, verify="quick")
    assert again.success
    assert again.nfev <= 3 * (n + 1)
