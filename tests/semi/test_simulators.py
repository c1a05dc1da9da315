"""Functions that need the whole range of w at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.integrate import cumulative_trapezoid, odeint, solve_ivp

from scipy_ftr import Bands, minimax
from tests.support import for_all, solve

DAMPING = -np.log(0.1) / np.hypot(np.pi, np.log(0.1))  # at which the overshoot is 10%


def by_odeint(x, t):
    return 1.1 - odeint(lambda y, _: [y[1], 1 - y[0] - 2 * x[0] * y[1]], [0, 0], t)[:, 0]


def by_step(x, t):
    return 1.1 - signal.step(([1], [1, 2 * x[0], 1]), T=t)[1]


def by_solve_ivp(x, t):
    def rates(_, y):
        return y[1], 1 - y[0] - 2 * x[0] * y[1]

    return 1.1 - solve_ivp(rates, (0, 10), [0, 0], t_eval=t, rtol=1e-9, atol=1e-11).y[0]


def integral(x, t):
    return 1 - cumulative_trapezoid(x[0] * np.sin(t), t, initial=0)


def decay(x, t):
    return 0.5 - odeint(lambda y, _: -y, x, t)[:, 0]


def largest(constraint, **options):
    return solve(lambda x: -x[0], [0.0], constraint, **options)


@pytest.mark.parametrize("vectorized", ["grid", None])
@pytest.mark.parametrize("fun", [by_odeint, by_step, by_solve_ivp])
def test_the_least_damping_for_an_overshoot(fun, vectorized):
    constraint = for_all(fun, (0, 10), vectorized=vectorized)
    res = solve(lambda x: x[0], [1.0], constraint, bounds=[(0.01, 2)])
    assert res.success
    assert res.fun == pytest.approx(DAMPING, abs=2e-6)
    assert_allclose(res.semi_infinite[0].active_w, np.pi / np.sqrt(1 - DAMPING**2), atol=1e-3)


@pytest.mark.parametrize("interval", [(0, 10), Bands((0, 1), (2, 10))])
def test_a_declared_grid_is_even_and_has_both_ends_and_is_refined(interval):
    sizes = set()

    def both(x, t):
        assert_allclose(t, np.linspace(0, 10, t.size), rtol=0, atol=0)
        sizes.add(t.size)
        return integral(x, t), (integral([1], t) - 1)[:, None]

    res = largest(for_all(both, interval, vectorized="grid", jac=True, q=20))
    assert res.success
    assert res.x == pytest.approx(0.5, abs=1e-6)
    assert min(sizes) <= 501 < max(sizes) <= 64_001


@pytest.mark.parametrize(
    ("constraint", "x"),
    [
        (for_all(integral, (0, 10)), 0.5),
        (for_all(lambda x, t: integral(x**4, t), (0, 10)), 0.5**0.25),  # unseen at the start
        (for_all(lambda x, t: 1 - np.gradient(x[0] * np.sin(2 * t), t), (1, 5)), 0.5),
        (for_all(decay, (0, 10), where=lambda x, t: t - 2.123), 0.5 * np.exp(2.123)),
        (for_all(lambda x, t: decay([1], t) * -1, lambda x: (0, x[0] + 0.1)), np.log(2) - 0.1),
    ],
)
def test_a_simulator_is_recognised(constraint, x):
    res = largest(constraint)
    assert res.success
    assert res.x == pytest.approx(x, rel=2e-6)


def test_minimax_of_a_simulator():
    res = minimax(lambda x, t: integral([1], t) - x[0], [3.0], (0, 10), absolute=True)
    assert res.success
    assert res.fun == pytest.approx(1, abs=2e-6)


def test_a_jump_is_not_overshot_and_its_error_is_stated():
    res = largest(for_all(lambda x, t: decay(x, t) + 20 * (t < 2.123), (0, 10)))
    assert res.success
    assert res.x == pytest.approx(0.5 * np.exp(2.123), rel=2e-4)
    assert "64,000 cells, constraint 0 is known only to about" in res.message


def test_values_that_never_settle_are_no_success():
    res = largest(for_all(lambda x, t: 1 - x[0] * t + t.size**-0.5, (0, 1), vectorized="grid"))
    assert (res.success, res.status) == (False, 15)
    assert "vectorized='grid'" in res.message


@pytest.mark.parametrize(
    "constraint",
    [
        for_all(lambda x, t: 1 - np.cumsum(x[0] + t), (0, 1)),
        for_all(decay, (0, np.inf)),
        for_all(decay, (0, np.inf), vectorized="grid"),
        for_all(decay, [(0, 1), (0, 1)], vectorized="grid"),
        for_all(lambda x, t: np.diff(t) - x[0], (0, 1)),
    ],
)
def test_what_is_unclear_is_an_error_that_names_vectorized(constraint):
    with pytest.raises(ValueError, match="vectorized"):
        largest(constraint)


def gain(x, w):
    return abs(3 / (1 + 1j * w * x[0]))


@pytest.mark.parametrize(
    "relative",
    [
        lambda x, w: gain(x, w) / gain(x, w).max() - 0.7,
        lambda x, w: 20 * np.log10(gain(x, w) / np.max(gain(x, w)) / 0.7) + (10 - w),
        lambda x, w: np.where(w > 9, gain(x, w) / gain(x, w).max() - 0.7, 1),
    ],
)
def test_a_gain_over_its_own_peak_gets_the_whole_grid(relative):
    res = largest(for_all(relative, (0, 10)))
    assert res.success, res.message
    assert res.x == pytest.approx(0.102020, rel=1e-4)


@pytest.mark.parametrize(
    "constraint",
    [
        for_all(lambda x, w: gain(x, w) - 0.7 * gain(x, w).max(), (0, 10)),
        for_all(lambda x, w: gain(x, w) / gain(x, w).sum() - 1e-3 * w, (0, 10)),
        for_all(lambda x, w: gain(x, w) / gain(x, w).max() - 0.7, (0, np.inf)),
        for_all(lambda x, w: gain(x, w) / gain(x, w).max() - 0.7, (0, 10), vectorized=True),
        for_all(lambda x, w: gain(x, w[0] * w[1]) / gain(x, w[0]).max() - 0.7, [(0, 3)] * 2),
    ],
)
def test_no_function_of_the_other_w_is_taken_as_pointwise(constraint):
    with pytest.raises(ValueError, match="vectorized"):
        largest(constraint)


def test_a_transient_inside_the_first_cell_is_seen():
    def current(x, t):
        return x[0] * np.exp(-400 * t) * np.sin(500 * t)

    res = largest(for_all(lambda x, t: 1 - current(x, t), (0, 30), vectorized="grid"), maxiter=50)
    assert current(res.x, np.linspace(0, 0.02, 2001)).max() < 1.001 or not res.success


def test_an_error_that_is_small_beside_the_limit_is_only_stated():
    def level(x, t):
        return x[0] * (np.exp(-6 * t) - np.exp(-12 * t))

    res = largest(for_all(lambda x, t: 20 - level(x, t), (0, 672), vectorized="grid"))
    assert res.success, res.message
    assert res.x == pytest.approx(80, rel=1e-4)


def fast_step(x, t):
    return 1.1 - x[0] * (1 - np.exp(-100 * t) * np.cos(1000 * t))


def test_a_start_that_is_too_fast_for_the_finest_grid_is_no_success():
    res = largest(for_all(fast_step, (0, 36_000), vectorized="grid"))
    assert res.status == 15
    assert "short interval" in res.message


def test_a_fast_start_outside_the_index_set_does_not_matter():
    late = for_all(fast_step, (0, 36_000), vectorized="grid", where=lambda x, t: t - 1000)
    res = largest(late)
    assert res.success
    assert res.x == pytest.approx(1.1)


def test_a_variable_in_small_units_is_first_tried_beside_its_start():
    farads = []

    def headroom(x, t):
        farads.append(x[0])
        return 1 - t * 1e-9 / x[0]

    solve(lambda x: 1e9 * x[0], [1e-8], for_all(headroom, (0, 1)), bounds=[(1e-10, 1e-6)])
    assert farads[0] == pytest.approx(1e-8, rel=0.02)
