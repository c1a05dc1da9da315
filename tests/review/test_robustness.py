"""Kinds of problem on which SQP codes fail, or claim a success that is none."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

from tests.support import distance_to, eq, for_all, ineq, solve


def assert_solved(res, expected, atol=1e-5):
    assert res.success, res.message
    assert_allclose(res.x, expected, atol=atol)


def test_tiny_objective():
    variances = 1e-7 * np.array([1.0, 2, 4])
    res = solve(lambda x: variances @ x**2, np.ones(3) / 3, eq(lambda x: x.sum() - 1))
    assert_solved(res, np.array([4, 2, 1]) / 7)


def test_large_variables():
    shares = np.array([1.0, 3, 6])
    spend = eq(lambda x: x.sum() - 1e9)
    res = solve(lambda x: -shares @ np.log(x), np.full(3, 1e8), spend, bounds=[(1, None)])
    assert_solved(res, 1e8 * shares, atol=1e4)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_a_variable_that_starts_at_zero_takes_the_units_of_the_others(unit):
    res = solve(lambda x: distance_to([2, 3, 4])(x / unit), unit * np.array([1, 0, 1]))
    assert_solved(res, unit * np.array([2, 3, 4]), atol=1e-4 * unit)


def test_a_gentle_slope_that_no_step_has_explored():
    gradient = lambda x: 2 * np.array([x[0] - 1, 1e-8 * (x[1] - 50)])  # noqa: E731
    res = solve(lambda x: (x[0] - 1) ** 2 + 1e-8 * (x[1] - 50) ** 2, [0, 0], jac=gradient)
    assert_solved(res, [1, 50], atol=1e-2)


def test_a_large_constant_in_the_objective():
    assert_solved(solve(lambda x: rosen(x) + 1e6, [-1.2, 1]), 1, atol=1e-2)


@pytest.mark.parametrize("factor", [1e-8, 1, 1e8])
def test_a_start_at_the_solution(factor):
    assert_solved(solve(lambda x: factor * rosen(x), [1, 1]), 1, atol=1e-4)


def test_a_constant_objective():
    res = solve(lambda x: 0.0, [2, 1], eq(lambda x: [x @ x - 25, x[0] * x[1] - 12]))
    assert_solved(res, [4, 3])


def test_redundant_and_surplus_equalities():
    t = np.linspace(0, 1, 30)
    identity = eq(lambda x: np.exp(t) * (x[0] - 1) + np.sin(3 * t) * (x[1] + x[2] - 2))
    assert_solved(solve(distance_to([0, 3, 0]), np.zeros(3), identity), [1, 2.5, -0.5])


def test_an_inequality_that_repeats_an_equality():
    constraints = [eq(lambda x: x @ [0.1, 0.7] - 0.5), ineq(lambda x: 5 - x[0] - 7 * x[1])]
    assert_solved(solve(distance_to([0, 0]), [3, 2], constraints), [0.1, 0.7])


def test_an_inconsistent_linearisation():
    res = solve(lambda x: x[0], [0.1], ineq(lambda x: x[0] ** 2 - 4), bounds=[(0, 3)])
    assert_solved(res, [2])


def test_a_constraint_whose_gradient_vanishes_at_the_start():
    res = solve(lambda x: x[0] ** 2 + 2 * x[1] ** 2, [0, 0], eq(lambda x: x @ x - 1))
    assert res.success
    assert res.fun == pytest.approx(1)


def test_a_saddle_reached_from_a_symmetric_start():
    res = solve(
        lambda x: (x[0] - 1) ** 2 + (x[1] ** 2 - 1) ** 2,
        [0, 0],
        jac=lambda x: [2 * (x[0] - 1), 4 * x[1] * (x[1] ** 2 - 1)],
    )
    assert res.success
    assert res.fun == pytest.approx(0, abs=1e-9)


def test_a_cusp_where_there_are_no_multipliers():
    cusp = ineq(lambda x: (2 - x[0]) ** 3 - x[1])
    assert_solved(solve(distance_to([3, 0]), [0, 1], cusp, bounds=[(0, None)]), [2, 0])


def test_many_variables_at_bounds_that_rounding_would_miss():
    rng = np.random.default_rng(0)
    target, lower = rng.normal(size=60), rng.uniform(-0.7, -0.1, 60)
    weights, bounds = rng.uniform(1, 9, 60), list(zip(lower, lower + 0.7, strict=True))
    res = solve(lambda x: weights @ (x - target) ** 2, np.zeros(60), bounds=bounds)
    assert_solved(res, target.clip(lower, lower + 0.7), atol=1e-4)
    assert (res.x == lower)[target < lower].all()


@pytest.mark.parametrize("undefined", [np.nan, np.inf, -np.inf])
def test_trial_points_without_a_value(undefined):
    def objective(x):
        return -np.log(x) @ [3, 1] - np.log(1 - x.sum()) if min(*x, 1 - x.sum()) > 0 else undefined

    assert_solved(solve(objective, [0.05, 0.05]), [0.6, 0.2])


def test_an_infinite_gradient_at_a_bound():
    res = solve(
        lambda x: np.sqrt(x[0]) + (x[1] - 1) ** 2,
        [1, 0],
        jac=lambda x: [0.5 / np.sqrt(x[0]), 2 * (x[1] - 1)],
        bounds=[(0, 5)],
    )
    assert_solved(res, [0, 1])


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
def test_nothing_is_evaluated_outside_the_bounds(scheme):
    def inside(x, w=0.0):
        assert ((x >= 0) & (x <= [1, 1e-9, 1])).all()
        return 3 + w - x @ x

    constraints = [NonlinearConstraint(inside, 0, 9), for_all(inside, (0, 1))]
    res = solve(
        lambda x: inside(x) + 4 * x[2],
        [2, 0, 0.5],
        constraints,
        bounds=[(0, 1), (0, 1e-9), (0, 1)],
        finite_diff=scheme,
        check_derivatives=True,
    )
    assert_solved(res, [1, 0, 0])


@pytest.mark.parametrize("offset", [0, 1e3])
def test_single_precision(offset):
    def objective(x):
        return float(offset + np.sum((x.astype(np.float32) - np.float32([1.5, -0.5])) ** 2))

    res = solve(objective, [1, 1], ineq(lambda x: np.float32(0.5 - x.sum())))
    assert_solved(res, [1.25, -0.75], atol=1e-2)


@pytest.mark.parametrize("frequency", [1e9, 4e9, 3e10, 1e11])
def test_a_ripple_that_is_smooth_in_the_last_digits_of_x_holds_no_answer(frequency):
    res = solve(lambda x: rosen(x) + 1e-7 * np.sin(frequency * np.sin(x @ [1, 2])), [-1.2, 1])
    assert not res.success or rosen(res.x) < 1e-3


@pytest.mark.parametrize("noise", [1e-9, 1e-6])
def test_a_noisy_objective(noise):
    res = solve(lambda x: rosen(x) + noise * np.sin(1e13 * np.sin(x @ [1, 2])), [-1.2, 1])
    assert res.success
    assert rosen(res.x) < 300 * noise


def test_many_rows_need_little_memory():
    t = np.linspace(0, 2 * np.pi, 50_000)
    tracemalloc.start()
    res = solve(
        distance_to([2, 0]), [0, 0], ineq(lambda x: 1 - x[0] * np.cos(t) - x[1] * np.sin(t))
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_solved(res, [1, 0], atol=1e-3)
    assert peak < 100e6


@pytest.mark.parametrize(
    "constraints",
    [
        [ineq(lambda x: x[0] - 2), ineq(lambda x: 1 - x[0])],
        [eq(lambda x: x.sum() - 1), eq(lambda x: 2 * x.sum() - 3)],
        [ineq(lambda x: 1 - x @ x), ineq(lambda x: x[0] - 3)],
        [eq(lambda x: x @ x + 1)],
        [ineq(lambda x: 1e-9 * (x[0] - 2)), ineq(lambda x: 1e-9 * (1 - x[0]))],
    ],
)
def test_infeasible(constraints):
    res = solve(distance_to([5, 5]), [0.3, 4], constraints)
    assert (res.status, res.success) == (10, False)
    assert "of constraint" in res.message
    assert 0 < res.maxcv <= solve(distance_to([5, 5]), [0.3, 4], constraints, maxiter=0).maxcv


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        (lambda x: -x[0], ()),
        (lambda x: x[0] ** 3, ()),
        (lambda x: -x @ x, eq(lambda x: x[0] - x[1])),
        (lambda x: -np.exp(x[0]), ineq(lambda x: x[1])),
    ],
)
def test_unbounded(objective, constraints):
    assert solve(objective, [-1.0, 2.0], constraints).status == 11


def test_a_wrong_gradient_stalls_and_suggests_the_check():
    res = solve(rosen, [-1.2, 1], jac=lambda x: rosen_der(x) * [1, -1])
    assert res.status == 12
    assert "check_derivatives" in res.message
    assert res.fun <= rosen([-1.2, 1])


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        (lambda x: abs(x[0] - 1) + (x[1] - 2) ** 2, ()),
        (lambda x: np.linalg.norm(x - [1, 2]), ()),
        (lambda x: max(x[0] ** 2, (x[0] - 2) ** 2) - x[1], ineq(lambda x: 2 - x[1])),
        (lambda x: 3 * abs(x[0] - 1) + x[1], eq(lambda x: x.sum() - 3)),
    ],
)
def test_a_minimum_at_a_kink(objective, constraints):
    assert_solved(solve(objective, [5, 0.3], constraints), [1, 2], atol=1e-4)


def test_a_jam_at_a_kink_is_no_success():
    res = solve(lambda x: 10 * abs(x[1] - x[0] ** 2) + abs(1 - x[0]), [-1.2, 1])
    assert not res.success or res.fun < 1e-4


def test_a_stall_at_the_edge_of_the_domain_names_the_function():
    res = solve(lambda x: x[0], [1.0], ineq(lambda x: 1 + np.sqrt(x[0])))
    assert res.status == 12
    assert "constraint 0 is NaN" in res.message


def test_a_point_where_an_active_constraint_has_no_gradient_is_not_taken_on_trust():
    # At the origin both branches of the cross meet, and f still falls along one of them.
    res = solve(
        lambda x: x[0] + (x[1] - 1) ** 2,
        [1e-13, 1e-13],
        eq(lambda x: x[0] * x[1]),
        bounds=[(0, 1), (-1, 2)],
    )
    assert not res.success or res.fun == pytest.approx(0, abs=1e-8)
