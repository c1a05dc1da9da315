"""Functions as people have them: rounded, failing, sharing a simulator, or with a slip."""

import math
import sys
import warnings
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

from scipy_ftr import minimax
from tests.support import above_tan, area, distance_to, eq, for_all, ineq, solve

WEIGHTS = np.array([0.03, 0.05, 0.02])
TOTAL = eq(lambda q: q.sum() - 500)


def cost(q):
    return 700 + WEIGHTS @ q**2


@pytest.mark.parametrize(
    "rounded",
    [
        lambda f: round(f, 2),
        lambda f: float(f"{f:.5g}"),
        lambda f: np.float32(f),
        lambda f: float(np.float32(f)),
    ],
    ids=["cents", "text", "float32", "float32 as a float"],
)
def test_a_rounded_objective(rounded):
    res = solve(lambda q: rounded(cost(q)), [100, 200, 200], TOTAL)
    assert res.success
    assert cost(res.x) == pytest.approx(700 + 500**2 / np.sum(1 / WEIGHTS), rel=1e-4)


def test_round_values_at_round_points_are_not_taken_for_rounding():
    res = solve(
        lambda x: -x[0] - 2 * x[1], [0, 0], ineq(lambda x: 1.0001 - x.sum()), bounds=[(0, 1)]
    )
    assert_allclose(res.x, [1e-4, 1], atol=1e-9)


def test_an_equality_in_float32():
    aim = np.float32([7.5, 2.25, 4.1, 6.3])
    sphere = eq(lambda x: np.float32(x) @ np.float32(x) - np.float32(30))
    res = solve(lambda x: np.sum((np.float32(x) - aim) ** 2), np.ones(4), sphere)
    assert res.success
    assert_allclose(res.x, aim * (30 / (aim @ aim)) ** 0.5, rtol=3e-3)


@pytest.mark.parametrize("n", [3, 5])
def test_a_best_approximation_in_float32(n):
    def fit(kind):
        def error(x, w):
            return np.polyval(x.astype(kind), np.asarray(w, kind)) - np.exp(np.asarray(w, kind))

        return minimax(error, np.zeros(n), (-1, 1), absolute=True)

    res = fit(np.float32)
    assert res.success
    assert res.fun == pytest.approx(fit(float).fun, rel=0.01)


def test_check_derivatives_allows_for_float32_and_still_finds_a_slip():
    def run(factor):
        return solve(
            lambda x: np.sum(np.exp(np.float32(x)) - 3 * np.float32(x)),
            [0.3, 1.7],
            jac=lambda x: (np.exp(np.float32(x)) - 3) * [1, factor],
            check_derivatives=True,
        )

    assert run(1).success
    with pytest.raises(ValueError, match=r"x\[1\]"):
        run(1.2)


@pytest.mark.parametrize("failure", [np.nan, np.inf, 1e10, 9999999.0])
@pytest.mark.parametrize("room", [lambda p: 1 - p.sum(), lambda p: 0.5 - p @ p])
def test_a_constraint_past_which_the_objective_fails_is_kept(failure, room):
    res = solve(lambda p: failure if room(p) < 0 else np.sum((p - 1) ** 2), [0.1, 0.3], ineq(room))
    assert res.success
    assert_allclose(res.x, 0.5, atol=1e-4)


@pytest.mark.parametrize("failure", [np.nan, 1e10, 1e30])
@pytest.mark.parametrize("salt", range(3))
def test_runs_that_fail_here_and_there(failure, salt):
    def flaky(x):
        fails = x.any() and zlib.crc32(np.append(x, salt).tobytes()) % 40 == 0
        return failure if fails else np.sum(np.cosh(x - np.arange(5)))

    res = solve(flaky, np.zeros(5), ineq(lambda x: 5 - x.sum()))
    assert res.success
    assert res.fun == pytest.approx(5 * np.cosh(1))


def test_a_large_round_value_that_is_honest_is_no_failure():
    res = solve(lambda x: x[0], [0.0], ineq(lambda x: x[0] - 1e6), jac=lambda x: [1.0])
    assert res.success
    assert res.fun == pytest.approx(1e6)


class Diverged(Exception):
    pass


def fragile(x, w=0.0):
    if x[0] * x[1] > 3.2:
        raise Diverged
    return np.hypot(1, 3 * (x[0] - 2)) + np.hypot(1, 3 * (x[1] - 1.5)) + 0 * w


@pytest.mark.parametrize("catch", [Diverged, (KeyError, Diverged)])
def test_a_caught_exception_means_no_value(catch):
    constraints = [ineq(fragile), for_all(fragile, (0, 1))]
    res = solve(fragile, [0.5, 0.4], constraints, bounds=[(0, 10)], catch=catch)
    assert res.success
    assert_allclose(res.x, [2, 1.5], atol=1e-3)


@pytest.mark.parametrize(("x0", "catch"), [([0.5, 0.4], KeyError), ([5, 5], Diverged)])
def test_other_exceptions_and_those_at_the_start_get_through(x0, catch):
    with pytest.raises(Diverged):
        solve(fragile, x0, bounds=[(0, 10)], catch=catch)


@pytest.mark.parametrize("option", [{"catch": "oops"}, {"catch": Diverged()}, {"batch_size": 1.5}])
def test_bad_options(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
        solve(distance_to(1), [0], **option)


def test_a_shared_simulator_runs_once_at_each_point():
    runs = []

    def output(a, i):
        if not runs or runs[-1] != a.tobytes():
            runs.append(a.tobytes())
        return [a.sum(), *(1 - (np.arange(1, 7) / a).reshape(3, 2).sum(axis=1))][i]

    limits = [ineq(output, args=(i,)) for i in (1, 2, 3)]
    assert solve(lambda a: output(a, 0), np.full(6, 20.0), limits, bounds=[(1, 50)]).success
    assert len(runs) <= len(set(runs)) + 2


@pytest.mark.parametrize("offset", [-0.06, 0.03])
@pytest.mark.parametrize("well", [1, 6, 15])
def test_a_start_stays_in_its_well(well, offset):
    bottom = (2 * well + 1) * np.pi / 3
    res = solve(lambda x: np.cos(3 * x[0]), [bottom + offset])
    assert res.x[0] == pytest.approx(bottom, abs=1e-3)


def test_a_start_at_a_likelihoods_answer_stays_where_it_is_defined():
    res = solve(lambda p: math.log(p[0]) + 0.02 / p[0] ** 2, [0.201])
    assert res.x[0] == pytest.approx(0.2, abs=1e-4)


def test_a_complex_dtype_without_an_imaginary_part():
    above = ineq(lambda x: x.sum() - 1 + 0j, jac=lambda x: np.ones(2, complex))
    assert solve(lambda x: x @ x + 0j, [1, 2], above).fun == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (lambda x: 3.7, "did not change with any variable"),
        (lambda x: (x[0] - 1) ** 2 + (x[2] - 2) ** 2, "does not change with x[1]."),
        (lambda x: np.exp(int(x[1]) / 7) + np.cosh(x[0]) + x[2] ** 2, "in steps with x[1],"),
    ],
)
def test_the_message_names_a_variable_that_does_nothing_or_acts_in_steps(objective, words):
    assert words in solve(objective, [4.5, 4.5, 4.5], bounds=[(0, 9)]).message


def test_a_slack_variable_is_no_slip():
    res = solve(lambda x: x[1], [3, 9], ineq(lambda x: x[1] - 1 - x[0] ** 2))
    assert res.message == "Optimization terminated successfully"


def test_late_binding_warns():
    rules = [eq(lambda x: x[i] - i) for i in range(3)]  # noqa: B023
    with pytest.warns(OptimizeWarning, match="0 and 1 share their code"):
        solve(distance_to(5), np.zeros(3), rules)


def test_honest_repeats_are_silent():
    def rule(i):
        return eq(lambda x: x[i] - 1)

    shift = 2.0
    constraints = [rule(0), rule(0), *[rule(0)] * 2]
    constraints += [ineq(lambda x, i=i: x[i] + shift) for i in range(2)]
    constraints += [ineq(lambda x, i: x[i] + shift, args=(i,)) for i in range(2)]
    constraints += [ineq(lambda x: x[1] + 1) for _ in range(2)]
    constraints += [for_all(lambda x, w: x[1] + shift - w, (a, a + 1)) for a in range(2)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solve(distance_to(5), np.zeros(2), constraints).success


@pytest.mark.parametrize("with_jac", [False, True])
def test_w_comes_in_batches_of_one_size(with_jac):
    shapes = set()

    def noting(function):
        return lambda x, w: shapes.add(w.shape) or function(x, w)

    jac = noting(lambda x, w: np.vander(w, 3, increasing=True)) if with_jac else None
    res = solve(area, np.zeros(3), for_all(noting(above_tan), (0, 1), jac=jac), batch_size=50)
    assert res.fun == pytest.approx(0.6490421)
    assert shapes == {(50,)}


def test_a_batch_that_is_reduced_is_an_error():
    with pytest.raises(ValueError, match="batch_size"):
        solve(area, np.zeros(3), for_all(lambda x, w: above_tan(x, w).min(), (0, 1)), batch_size=8)


@pytest.mark.parametrize("x0", [[0, 0], [1, 1], [1, 0]])
def test_a_limit_past_which_its_own_simulator_fails(x0):
    def run(x):
        return (-3 * x[0] - 4 * x[1], 25 - x @ x) if x @ x <= 25 else (np.nan, np.nan)

    res = solve(lambda x: run(x)[0], x0, ineq(lambda x: run(x)[1]))
    assert res.success
    assert res.fun == pytest.approx(-25)


def test_a_piece_of_a_maximum_is_not_called_a_step():
    res = solve(lambda x: max(x[0], 2 * x[1]), [5, 1], ineq(lambda x: x[0] - 3), bounds=[(0, 9)])
    assert "steps" not in res.message


@pytest.mark.parametrize("seed", range(40))
def test_rounding_is_found_even_if_two_samples_round_alike(seed):
    rng = np.random.default_rng(seed)
    weights, centre, start = rng.uniform(0.5, 3, 2), rng.uniform(1, 5, 2), rng.uniform(1, 8, 2)

    def cost(x):
        return 1 + weights @ (x - centre) ** 2

    res = solve(lambda x: float(f"{cost(x):.3g}"), start)
    assert not res.success or cost(res.x) < 1.05


@pytest.mark.parametrize("salt", range(12))
def test_noise_does_not_shrink_the_lengths_until_all_looks_flat(salt):
    def bowl(x):
        return 0.1 + np.sum((x - [0.3, -0.2]) ** 2)

    res = solve(lambda x: bowl(x) + 1e-3 * (zlib.crc32(x.tobytes(), salt) / 2**31 - 1), [0, 0])
    assert not res.success or bowl(res.x) < 0.11


def skew_bowl(seed, n):
    """Return a convex quadratic whose least value is 0."""
    rng = np.random.default_rng(seed)
    shear, centre = np.eye(n) + 0.3 * rng.normal(size=(n, n)), rng.normal(size=n)
    return lambda x: np.sum((shear @ (x - centre)) ** 2)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("failure", [sys.float_info.max, float(sys.maxsize)])
def test_a_failure_that_is_a_huge_number_but_no_round_one(failure, seed):
    bowl = skew_bowl(seed, 4)

    def flaky(x):
        return failure if x.any() and zlib.crc32(x.tobytes()) % 12 == 0 else 1 + bowl(x)

    res = solve(flaky, np.zeros(4))
    assert res.success
    assert bowl(res.x) < 1e-4


def test_significant_digits_grow_finer_as_the_objective_falls():
    results = [
        solve(lambda x, q=bowl: float(f"{1 + 1e5 * q(x) * (1 + q(x)):.4g}"), np.zeros(4))
        for bowl in map(skew_bowl, range(20), [4] * 20)
    ]
    claimed = [res.fun for res in results if res.success]
    assert len(claimed) >= 14
    assert max(claimed) < 1.01


def test_the_rounding_of_a_large_objective_is_not_called_a_step():
    res = solve(lambda x: 1e11 * (1 + (x[0] - 1) ** 2) + 0.01 * x[1] ** 2, [0, 0.5])
    assert res.success
    assert "steps" not in res.message
