"""Directions along which little seems to change, and bounds beside which much does."""

import numpy as np
import pytest
from scipy.special import logsumexp

from scipy_ftr import minimax
from tests.support import eq, for_all, solve


def test_a_term_that_differences_lose_in_rounding_is_still_used():
    def fit(unit):
        def error(p, w):
            microns = w / unit
            return (
                p[0] + p[1] / w**2 + p[2] * w**2 - np.sqrt(2 + 0.01 / microns**2 - microns**2 / 99)
            )

        return minimax(error, np.zeros(3), (0.4 * unit, 1.6 * unit), absolute=True)

    in_metres = fit(1e-6)
    assert in_metres.success
    assert in_metres.fun == pytest.approx(fit(1.0).fun, rel=1e-4)


def test_a_valley_too_flat_for_forward_differences_is_followed():
    s = np.geomspace(1e-9, 1e-6, 12)
    rate = 4e-10 * s / (6e-8 + s)
    res = solve(
        lambda p: np.sum((p[0] * s / (p[1] + s) / rate - 1) ** 2), [1, 1], bounds=[(0, None)] * 2
    )
    assert res.fun < 1e-5 or not res.success


def test_a_plateau_is_not_called_unbounded():
    t = np.linspace(8, 10, 20)
    res = solve(lambda p: np.sum((1 / (p[0] + p[1] * t**3) - 300) ** 2), [2e6, 2e9])
    assert res.status != 11
    assert abs(res.x).max() < 1e20


def test_a_trace_amount_beside_a_logarithms_bound_is_found():
    g = np.array([-10.0, -35, -22, 5, -30])
    res = solve(
        lambda n: 1e4 * n @ (g + np.log(n / n.sum())),
        np.full(5, 0.2),
        bounds=[(1e-20, None)] * 5,
        constraints=eq(lambda n: n.sum() - 1),
    )
    assert res.success
    assert res.fun == pytest.approx(-1e4 * logsumexp(-g), abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", ["surface on a map", "quartic in years"])
def test_least_squares_in_raw_powers_reaches_the_answer(kind, seed):
    rng = np.random.default_rng(seed)
    u, v = rng.uniform(-1, 1, (2, 60))
    z = 300 + 4 * u - 3 * v + 2 * u * v + u**4 + 0.2 * rng.normal(size=60)

    def columns(u, v, years):
        if kind == "quartic in years":
            return np.vander(years, 5)
        return np.c_[np.ones(60), u, v, u * u, u * v, v * v]

    X, U = columns(512_000 + 400 * u, 5_403_000 + 400 * v, 2000 + 15 * u), columns(u, v, u)
    res = solve(lambda p: np.mean((X @ p - z) ** 2), np.zeros(X.shape[1]))
    assert res.success
    assert res.fun == pytest.approx(np.linalg.lstsq(U, z, rcond=None)[1][0] / 60, abs=3e-5)


def test_a_search_across_a_plateau_does_not_pass_over_the_well_beyond():
    """The fast rate first grows until its term fits one point alone."""
    rng = np.random.default_rng([404, 14])
    time, height = 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-4, 2)
    t, truth = time * np.linspace(0, 6, 80), np.array([height, 6 / time, 0.8 * height, 0.5 / time])

    def decays(b):
        return b[0] * np.exp(-b[1] * t) + b[2] * np.exp(-b[3] * t)

    start = truth * rng.uniform(0.6, 1.6, 4)
    y = decays(truth) + 0.02 * decays(truth).max() * rng.normal(size=80)
    with np.errstate(over="ignore"):
        res = solve(lambda b: np.sum((decays(b) - y) ** 2), start)
    assert res.success
    assert res.fun <= np.sum((decays(truth) - y) ** 2)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e-9])
def test_a_saddle_is_left_though_a_far_row_has_made_its_size_tiny(unit):
    def decibels(x, f):
        s, (c1, c2) = 2j * np.pi * f, x[:2] * unit
        return -20 * np.log10(abs(1 + 2e4 * c2 * s + 1e8 * c1 * c2 * s * s))

    flat = for_all(lambda x, f: 1 + np.outer([1, -1], decibels(x, f)), (0, 1e3))
    stopped = for_all(lambda x, f: -x[2] - decibels(x, f), (2e4, np.inf))
    res = solve(lambda x: -x[2], np.zeros(3), [flat, stopped], bounds=[(0, None)] * 3)
    assert not res.success or res.fun == pytest.approx(-53.1334, abs=1e-3)
