"""Problems with kinks in x, against their smooth twins."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog

from scipy_ftr import minimax
from tests.engines.kinks import problems
from tests.support import eq, for_all, ineq, solve


def assert_least(res, best):
    assert res.success, res.message
    assert res.maxcv <= 1e-7
    assert res.fun == pytest.approx(best, rel=1e-5, abs=1e-5 * (best == 0))


@pytest.mark.parametrize("n", [3, 10])
@pytest.mark.parametrize("family", problems.PROBLEMS)
def test_a_family(family, n):
    arguments, best = family(np.random.default_rng(n), n)
    assert_least(solve(**arguments), best)


@pytest.mark.parametrize(
    "family", [problems.absolute_deviations, problems.turnover, problems.least_entry]
)
def test_fifty_variables(family):
    arguments, best = family(np.random.default_rng(0), 50)
    res = solve(**arguments)
    assert_least(res, best)
    assert res.nfev < 400 * 50


@pytest.mark.parametrize("seed", range(6))
def test_an_old_cut_from_a_concave_piece_is_not_taken_for_a_wall(seed):
    arguments, best = problems.curved_valleys(np.random.default_rng(seed), 10)
    assert_least(solve(**arguments), best)


def test_a_point_where_the_slopes_blend_to_nothing_is_left_if_f_still_falls():
    def zigzag(x):
        return abs(x[0] - 1) / 4 + abs(x[1:] - 2 * abs(x[:-1]) + 1).sum()

    assert_least(solve(zigzag, [-1, 1, 1]), 0)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_the_units_of_f_do_not_matter(scale, offset):
    arguments, best = problems.absolute_deviations(np.random.default_rng(0), 6)
    res = solve(lambda x: scale * arguments["fun"](x) + offset, arguments["x0"])
    assert res.success
    assert (res.fun - offset) / scale == pytest.approx(best, rel=1e-5)


def test_variables_that_only_count_in_pairs():
    arguments, best = problems.absolute_deviations(np.random.default_rng(0), 4)
    assert_least(solve(lambda x: arguments["fun"](x[:4] + x[4:]), np.zeros(8)), best)


def test_a_tight_ftol_is_aimed_at():
    arguments, best = problems.lasso(np.random.default_rng(0), 6)
    res = solve(**arguments, ftol=1e-12)
    assert res.success
    assert res.fun == pytest.approx(best, rel=1e-8)


def test_a_kink_in_what_minimax_minimises():
    # The error is largest at w = 1, and there a unit of x buys less than it costs.
    res = minimax(lambda x, w: (2 - x.sum() * w) ** 2 * w + 5 * abs(x).sum(), [1, -2, 3], (0, 1))
    assert_least(res, 4)


def test_keep_feasible_holds_beside_kinks():
    def cost(x):
        assert x.sum() <= 1
        return abs(x - [1, 1, 0.1, 0.1]).sum() + x @ x

    budget = LinearConstraint(np.ones(4), ub=1, keep_feasible=True)
    assert_least(solve(cost, np.zeros(4), budget), 1.54)


def test_an_infeasible_problem():
    constraints = [ineq(lambda x: 1 - abs(x).sum()), eq(lambda x: x.sum() - 3)]
    assert solve(lambda x: x @ x, np.arange(5), constraints).status == 10


def test_an_unbounded_problem():
    assert solve(lambda x: abs(x[1:] - x[0]).sum() - 0.1 * x[0], np.arange(5)).status == 11


@pytest.mark.parametrize(("n", "sparse"), [(6, True), (104, None)])
def test_kinks_are_solved_where_the_sparse_path_would_be_taken(n, sparse):
    aim = np.r_[np.linspace(-0.9, 0.9, 4), np.linspace(2, 3, n - 4)]

    def lasso(x):
        return np.sum((x - aim) ** 2) / 2 + abs(x).sum()

    res = solve(lasso, np.ones(n), jac=lambda x: x - aim + np.sign(x), sparse=sparse)
    assert_least(res, lasso(np.maximum(aim - 1, 0)))


@pytest.mark.parametrize("size", [1e-220, 1e-120, 1e120, 1e220])
def test_kinks_at_any_scale(size):
    res = solve(lambda x: size * (1 + abs(x - [0.3, -1, 2]).sum()), np.zeros(3))
    assert res.success
    assert res.fun / size == pytest.approx(1, rel=1e-5)


def test_a_kink_at_the_start_alone_is_handed_back():
    i, j = np.triu_indices(6, 1)
    apart = ineq(lambda z: np.hypot(z[i] - z[j], z[6 + i] - z[6 + j]) - 30)
    res = solve(lambda z: z @ z, np.zeros(12), apart)
    assert res.success
    assert res.nfev < 2000


def test_an_unbounded_problem_along_an_equality():
    losses = np.random.default_rng(0).normal(size=(6, 9))
    res = solve(lambda x: (losses @ x).max(), np.full(9, 1 / 9), eq(lambda x: x.sum() - 1))
    assert res.status == 11


@pytest.mark.parametrize("seed", range(15))
def test_medians_of_an_even_count_lie_on_a_plateau(seed):
    data = 100 * np.random.default_rng(seed).normal(size=(4, 6))
    res = solve(lambda x: abs(x - data).sum(), np.zeros(6))
    assert_least(res, abs(np.median(data, axis=0) - data).sum())


@pytest.mark.parametrize("seed", [0, 3207])
def test_a_battery_with_many_best_schedules(seed):
    hours, rows = np.arange(24), np.vstack([np.eye(24), -np.tri(24), np.tri(24)])
    load = 800 + 400 * np.sin((hours - 8) / 24 * 2 * np.pi)
    load += np.random.default_rng(seed).normal(0, 60, 24)
    price = 0.1 + 0.08 * (abs(hours - 18) < 3)
    res = solve(
        lambda x: price @ (load + x) + 0.6 * max(load + x) + 0.015 * abs(x).sum(),
        np.zeros(24),
        [eq(np.sum), ineq(lambda x: 500 + np.cumsum(x)), ineq(lambda x: 700 - np.cumsum(x))],
        bounds=[(-250, 250)] * 24,
    )
    twin = linprog(
        np.r_[0.015 + price, 0.015 - price, 0.6],
        np.c_[rows, -rows, -1.0 * (np.arange(72) < 24)],
        np.r_[-load, [500] * 24, [700] * 24],
        [np.r_[np.ones(24), -np.ones(24), 0]],
        [0],
        [(0, 250)] * 48 + [(None, None)],
    )
    assert_least(res, price @ load + twin.fun)


def test_kinks_beside_constraints_in_small_units():
    """The cheapest blend of absorbers that covers a faint spectrum."""
    corners = np.logspace(1, 6, 14)

    def cover(x, w):
        need = 1e-9 / (1 + np.sqrt(w / 50)) / (1 + (w / 2e5) ** 2)
        return 1 / (1 + np.divide.outer(w, corners) ** 2) @ x - need

    limits = [for_all(cover, (0, 1e6)), eq(lambda x: x.sum() - 1.2e-9)]
    res = solve(lambda x: np.sqrt(corners) @ abs(x), np.zeros(14), limits)
    assert res.success, res.message
    assert res.fun == pytest.approx(2.780758e-8, rel=1e-5, abs=0)
