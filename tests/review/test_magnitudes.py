"""Answers that are many orders of magnitude away from a start at 0 or 1."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, OptimizeWarning

from scipy_ftr import curve_fit, least_squares
from tests.support import eq, for_all, ineq, solve

POSITIVE = (0, None)
SHARES = np.array([0.2, 0.3, 0.6])


def bowl(unit):
    return lambda x: (x[0] / unit - 2) ** 2 + (x[1] - 3) ** 2


def problems(u):
    """Each has its least value, its number of variables, and the arguments of a solve."""
    return {
        "bowl": (0, 2, {"fun": bowl(-u)}),
        "bowl with a gradient": (
            0,
            2,
            {"fun": bowl(u), "jac": lambda x: [2 * (x[0] / u - 2) / u, 2 * (x[1] - 3)]},
        ),
        "hump": (-0.5, 1, {"fun": lambda x: -x / u / (1 + (x / u) ** 2), "bounds": [POSITIVE]}),
        "limit": (0.25, 2, {"fun": bowl(u), "constraints": ineq(lambda x: 1.5 - x[0] / u)}),
        "total": (
            1 / 300,
            3,
            {
                "fun": lambda x: np.sum((x / u - SHARES) ** 2),
                "constraints": LinearConstraint(np.ones(3), u, u),
            },
        ),
        "energy plan": (
            6.4,
            3,
            {
                "fun": lambda x: np.dot([0.8, 1.2, 2], x) / u,
                "bounds": [POSITIVE] * 3,
                "constraints": [
                    eq(lambda x: x.sum() - 4 * u),
                    ineq(lambda x: 10 - np.dot([9, 5, 0], x) / u),
                ],
            },
        ),
        "envelope": (
            1,
            1,
            {
                "fun": lambda x: x[0] / u,
                "constraints": for_all(lambda x, w: x[0] - u * np.sin(w), interval=(0, 3)),
            },
        ),
    }


@pytest.mark.parametrize("name", problems(1.0))
@settings(max_examples=12)
@given(
    st.tuples(st.floats(-30, 35), st.just(0.0)) | st.tuples(st.floats(-10, 35), st.just(1.0)),
)
def test_the_unit_of_a_variable_does_not_matter(name, case):
    exponent, start = case
    least, n, arguments = problems(10.0**exponent)[name]
    res = solve(x0=np.full(n, start), **arguments)
    assert res.success
    assert res.fun == pytest.approx(least, abs=1e-5)


def test_a_curvature_in_too_large_a_size_is_not_taken_for_noise():
    def distance(farads):
        return np.sum((farads / [1e-13, 1e-16] - [2, 3]) ** 2)

    res = solve(distance, [1, 1], bounds=[POSITIVE] * 2)
    assert res.success
    assert res.x == pytest.approx([2e-13, 3e-16], rel=1e-5, abs=0)


def test_a_saddle_at_zero_is_left_in_small_units():
    def reflection(x):
        impedance = 6e9j * x[0] + 1 / (6e9j * x[1] + 1 / 200)
        return abs((impedance - 50) / (impedance + 50)) ** 2

    res = solve(reflection, [0, 0], bounds=[POSITIVE] * 2)
    assert res.success
    assert res.fun < 1e-12


@pytest.mark.parametrize("mass", [1e20, 1e22, 1e24, 1.9e27])
def test_a_mass_in_kilograms_is_fitted_from_one(mass):
    def speed(radius, mass):
        return np.sqrt(6.674e-11 * mass / radius)

    radii = np.array([4.22e8, 6.71e8, 1.07e9, 1.883e9])
    found, _ = curve_fit(speed, radii, speed(radii, mass) * [1.001, 0.999, 1.002, 0.998])
    assert found == pytest.approx(mass, rel=2e-3)


def test_a_column_density_is_fitted_beside_an_ordinary_parameter():
    line = np.exp(-(np.linspace(-3, 3, 40) ** 2))
    res = least_squares(lambda p: p[1] * np.exp(-1e-23 * p[0] * line) - np.exp(-0.8 * line), [0, 0])
    assert res.success
    assert res.x == pytest.approx([8e22, 1], rel=1e-6)


def test_a_parameter_without_any_effect_has_no_variance_of_zero():
    with pytest.warns(OptimizeWarning):
        _, cov = curve_fit(lambda t, unused: t, [1, 2, 3], [1, 2, 4])
    assert np.isinf(cov).all()


def test_the_search_for_a_unit_stops_before_the_objective_overflows():
    res = solve(lambda x: math.exp(x[0]), [0], constraints=ineq(lambda x: -1.0))
    assert res.status == 10


def test_a_variable_that_only_a_slack_limit_needs_is_not_taken_out_of_its_domain():
    res = solve(lambda x: (x[0] - 1) ** 2, [0, 3], constraints=ineq(lambda x: 2 - math.log(x[1])))
    assert res.success


def test_a_penalty_that_sets_in_nearby_is_not_probed_far():
    res = solve(lambda x: (x[0] - 1) ** 2 + math.exp(max(0, x[1] - 5)), [0, 1])
    assert res.success


@pytest.mark.parametrize("seed", range(4))
def test_a_ray_along_equalities_is_followed_out_of_sight_quickly(seed):
    rng = np.random.default_rng(seed)
    A, costs = rng.normal(size=(3, 4)), rng.normal(size=4)
    res = solve(lambda x: costs @ x, np.zeros(4), constraints=eq(lambda x: A @ x - 1))
    assert res.status == 11
    assert res.nit < 100


def test_a_violation_that_is_all_rounding_is_named():
    res = solve(
        lambda x: np.sum((x - [3e6, 4e6]) ** 2),
        [1, 1],
        constraints=eq(lambda x: x[0] ** 2 - 0.3 * x[1] ** 2 - 0.1234),
    )
    assert res.status == 12
    assert "only the rounding of large terms" in res.message


@pytest.mark.parametrize("n", [7, 60, 150, 331])
def test_a_bar_without_support_is_no_success_where_rounding_holds_it(n):
    def gradient(u):
        return -100 * np.diff(np.diff(u), prepend=0, append=0) - 0.01

    res = solve(lambda u: 50 * np.sum(np.diff(u) ** 2) - 0.01 * u.sum(), np.zeros(n), jac=gradient)
    assert res.status == 11


@pytest.mark.parametrize(("unit", "answer"), [(1e-5, 1e18), (1e-9, 2e27), (1e-11, 5e22)])
@pytest.mark.parametrize("constant", [0, 1])
def test_a_small_objective_that_shows_no_slope_is_still_judged_by_its_size(unit, answer, constant):
    res = solve(lambda x: unit * (constant + (x[0] / answer - 1) ** 2), [0])
    assert res.success
    assert res.x == pytest.approx(answer, rel=1e-2)


def test_a_failure_in_small_units_does_not_return_an_infeasible_start():
    total = eq(lambda x: x.sum() - 1e-9)
    res = solve(lambda x: np.arange(1, 9) @ abs(x), np.zeros(8), total, maxiter=3)
    assert res.status == 9
    assert res.maxcv < 1e-14


@pytest.mark.parametrize("n", [300, 600])
def test_steps_far_below_the_guessed_sizes_still_count(n):
    """Power in watts is shared out over carriers whose noise is about a femtowatt."""
    noise, power = 1e-15 * np.geomspace(1, 1e3, n), 1e-14 * n
    res = solve(
        lambda p: -15e3 * np.log1p(p / noise).sum(),
        np.zeros(n),
        LinearConstraint(np.ones(n), ub=power),
        lambda p: -15e3 / (noise + p),
        [(0, None)] * n,
    )
    level = np.min((power + noise.cumsum()) / np.arange(1, n + 1))
    assert res.success, res.message
    assert res.fun == pytest.approx(-15e3 * np.log(np.maximum(level / noise, 1)).sum(), rel=1e-8)
