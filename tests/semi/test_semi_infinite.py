"""Forms of semi-infinite constraint, and what the result says of them."""

import math

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from numpy.testing import assert_allclose

from scipy_ftr import SemiInfiniteConstraint
from tests.support import (
    above_tan,
    area,
    behind_tangents,
    distance_to,
    eq,
    for_all,
    highest,
    ineq,
    solve,
)


def branching(x, w):
    return above_tan(x, w) if w > 0 else x[0]


def insists_on_scalars(x, w):
    if np.ndim(w):
        raise RuntimeError
    return above_tan(x, w)


@pytest.mark.parametrize(
    "constraint",
    [
        for_all(above_tan, (0, 1), vectorized=False),
        for_all(above_tan, (0, 1), jac=lambda x, w: np.vander(w, 3, increasing=True)),
        for_all(above_tan, (0, 1), jac=lambda x, w: [1, w, w * w]),
        for_all(lambda x, w: (above_tan(x, w), np.c_[w**0, w, w * w]), (0, 1), jac=True),
        for_all(lambda x, w: (branching(x, w), [1, w, w * w]), (0, 1), jac=True),
        for_all(above_tan, (0, 1), linear=True),
        for_all(above_tan, (0, 1), q=2),
        for_all(lambda x, w, k: above_tan(x, w / k), (0, 5), args=(5,)),
        for_all(lambda x, w: np.polyval(x[::-1], w) - math.tan(w), (0, 1)),
        for_all(branching, (0, 1)),
        for_all(insists_on_scalars, (0, 1)),
        # These have the right shape by accident: for three w, or by reducing over w.
        for_all(lambda x, w: x @ w ** np.arange(3) - np.tan(w), (0, 1)),
        for_all(lambda x, w: np.sum([x[k] * w**k for k in range(3)]) - np.tan(w), (0, 1)),
        for_all(lambda x, w: np.sum(w[:, None] ** np.arange(3) * x) - np.tan(w), (0, 1)),
        for_all(lambda x, w: above_tan(x, w[0]), [(0, 1)]),
        for_all(lambda x, w: above_tan(x, w[0] * w[1]), [(2, 2), (0, 0.5)]),
        SemiInfiniteConstraint(above_tan, 0, np.inf, (0, 1)),
        SemiInfiniteConstraint(lambda x, w: 2 - above_tan(x, w), -50, 2, (0, 1)),
        SemiInfiniteConstraint(lambda x, w: [w, above_tan(x, w)], [-1, 0], np.inf, (0, 1)),
        [for_all(above_tan, (0, 0.5)), for_all(above_tan, (0.5, 1)), ineq(lambda x: 9 - x)],
    ],
)
def test_every_form_gives_the_same_answer(constraint):
    res = solve(area, np.zeros(3), constraint)
    assert res.success
    assert res.fun == pytest.approx(0.6490420933, abs=2e-8)
    assert_allclose(res.x, [0.089096, 0.423052, 1.045259], atol=1e-4)


@pytest.mark.parametrize("no", [False, np.False_, 0])
def test_a_function_declared_single_is_never_tried_on_an_array(no):
    sizes, counted = counting(above_tan)
    assert solve(area, np.zeros(3), for_all(counted, (0, 1), vectorized=no)).success
    assert set(sizes) == {1}


def test_an_array_function_that_broadcasts_wrongly_on_a_single_w():
    centre = np.array([[0.2], [0.7]])
    res = highest(lambda w: 1 - ((w - centre) ** 2).sum(axis=0), [(0, 1)] * 2)
    assert res.fun == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("onset", [0.1, 0.3, 0.5, 0.7])
def test_a_sum_that_shows_only_away_from_the_start(onset):
    def below(x, w):
        return behind_tangents(x, w) - np.sum(np.maximum(x[0] - onset, 0) * w)

    single = solve(distance_to([2, 1]), [0, 0], for_all(below, (0, 1), vectorized=False))
    res = solve(distance_to([2, 1]), [0, 0], for_all(below, (0, 1)))
    assert res.success
    assert_allclose(res.x, single.x, atol=1e-5)


def test_the_report_satisfies_stationarity():
    def error(x, w):
        return np.stack([np.polyval(x, w) - np.exp(w), x[0] + 0 * w])

    band = SemiInfiniteConstraint(error, [-0.02, -9], [0.03, 9], (0, 1))
    res = solve(lambda x: x @ x, np.zeros(3), [band, eq(lambda x: x[2] - 1.01)])
    (entry,) = res.semi_infinite
    gradient = entry.multipliers @ np.vander(entry.active_w, 3) + res.multipliers * [0, 0, 1]
    assert_allclose(gradient, 2 * res.x, atol=1e-5)
    limits = np.where(entry.multipliers > 0, -0.02, 0.03)
    assert_allclose(error(res.x, entry.active_w)[0], limits, atol=1e-7)
    assert list(entry.active_entry) == [0] * len(limits)
    assert entry.violation == res.maxcv <= 1e-8


def test_a_constraint_with_slack_reports_its_margin():
    (entry,) = solve(
        distance_to([0.3, 0.4]), [0, 0], for_all(behind_tangents, (0, 2))
    ).semi_infinite
    assert (entry.violation, entry.active_w.size) == (0, 0)
    assert entry.margin == pytest.approx(0.5, abs=1e-6)
    assert entry.worst_w == pytest.approx(math.atan2(4, 3), abs=1e-5)


def test_an_infeasible_problem_names_the_constraint_and_the_w():
    impossible = for_all(lambda x, w: (w - 0.3) ** 2 - 0.1 - x @ x, (0, 1))
    res = solve(distance_to([1, 1]), [1, 2], [for_all(behind_tangents, (0, 2)), impossible])
    assert res.status == 10
    assert "0.1, of constraint 1 at w = 0.3" in res.message


def counting(fun):
    sizes = []
    return sizes, lambda x, w: sizes.append(np.size(w)) or fun(x, w)


def test_the_qp_and_the_differences_do_not_grow_with_q():
    sizes, counted = counting(above_tan)
    res = solve(area, np.zeros(3), for_all(counted, (0, 1)), q=100_000, keep_history=True)
    assert res.success
    assert max(record.qp_rows for record in res.history) < 60
    assert sum(sizes) < 100_000 * (res.nit + 5)


def test_the_final_search_is_fair_to_single_w_functions_and_can_be_set():
    totals = []
    for options in ({}, {"search_points": 300}):
        sizes, counted = counting(branching)
        assert solve(area, np.zeros(3), for_all(counted, (0, 1)), **options).success
        totals.append(len(sizes))
    assert totals[1] + 2000 < totals[0] < 6000


@pytest.mark.parametrize(("n", "linear"), [(4, True), (20, True), (20, False)])
def test_a_linear_constraint_is_differenced_once(n, linear):
    sizes, counted = counting(lambda x, w: chebval(w, x) - 1 / (1.1 - w))
    res = solve(
        lambda x: x[0],
        np.zeros(n),
        for_all(counted, (-1, 1), linear=linear),
        maxiter=5,
        verify="quick",
    )
    assert res.nit >= 4
    assert len(sizes) < n + 7 * res.njev + 10 + 2 * n * linear


def test_a_fixed_grid_owns_up_to_what_it_misses():
    res = highest(lambda w: np.sin(3 * w), (0, 1), refine=False)
    assert res.status == 15
    assert res.maxcv == pytest.approx(1 - res.fun)


def test_certify_finds_a_spike_that_sampling_misses():
    def curve(w):
        return np.sin(3 * w) + 0.5 * np.exp(-(((w - 0.43217) / 1e-7) ** 2))

    assert highest(curve, (0, 1)).fun == pytest.approx(1)
    res = highest(curve, (0, 1), certify=True)
    assert res.success
    assert res.fun == pytest.approx(np.sin(3 * 0.43217) + 0.5, abs=1e-8)
    assert res.semi_infinite[0].certificate.verdict == "proved"


def test_an_unknown_verdict_shows_in_the_message():
    res = highest(math.sin, (0, 2), certify=True)
    assert res.success
    assert res.semi_infinite[0].certificate.verdict == "unknown"
    assert "constraint 0 is unknown" in res.message


def test_an_error_of_a_function_that_needs_arrays_is_not_hidden_by_the_try_with_a_scalar():
    def fun(x, w):
        raise ValueError(f"mine, with {len(w)} points")

    with pytest.raises(ValueError, match="mine"):
        solve(area, np.zeros(3), for_all(fun, (0, 1)))
