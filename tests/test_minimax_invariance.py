"""A fit has the same error in any unit or origin of w, and in decibels. Or else it fails."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polyval

from scipy_ftr import minimax
from tests.support import for_all

CURVES = st.sampled_from([np.exp, lambda t: np.log(2.5 + t), lambda t: np.sqrt(1.2 + t)])
DECADES = st.floats(-4, 8)


def quotient_fit(curve, degree, centre=0.0, unit=1.0):
    def error(x, w):
        top, bottom = polyval(w, x[: degree + 1]), polyval(w, np.r_[1, x[degree + 1 :]])
        return top / bottom - curve((w - centre) / unit)

    return minimax(error, np.zeros(2 * degree + 1), (centre - unit, centre + unit), absolute=True)


@settings(max_examples=12)
@given(CURVES, st.integers(1, 2), st.sampled_from([0, 1, 3, 6.5]), DECADES)
def test_a_quotient_in_any_unit_and_origin(curve, degree, centre, decades):
    res = quotient_fit(curve, degree, centre * 10**decades, 10**decades)
    assert not res.success or res.fun == pytest.approx(quotient_fit(curve, degree).fun, rel=1e-3)


@settings(max_examples=12)
@given(CURVES, st.integers(2, 7), st.sampled_from([0, 0.5, 2]))
def test_an_increasing_function_of_the_error(curve, size, power):
    def error(x, w):
        return polyval(w, x) - curve(w)

    def rising(level):
        return level**power if power else 20 * np.log10(level + 1e-300)

    res = minimax(lambda x, w: rising(abs(error(x, w))), np.zeros(size), (-1, 1))
    best = minimax(error, np.zeros(size), (-1, 1), absolute=True).fun
    assert not res.success or rising(0.999 * best) < res.fun < rising(1.001 * best)


@pytest.mark.parametrize("unit", [1e-3, 1, 3e4, 1e9])
def test_a_resonance_in_radians_per_second(unit):
    def error(x, w):
        s, z = 1j * w, 1j * w / unit
        plant = 1 / ((z * z + 0.5 * z + 1) * (1 + z / 3) * (1 + z / 10))
        return np.polyval(x[:3], s) / np.polyval([*x[3:], 1], s) - plant

    res = minimax(error, np.zeros(6), (0, 100 * unit), absolute=True)
    assert res.success, res.message
    assert res.fun == pytest.approx(9.0209e-4, rel=1e-3)


def test_the_way_to_the_best_quotient_leads_through_infinity():
    def viscosity(t):
        return 2.414e-5 * 10 ** (247.8 / (323 + 50 * t - 140))

    res = quotient_fit(viscosity, 3, 323, 50)
    assert res.success, res.message
    assert res.fun == pytest.approx(6.097e-11, rel=1e-2)


def test_an_amplitude_passes_through_infinity_as_its_rate_passes_through_zero():
    def error(x, w):
        return x[0] * np.expm1(x[1] * w) - np.sin(w)

    res = minimax(error, [1, 1], (0, 1), absolute=True)
    assert res.success, res.message
    assert res.fun == pytest.approx(minimax(error, [-1, -1], (0, 1), absolute=True).fun)


def test_coefficients_that_grow_without_end_are_no_success():
    def error(x, w):
        return x[0] ** 2 * np.expm1(x[1] ** 2 * w) - np.sin(w)

    res = minimax(error, [1, 1], (0, 1), absolute=True)
    assert res.status == 12
    assert "grows without end" in res.message


@pytest.mark.parametrize("start", [np.zeros(13), np.r_[0.3, 0.5, 0.3, np.zeros(10)]])
def test_a_stop_band_in_decibels(start):
    def gain(x, w):
        return np.cos(np.outer(w, np.arange(13))) @ x

    flat = for_all(lambda x, w: 0.01 + np.outer([1, -1], gain(x, w) - 1), (0, 0.3 * np.pi))
    res = minimax(
        lambda x, w: 20 * np.log10(abs(gain(x, w)) + 1e-12),
        start,
        (0.45 * np.pi, np.pi),
        constraints=flat,
    )
    assert res.success, res.message
    assert res.fun == pytest.approx(-36.15735, abs=1e-3)


@pytest.mark.parametrize("gain", [1.0, 1.0 + 2e-16])
def test_a_level_of_zero_decibels_everywhere_is_not_taken_for_an_exact_fit(gain):
    def level(x, w):
        return 20 * np.log10(abs(np.cos(np.outer(w, np.arange(5))) @ x))

    passes = for_all(lambda x, w: [0.5 - level(x, w), 0.5 + level(x, w)], (0, 0.8))
    plain, flat = (
        minimax(level, np.eye(5)[0] * each, (1.8, np.pi), constraints=passes)
        for each in (0.98, gain)
    )
    assert flat.success
    assert flat.fun == pytest.approx(plain.fun, rel=1e-5)
    assert flat.fun < -20
