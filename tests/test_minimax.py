import math

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from scipy.signal import freqz, remez

from scipy_ftr import minimax
from tests.support import eq, for_all, ineq


@pytest.mark.parametrize("n", [2, 3, 6, 10])
def test_the_best_approximation_of_a_power(n):
    res = minimax(lambda x, w: w**n - np.polyval(x, w), np.zeros(n), (-1, 1), absolute=True)
    peaks = res.semi_infinite[0]
    assert res.success
    assert res.x.shape == (n,)
    assert res.fun == pytest.approx(2.0 ** (1 - n), rel=1e-7)
    assert_allclose(peaks.active_w, -np.cos(np.pi * np.arange(n + 1) / n), atol=1e-5)
    assert list(np.sign(peaks.multipliers)) == [(-1) ** (n - k) for k in range(n + 1)]


def test_a_low_pass_filter_is_no_worse_than_remez():
    def errors(x, t):
        bands = np.pi * np.array([0.3 * t, 0.4 + 0.6 * t])
        return chebval(np.cos(bands), x) - np.array([1 + 0 * t, 0 * t])

    def ripple(taps):
        t = np.linspace(0, 1, 50_001)
        passed, stopped = (abs(freqz(taps, worN=np.pi * w)[1]) for w in (0.3 * t, 0.4 + 0.6 * t))
        return max(abs(passed - 1).max(), stopped.max())

    res = minimax(errors, np.zeros(16), (0, 1), absolute=True)
    taps = np.r_[res.x[:0:-1] / 2, res.x[0], res.x[1:] / 2]
    assert res.fun == pytest.approx(ripple(taps), abs=1e-9)
    assert res.fun <= ripple(remez(31, [0, 0.3, 0.4, 1], [1, 0], fs=2))
    assert set(res.semi_infinite[0].active_entry) == {0, 1}


@pytest.mark.parametrize(
    "given",
    [
        {"fun": lambda x, w: math.exp(w) - x[0] - x[1] * w},
        {"fun": lambda x, w, k: np.exp(k * w) - x[0] - x[1] * w, "args": 1, "linear": True},
        {"jac": lambda x, w: -np.vander(w, 2, increasing=True)},
        {"jac": lambda x, w: [-1, -w], "vectorized": False},
        {"fun": lambda x, w: np.exp(w[0]) - x[0] - x[1] * w[0], "interval": [(0, 1), (0, 0)]},
        {"fun": lambda x, w: abs(np.exp(w) - x[0] - x[1] * w), "absolute": False},
        {"options": {"eps": 1e-7, "certify": True}},
    ],
)
def test_forms(given):
    line = {"fun": lambda x, w: np.exp(w) - x[0] - x[1] * w, "interval": (0, 1), "absolute": True}
    res = minimax(x0=[0, 0], **line | given)
    assert res.success
    assert res.fun == pytest.approx((2 - math.e + (math.e - 1) * math.log(math.e - 1)) / 2)


@pytest.mark.parametrize(
    "given",
    [
        {"bounds": [(0, 0), (None, None)]},
        {"constraints": eq(lambda x: x[0], jac=lambda x: [1, 0])},
        {"constraints": LinearConstraint([1, 0], 0, np.inf)},
        {"constraints": [ineq(lambda x: 9 - x), for_all(lambda x, w: x[0] + w, (0, 1))]},
    ],
)
def test_bounds_and_constraints_see_the_users_own_x(given):
    res = minimax(lambda x, w: w**2 - x[0] - x[1] * w, [1, 1], (0, 1), absolute=True, **given)
    assert_allclose(res.x, [0, 2 * 2**0.5 - 2], atol=1e-6)
    assert res.fun == pytest.approx(3 - 2 * 2**0.5)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units(unit):
    res = minimax(
        lambda x, w: unit * (w**4 - np.polyval(x, w)), np.zeros(4), (-1, 1), absolute=True
    )
    assert res.fun == pytest.approx(unit / 8, rel=1e-7, abs=0)


def test_fun_is_the_true_maximum_even_after_an_early_stop():
    def bowl(x, w):
        return (x[0] - np.sin(5 * w)) ** 2 + (x[1] - w) ** 4

    seen, options = [], {"maxiter": 2, "keep_history": True}
    res = minimax(bowl, [3, 3], (0, 1), callback=seen.append, options=options)
    assert res.status == 9
    assert res.fun == pytest.approx(bowl(res.x, np.linspace(0, 1, 1_000_001)).max(), abs=1e-8)
    assert_allclose(seen, [record.x for record in res.history])
    assert np.shape(seen) == (2, 2)
