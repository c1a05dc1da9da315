"""What a result tells beside x: the prices of bounds, conflicts, and a start for the next run."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, OptimizeResult, rosen

from scipy_ftr import least_squares, minimax
from tests.support import above_tan, area, distance_to, eq, for_all, ineq, planted, seeds, solve


@settings(max_examples=30)
@given(seeds)
def test_the_multipliers_balance_the_gradient(seed):
    p = planted(seed)
    bounds = [(-1.0, 1.0)] * p.start.size
    res = solve(p.f, p.start, ineq(lambda x: 1.5 - x @ x), p.grad, bounds)
    assert_allclose(p.grad(res.x), -2 * res.multipliers * res.x + res.bound_multipliers, atol=5e-3)
    assert (res.bound_multipliers * res.x <= 0).all()


@pytest.mark.parametrize(("jac", "price"), [(lambda x: 2 * x, 4.0), (None, np.nan)])
def test_a_fixed_variable_has_a_price_if_derivatives_are_given(jac, price):
    res = solve(
        lambda x: x @ x, [0, 0], LinearConstraint([[1, 1]], 4, 4), jac, [(None, None), (3, 3)]
    )
    assert_allclose(res.bound_multipliers, [0, price], atol=1e-6)


def test_a_conflict_leaves_out_the_innocent():
    rules = [
        ineq(lambda x: 50 - x @ x),
        LinearConstraint([[0, 0, 1], [1e3, 1e3, 0]], [0, 5e3]),
        ineq(lambda x: 2 - x[0]),
    ]
    res = solve(distance_to(0), np.ones(3), rules, bounds=[(None, None), (None, 1), (None, None)])
    assert res.status == 10
    assert [(each.constraint, each.entry, each.w) for each in res.conflict] == [
        (1, 1, None),
        (2, 0, None),
        (None, 1, None),
    ]
    assert sum(each.weight for each in res.conflict) == pytest.approx(1)
    assert "entry 1 of constraint 1, constraint 2, the upper bound of x[1]." in res.message


def test_a_conflict_names_its_w():
    rules = [
        for_all(lambda x, w: x[0] - np.sin(w), (0, 3)),
        for_all(lambda x, w: 0.5 + (w - 7) ** 2 - x[0], (5, 8)),
    ]
    res = solve(distance_to(0), [0.0], rules)
    assert [each.constraint for each in res.conflict] == [0, 1]
    assert_allclose([each.w for each in res.conflict], [np.pi / 2, 7], atol=1e-3)


def test_a_constraint_can_fail_by_itself():
    res = solve(distance_to(1), [2.0], [ineq(lambda x: x[0] + 5), ineq(lambda x: -1 - x @ x)])
    assert [each.constraint for each in res.conflict] == [1]


def sweep(run, values, is_warm):
    res, calls = None, 0
    for value in values:
        res = run(value, res, pickle.loads(pickle.dumps(res)) if is_warm else None)
        assert res.success
        calls += res.nfev * (value != values[0])
    return calls, res.x


def in_a_ball(room, last, warm):
    x0 = np.zeros(6) if last is None else last.x
    return solve(rosen, x0, ineq(lambda x: room - x @ x), warm_start=warm)


def above_a_curve(rate, last, warm):
    above = for_all(lambda x, w: np.polyval(x, w) - 4 * np.tan(rate * w), (0, 1))
    x0 = np.zeros(5) if last is None else last.x
    return solve(lambda x: rosen(x) + x.sum(), x0, above, warm_start=warm)


@pytest.mark.parametrize(
    ("run", "values"),
    [(in_a_ball, np.linspace(3, 4, 12)), (above_a_curve, np.linspace(1, 1.1, 12))],
)
def test_warm_starts_save_steps(run, values):
    (warm, x), (cold, expected) = sweep(run, values, True), sweep(run, values, False)
    assert warm < 0.8 * cold
    assert_allclose(x, expected, atol=0.02)


def test_a_warm_start_that_misleads_costs_only_calls():
    other = solve(
        lambda x: 1e8 * (x[0] - 1e-5) ** 2 + x[1:] @ x[1:],
        np.ones(3),
        for_all(lambda x, w: x[1] + w - 3, (5, 9)),
    )
    before = pickle.dumps(other)
    res = solve(area, np.zeros(3), for_all(above_tan, (0, 1)), warm_start=other)
    assert res.fun == pytest.approx(0.6490421)
    assert pickle.dumps(other) == before


def test_minimax_and_least_squares_start_warm():
    def fit(warm):
        x0, options = np.zeros(3) if warm is None else warm.x, {"warm_start": warm}
        return minimax(above_tan, x0, (0, 1), absolute=True, options=options)

    first = fit(None)
    assert fit(first).fun == pytest.approx(first.fun)
    line = least_squares(lambda x: x - 2, [0, 0], constraints=eq(lambda x: x @ x - 2))
    again = least_squares(
        lambda x: x - 2, line.x, constraints=eq(lambda x: x @ x - 2), options={"warm_start": line}
    )
    assert again.nit <= 1


def test_a_result_of_an_earlier_release_is_a_warm_start():
    stored = pickle.loads((Path(__file__).with_name("stored") / "17c757b.pickle").read_bytes())
    assert solve(area, np.zeros(3), stored["constraint"], warm_start=stored["result"]).success


@pytest.mark.parametrize(
    "earlier", [solve(rosen, [0, 0]), np.zeros(3), OptimizeResult(x=np.zeros(3))]
)
def test_a_warm_start_that_does_not_fit_is_an_error(earlier):
    with pytest.raises(ValueError, match="warm_start"):
        solve(rosen, np.zeros(3), warm_start=earlier)


def test_a_result_prints_only_what_applies():
    res = solve(rosen, [0, 0])
    assert "hess_inv" in repr(res)
    assert not any(
        word in repr(res) for word in ("multipliers", "semi_infinite", "conflict", "nhev", "warm")
    )
    assert res.conflict == res.semi_infinite == []


def test_a_conflict_keeps_the_limits_whose_weights_are_small_in_these_units():
    def ends(x):
        return x[-1], x[-2], np.polyval(x, 20) - 1.5, np.polyval(np.polyder(x), 20)

    slope = for_all(lambda x, w: 1 / 20 - np.polyval(np.polyder(x), w), (0, 20))
    res = solve(lambda x: x @ x, np.zeros(6), [eq(ends), slope])
    assert res.status == 10
    assert {0, 1, 2} <= {each.entry for each in res.conflict if each.constraint == 0}
