"""Shapes in w that a fixed grid gets wrong. Each has a known maximum."""

import numpy as np
import pytest
from numpy import cos, exp, inf, sin
from numpy.testing import assert_allclose

from tests.support import behind_tangents, dense_violation, distance_to, for_all, highest, solve

UNIT, SQUARE = (0, 1), [(0, 1)] * 2

SHAPES = {
    "kink": (lambda w: 1 - abs(w - 0.3217), UNIT),
    "cusp": (lambda w: 1 - abs(w - 0.3217) ** 0.5, UNIT),
    "jump": (lambda w: np.where(w < 0.4, w / 0.4, 0), UNIT),
    "fast ripple": (lambda w: cos(3000 * (w - 0.61)) - 0.01 * (w - 0.61) ** 2, UNIT),
    "faster than the search": (lambda w: cos(3e4 * (w - 0.61)) - 0.01 * (w - 0.61) ** 2, UNIT),
    "crowded at an end": (lambda w: cos(1 / (w + 1e-3) - 500) - (w - 1e-3) ** 2, UNIT),
    "boundary layer": (lambda w: 1e7 * w * exp(1 - 1e7 * w), UNIT),
    "vanishing tails": (lambda w: exp(-(((w - 4321) / 5) ** 2)), (0, 1e4)),
    "limit at infinity": (lambda w: w / (1 + w), (0, inf)),
    "overflow past the limit": (lambda w: exp(w) / (1 + exp(w)), (-inf, inf)),
    "crease": (lambda w: 1 - abs(w[0] - 1.3 * w[1] + 0.1) - (w[0] - 0.4) ** 2, SQUARE),
    "curved ridge": (lambda w: 1 - 1e4 * (w[1] - w[0] ** 2) ** 2 - (w[0] - 0.7) ** 2, SQUARE),
    "slanting trough to a face": (
        lambda w: 1 - 50 * (w[1] - 0.37 * w[0] - 0.21) ** 2 - 1e-4 * (1 - w[0]),
        SQUARE,
    ),
    "ring": (lambda w: 1 - (np.hypot(w[0] - 0.45, w[1] - 0.52) - 0.3) ** 2, SQUARE),
    "cone": (lambda w: 1 - np.hypot(w[0] - 0.313, w[1] - 0.71), SQUARE),
    "hidden bump": (
        lambda w: np.maximum(0.9 * w[0], 1 - 1e4 * ((w[0] - 0.27) ** 2 + (w[1] - 0.33) ** 2)),
        SQUARE,
    ),
    "edge of a cube": (lambda w: w[0] * (1 - w[1]) * sin(3 * w[2]), [(0, 1)] * 3),
    "single point": (lambda w: w[0] * w[1], [(2, 2), (0.5, 0.5)]),
    "six dimensions": (
        lambda w: np.maximum(exp(-8 * ((w - 0.3) ** 2).sum(axis=0)), 0.8 * w.prod(axis=0)),
        [(0, 1)] * 6,
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_maximum_is_found(shape):
    res = highest(*SHAPES[shape])
    assert res.success, res.message
    assert res.fun == pytest.approx(1, abs=2e-8)


@pytest.mark.parametrize("tilt", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("angle", [0.4, 1.7, 3.3])
def test_the_top_of_a_crease_that_curves(tilt, angle):
    def surface(w):
        z = (w[0] - 0.45) + 1j * (w[1] - 0.52)
        return 1 - abs(abs(z) - 0.3) - tilt * abs(z - 0.3 * exp(1j * angle)) ** 2

    res = highest(surface, SQUARE)
    assert res.success
    assert res.fun == pytest.approx(1, abs=2e-8)


@pytest.mark.parametrize("interval", [(1e-4, 1e4), (0, 1e4), (0, inf)])
@pytest.mark.parametrize("frequency", [3e-4, 1, 5e3])
def test_a_resonance_anywhere_in_a_wide_range(interval, frequency):
    res = highest(
        lambda w: abs(2e-3 / (1 - (w / frequency) ** 2 + 2e-3j * w / frequency)), interval
    )
    assert res.success
    assert res.fun == pytest.approx((1 - 1e-6) ** -0.5, abs=2e-8)
    assert res.semi_infinite[0].worst_w == pytest.approx(frequency, rel=1e-4)


def test_a_function_with_no_limit_at_infinity_is_no_success():
    res = highest(np.log, (1, inf))
    assert res.status == 13
    assert "no limit" in res.message


@pytest.mark.parametrize("p", [2, 3, 6])
def test_projection_on_a_ball_written_over_a_box(p):
    ball = for_all(lambda x, w: 1 - 2 * x @ w + (w * w).sum(axis=0), [(-2, 2)] * p)
    res = solve(distance_to(1), np.zeros(p), ball)
    assert res.success
    assert_allclose(res.x, p**-0.5, atol=1e-5)
    assert_allclose(res.semi_infinite[0].active_w, np.full((p, 1), p**-0.5), atol=1e-4)


def test_a_constraint_active_on_a_whole_stretch():
    above = for_all(lambda x, w: x[0] + x[1] * w - 1 - 2 * w + np.maximum(w - 0.6, 0) ** 3, UNIT)
    res = solve(lambda x: x[0] + x[1] / 4, [5, 5], above)
    assert res.success
    assert_allclose(res.x, [1, 2], atol=1e-6)


@pytest.mark.parametrize("peak", [lambda u: exp(-(u**2)), lambda u: np.maximum(0, 1 - abs(u))])
def test_a_narrow_peak_that_travels_with_x(peak):
    def below(x, w):
        return behind_tangents(x, w) - 0.3 * peak((w - 0.4 - 0.2 * x[0]) / 5e-4)

    res = solve(distance_to([2, 2]), [0, 0], for_all(below, UNIT))
    assert res.success
    assert res.nit < 100
    assert dense_violation(below, res.x, UNIT) <= 2e-8
    assert abs(res.semi_infinite[0].active_w - 0.4 - 0.2 * res.x[0]).min() < 1e-5


@pytest.mark.parametrize("travel", np.linspace(0.3, 0.8, 11))
def test_a_travelling_peak_that_the_scans_see_only_at_times(travel):
    def below(x, w):
        return behind_tangents(x, w) - 0.3 * np.exp(-(((w - 0.35 - travel * x[0]) / 3e-3) ** 2))

    res = solve(distance_to([2, 2]), [0, 0], for_all(below, (0, 1.5)), maxiter=80)
    assert res.success
    assert dense_violation(below, res.x, (0, 1.5)) <= 2e-8


def test_the_multimodal_example_of_fseminf():
    def ripple(x, w, a, b):
        return 1 + x[2] + (w - 50) ** 2 / 1000 + sin(w * x[2]) - sin(w * x[a]) * cos(w * x[b])

    constraints = [for_all(ripple, (1, 100), args=order) for order in [(0, 1), (1, 0)]]
    res = solve(distance_to(0.5), [0.5, 0.2, 0.3], constraints)
    assert res.success
    assert res.fun <= 0.0771  # the published value
    w = np.linspace(1, 100, 1_000_001)
    assert min(ripple(res.x, w, 0, 1).min(), ripple(res.x, w, 1, 0).min()) >= -1e-8
