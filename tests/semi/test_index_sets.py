"""Bands, ends that move, and regions."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.polynomial.chebyshev import chebval
from numpy.testing import assert_allclose
from scipy.signal import freqz, remez

from scipy_ftr import Bands, SemiInfiniteConstraint, minimax
from tests.support import distance_to, for_all, seeds, solve

SQUARE = [(-2, 2)] * 2


def squared(w):
    return (w**2).sum(axis=0)


def top(curve, interval, where=None, **options):
    """Solve for the least level that lies above the curve."""
    more = {} if where is None else {"where": lambda x, w: where(w)}
    above = for_all(lambda x, w: x[0] - curve(w), interval, **more)
    return solve(lambda x: x[0], [0.0], above, **options)


@pytest.mark.parametrize(
    ("curve", "interval", "level", "at"),
    [
        (np.sin, Bands((3, 4), (0, 1)), np.sin(1), 1),
        (np.sin, Bands((0, 1.2), (1, 2), (1.1, 1.3)), 1, np.pi / 2),
        (np.sin, Bands((0, 0.5), (1.2, 1.2), (3, 4)), np.sin(1.2), 1.2),
        (math.sin, Bands((2, 2)), np.sin(2), 2),
        (lambda w: 1 / (1 + (w - 1) ** 2), Bands((-np.inf, 0), (1.5, np.inf)), 0.8, 1.5),
        (lambda w: np.sqrt(w * w - 1), Bands((-3, -1), (1, 2)), 8**0.5, -3),
        (lambda w: np.sin(w[0]) * w[1], [Bands((0, 1), (2, 3)), (0, 2)], 2 * np.sin(2), [2, 2]),
    ],
)
def test_bands(curve, interval, level, at):
    res = top(curve, interval)
    assert res.success
    assert res.fun == pytest.approx(level, abs=1e-8)
    (entry,) = res.semi_infinite
    assert_allclose(entry.worst_w, at, atol=1e-4)
    assert_allclose(entry.active_w.ravel(), at, atol=1e-4)
    assert_allclose(entry.multipliers, [1])


def test_a_filter_on_bands_is_as_good_as_that_of_remez():
    def error(x, w):
        return chebval(np.cos(np.pi * w), x) - (w < 0.45)

    res = minimax(error, np.zeros(21), Bands((0.5, 1), (0, 0.4)), absolute=True)
    w, gain = freqz(remez(41, [0, 0.4, 0.5, 1], [1, 0], fs=2, grid_density=200), worN=2**15, fs=2)
    assert res.success
    assert res.fun == pytest.approx(abs(gain[w >= 0.5]).max(), rel=1e-3)
    active = res.semi_infinite[0].active_w
    assert active.size == 22
    assert (np.diff(active) > 0).all()
    assert not ((active > 0.4) & (active < 0.5)).any()


def test_bands_pickle_by_their_public_name():
    data = pickle.dumps(SemiInfiniteConstraint(np.add, 0, 1, Bands((0, 1), (2, 2))))
    assert b"_inputs" not in data
    assert pickle.loads(data).interval == Bands((0, 1), (2, 2))


def up_to_x0(form, fun, **more):
    if form == "end":
        return for_all(fun, lambda x: (0, x[0]), **more)
    return for_all(fun, (0, 20), where=lambda x, t: x[0] - t, **more)


@pytest.mark.parametrize("form", ["end", "where"])
@pytest.mark.parametrize("start", [-1.0, 0.0, 0.3])
def test_an_end_stops_at_the_first_hump(form, start):
    res = solve(distance_to(9), [start], up_to_x0(form, lambda x, t: 0.5 - np.sin(t) ** 2))
    assert res.success
    assert_allclose([res.x[0], *res.semi_infinite[0].active_w], np.pi / 4, atol=1e-7)


@pytest.mark.parametrize("form", ["end", "where"])
@pytest.mark.parametrize(
    ("more", "options"),
    [
        ({}, {}),
        ({}, {"finite_diff": "cs"}),
        ({"linear": True}, {}),
        ({"jac": lambda x, t: np.c_[0 * t, 1 + 0 * t]}, {"check_derivatives": True}),
    ],
)
def test_the_gradient_includes_the_movement(form, more, options):
    constraint = up_to_x0(form, lambda x, t: x[1] - t**2, **more)
    res = solve(lambda x: x[1] - 3 * x[0], [1, 2], constraint, **options)
    assert res.success
    assert_allclose(res.x, [1.5, 2.25], atol=1e-4)


def test_a_wrong_jac_is_found_in_a_set_that_moves():
    constraint = up_to_x0("end", lambda x, t: x[1] - t * x[0], jac=lambda x, t: np.c_[t, 1 + 0 * t])
    with pytest.raises(ValueError, match=r"x\[0\] is given as"):
        solve(lambda x: x[1] - x[0], [1, 2], constraint, check_derivatives=True)


def test_fun_is_called_only_between_the_ends_and_all_get_the_args():
    def fun(x, t, limit):
        assert np.all((x[0] <= t) & (t <= x[0] + limit))
        return limit - t

    constraint = for_all(fun, lambda x, limit: (x[0], x[0] + limit), args=(2,))
    assert solve(distance_to(9), [-5], constraint).x == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("interval", "fun", "x"),
    [
        (lambda x: (1 / x[0], np.inf), lambda x, t: 0.02 - np.exp(-t), 1 / np.log(50)),
        (lambda x: [(-x[0], x[0]), (0, 2 * x[0])], lambda x, w: 1 - squared(w), 0.2**0.5),
        (lambda x: Bands((-x[0], 0), (2, 2 + x[0])), lambda x, w: (w + 1) * (2.7 - w), 0.7),
    ],
)
def test_other_sets_that_move(interval, fun, x):
    res = solve(lambda x: -x[0], [0.1], for_all(fun, interval), bounds=[(0.01, 9)])
    assert res.success
    assert res.x == pytest.approx(x, abs=1e-6)


def test_minimax_on_a_set_that_moves():
    res = minimax(lambda x, w: np.cosh(w - 1), [5.0], lambda x: (x[0], x[0] + 2))
    assert res.success
    assert_allclose([res.x[0], res.fun], [0, np.cosh(1)], atol=1e-6)


def lens(w):
    return [1 - (w[0] - 0.9) ** 2 - w[1] ** 2, 1 - (w[0] + 0.9) ** 2 - w[1] ** 2]


@pytest.mark.parametrize(
    ("curve", "box", "where", "level"),
    [
        (lambda w: w * np.cos(w), (0, 9), lambda w: np.sin(w) - 0.5, 13 * np.pi / 6 * 0.75**0.5),
        (lambda w: w, Bands((0, 1), (2, 3), (5, 6)), lambda w: 2.5 - w, 2.5),
        (lambda w: w[1], SQUARE, lens, 0.19**0.5),
        (lambda w: w[1] + 0.1 * w[0], SQUARE, lambda w: np.min(lens(w), axis=0), 0.19**0.5),
        (lambda w: w[0] + w[1], [(0, 0.6), (0, 2)], lambda w: 1 - squared(w), 1.4),
        (lambda w: w[0] + np.sqrt(1 - squared(w)), SQUARE, lambda w: 1 - squared(w), 2**0.5),
        (lambda w: math.acos(math.hypot(*w)), SQUARE, lambda w: 1 - squared(w), np.pi / 2),
        (lambda w: w[0] + w[1], SQUARE, lambda w: 1 - math.hypot(*w), 2**0.5),
        (lambda w: w[0] + w[1], SQUARE, lambda w: np.sqrt(1 - w[0] ** 2) - abs(w[1]), 2**0.5),
        (lambda w: w[1] - abs(w[0] - 0.3), SQUARE, lambda w: 1 - squared(w), 0.91**0.5),
        # A thin ring, a speck far from the main part, and a region in raw units.
        (
            lambda w: -np.hypot(w[0] - 0.2, w[1]),
            SQUARE,
            lambda w: [squared(w) - 1, 1.05 - squared(w)],
            -0.8,
        ),
        (
            lambda w: w[1],
            [(-5, 5)] * 2,
            lambda w: np.maximum(1 - squared(w), 0.01 - (w[0] + 3) ** 2 - (w[1] - 1) ** 2),
            1.1,
        ),
        (
            lambda w: w[0] / 10 + w[1] / 2e4,
            [(250, 350), (5e4, 2e5)],
            lambda w: 1 - ((w[0] - 300) / 10) ** 2 - ((w[1] - 1e5) / 2e4) ** 2,
            35 + 2**0.5,
        ),
        (lambda w: 6**6 * w.prod(axis=0), [(0, 1)] * 6, lambda w: 1 - w.sum(axis=0), 1),
        (lambda w: w.sum(axis=0), [(-1, 1)] * 10, lambda w: 0.6 - abs(w), 6),
        (lambda w: np.arange(4) @ w, [(-1, 1)] * 4, lambda w: 1 - abs(w).sum(axis=0), 3),
    ],
)
def test_regions(curve, box, where, level):
    res = top(curve, box, where)
    assert res.success
    assert res.fun == pytest.approx(level, abs=1e-7)
    worst = res.semi_infinite[0].worst_w
    assert np.min(where(worst)) >= 0
    assert curve(worst) == pytest.approx(level, abs=1e-7)


@settings(max_examples=8)
@given(seeds)
def test_a_quadratic_on_a_ball_reaches_its_eigenvalue(seed):
    rng = np.random.default_rng(seed)
    p = rng.integers(2, 11)
    root, centre = rng.normal(size=(p, p)), rng.uniform(-0.1, 0.1, (p, 1))

    def form(w):
        inside = squared(w - centre) <= 1
        return np.where(inside, squared(root @ (w - centre)), np.nan)

    res = top(form, [(-1.1, 1.1)] * p, lambda w: 1 - squared(w - centre))
    assert res.success
    assert res.fun == pytest.approx(np.linalg.norm(root, 2) ** 2, rel=1e-7)


def test_the_best_approximation_on_a_triangle():
    def error(x, w):
        u, v = w
        return u * v * (1 - u - v) - x @ [1 + 0 * u, u, v, u * u, u * v, v * v]

    res = minimax(error, np.zeros(6), [(0, 1)] * 2, where=lambda x, w: 1 - sum(w), absolute=True)
    assert res.success
    assert res.fun == pytest.approx(1 / 72, rel=1e-7)


@pytest.mark.parametrize(
    ("p", "start", "has_jac"), [(2, 0, False), (2, 0.2, True), (5, 0.2, False)]
)
def test_the_largest_ball_in_a_simplex(p, start, has_jac):
    walls = for_all(
        lambda x, w: [*w, 1 - w.sum(axis=0)],
        [(-1, 2)] * p,
        where=lambda x, w: x[-1] - np.linalg.norm(w - x[:-1, None], axis=0),
        jac=(lambda x, w: np.zeros((p + 1, w.shape[1], p + 1))) if has_jac else None,
    )
    res = solve(lambda x: -x[-1], np.full(p + 1, start), walls)
    assert res.success
    assert_allclose(res.x, 1 / (p + p**0.5), atol=1e-6)
    assert res.semi_infinite[0].active_w.shape == (p, p + 1)


def test_a_corner_within_one_value_of_where_is_followed():
    walls = for_all(
        lambda x, w: [w[0], w[1], 1 - w[0] - w[1]],
        SQUARE,
        where=lambda x, w: x[2] - abs(w - x[:2, None]).max(axis=0),
    )
    res = solve(lambda x: -x[2], [0.3, 0.2, 0.1], walls, bounds=[(0, 1)] * 3)
    assert res.success
    assert_allclose(res.x, 0.25, atol=1e-7)


def test_a_long_step_does_not_empty_the_set_by_accident():
    res = minimax(
        lambda x, w: (w[0] - 1) ** 2 + 4 * (w[1] - 2) ** 2,
        [0, 0],
        [(-5, 5)] * 2,
        where=lambda x, w: 0.25 - squared(w - x[:, None]),
    )
    assert res.success
    assert res.fun == pytest.approx(1, abs=1e-7)


def test_certify_finds_a_spike_in_a_region():
    def curve(w):
        return np.sin(3 * w) + 0.5 * np.exp(-(((w - 0.43217) / 1e-7) ** 2))

    res = top(curve, Bands((-2, -1.7), (0, 1)), lambda w: 0.9 - w, certify=True)
    assert res.success
    assert res.fun == pytest.approx(curve(0.43217), abs=1e-8)


@pytest.mark.parametrize("join", [list, np.minimum.reduce])
def test_the_largest_rectangle_in_an_ellipse(join):
    inside = for_all(
        lambda x, w: 1 - w[0] ** 2 / 4 - w[1] ** 2,
        [(-3, 3)] * 2,
        where=lambda x, w: join([x[0] - abs(w[0]), x[1] - abs(w[1])]),
    )
    res = solve(lambda x: -x[0] * x[1], [0.1, 0.1], inside, bounds=[(0.01, 3)] * 2)
    assert res.success
    assert_allclose(res.x, [2**0.5, 0.5**0.5], atol=1e-3)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"interval": lambda x: (0, round(x[0], 3))}, "its interval is (0, -3), which is reversed"),
        ({"interval": (0, 1), "where": lambda x, w: x[0] - w}, "no w was found"),
        ({"interval": (0, 1), "where": lambda x, w: -1 - w}, "no w was found"),
    ],
)
def test_an_empty_set_holds_and_is_reported(more, words):
    res = solve(distance_to(-3), [1.0], {"type": "ineq", "fun": lambda x, w: 2 - w, **more})
    assert res.success
    assert res.x == pytest.approx(-3, abs=1e-5)
    assert "constraint 0 is empty at res.x" in res.message
    assert words in res.message
    (entry,) = res.semi_infinite
    assert (entry.margin, entry.violation, entry.active_w.size) == (np.inf, 0, 0)
    assert np.isnan(entry.worst_w)


def test_an_end_that_turns_nan_is_named():
    res = solve(distance_to(-3), [1.0], for_all(lambda x, w: 2 - w, lambda x: (0, np.sqrt(x[0]))))
    assert not res.success
    assert "the interval of constraint 0 is (0, nan)" in res.message


@pytest.mark.parametrize(
    ("interval", "where"), [(Bands((0, 0.1), (0.5, 1)), None), ((0, 1), lambda w: w - 0.5)]
)
def test_a_nan_in_the_set_is_named_by_its_w(interval, where):
    res = top(lambda w: 0 / (1 - w), interval, where)
    assert res.status == 13
    assert "at w = 1 is NaN" in res.message


@pytest.mark.parametrize("key", ["fun", "interval", "where"])
def test_a_stop_iteration_reaches_the_user(key):
    parts = {"fun": lambda x, w: 1 - w, "interval": lambda x: (0, x[0]), "where": lambda x, w: w}
    for budget in (0, 1, 2, 3, 5, 8, 11):
        calls = iter(range(budget))
        limited = {key: lambda *given, calls=calls: (next(calls), parts[key](*given))[1]}
        with pytest.raises(StopIteration):
            solve(distance_to(3), [0.5, 0, 0], {"type": "ineq", **parts, **limited})


def test_a_band_that_closes_is_empty():
    def off_centre(x):
        return Bands((0, 1 - x[0]), (1 + x[0], 20))

    leak = for_all(lambda x, w: 0.01 - 1 / (1 + 11 * (w - 1) ** 2), off_centre)
    res = solve(lambda x: x[0], [0.4], leak)
    assert res.success, res.message
    assert res.x == pytest.approx(3)
