"""Each script in docs/examples runs, and its answer passes checks that do not use ftr."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize, nnls
from scipy.signal import freqs, freqz
from scipy.special import jv

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


@pytest.fixture
def example(request, tmp_path):
    """The variables of the script that the test is named after."""
    name = request.node.name.removeprefix("test_")
    plt.switch_backend("agg")
    redraw = runpy.run_path(str(EXAMPLES / "redraw.py"))["redraw"]
    variables = redraw(EXAMPLES / f"{name}.py", tmp_path)
    assert (tmp_path / f"{name}.png").exists()
    assert variables["res"].success, variables["res"].message
    return variables


def on_grid(fun, x0, margins):
    """SLSQP's optimum with the constraint held only at samples."""
    constraints = {"type": "ineq", "fun": margins}
    options = {"ftol": 1e-9, "maxiter": 300}
    res = minimize(fun, x0, method="SLSQP", constraints=constraints, options=options)
    assert margins(res.x).min() > -1e-6
    return res.fun


def test_every_example_is_tested_and_shown():
    page = (EXAMPLES / "README.md").read_text(encoding="utf-8")
    for name in {script.stem for script in EXAMPLES.glob("*.py")} - {"redraw"}:
        assert f"test_{name}" in globals()
        assert f"({name}.py)" in page
        assert f"(../images/{name}.png)" in page
        assert (EXAMPLES.parent / "images" / f"{name}.png").exists()


def test_readme(example):
    res, w = example["res"], np.linspace(0, 1, 100_001)
    assert (np.polyval(res.x[::-1], w) - np.tan(w)).min() > -1e-8
    # Radau's rule, with nodes 1/3 and 1, integrates a parabola exactly.
    assert res.fun == pytest.approx(0.75 * np.tan(1 / 3) + 0.25 * np.tan(1), abs=1e-7)
    assert_allclose(res.semi_infinite[0].active_w, [1 / 3, 1], atol=1e-3)


def test_one_word(example):
    before, after = example["before"], example["res"]
    # With only the sag at its limit, each height goes as the fourth root of its weight in the sag.
    shape = (-np.diff(example["arms"] ** 3)) ** 0.25
    best = shape * (example["sag"](shape) / 2e-3) ** (1 / 3)
    assert example["stress"](best).max() < 1.6e8
    assert_allclose(after.x, best, rtol=2e-3)
    assert after.fun == pytest.approx(example["volume"](best), rel=1e-5)
    assert before.success
    assert before.fun > 2 * after.fun


def test_fir_mask(example):
    def mask(w):
        decibels = np.select([w <= 0.2, w >= 0.5], [-65 + 100 * w, -45 - 80 * (w - 0.5)])
        return 10 ** (decibels / 20)

    res = example["res"]
    w, response = freqz(example["taps"], worN=2**16, fs=2, include_nyquist=True)
    assert (abs(response) / mask(w)).max() < 1 + 1e-7
    assert abs(response[(w >= 0.28) & (w <= 0.42)]).min() > 1 - res.fun - 1e-7

    w = np.arange(2001) / 2000
    gain = np.cos(np.pi * np.outer(w, np.arange(31)))
    share = np.c_[gain / mask(w)[:, None], 0 * w]
    passband = np.c_[gain, 1 + 0 * w][(w >= 0.28) & (w <= 0.42)]
    limits = np.r_[np.ones(2 * w.size), -np.ones(len(passband))]
    relaxed = linprog(np.eye(32)[-1], np.r_[share, -share, -passband], limits, bounds=(None, None))
    assert res.fun == pytest.approx(relaxed.fun, rel=1e-3)


def test_largest_blank(example):
    def margins(x, points):
        angle = np.linspace(0, 2 * np.pi, points)
        rim = (x[2] * np.cos(angle) + 1j * x[3] * np.sin(angle)) * np.exp(1j * x[4])
        return np.ravel(example["in_metal"](x, [x[0] + rim.real, x[1] + rim.imag]))

    res = example["res"]
    assert margins(res.x, 100_001).min() == pytest.approx(0, abs=2e-8)
    best = on_grid(lambda x: -np.pi * x[2] * x[3], 0.99 * res.x, lambda x: margins(x, 1001))
    assert res.fun == pytest.approx(best, rel=1e-4)


def test_monotone_fit(example):
    res, w = example["res"], np.linspace(-1, 1, 100_001)
    fit, free = Chebyshev(res.x), Chebyshev(example["free"])
    assert fit(w).min() > 0.01 - 1e-8 > 0 > free(w).min()
    assert fit.deriv()(w).min() > -1e-8 > free.deriv()(w).min()

    # The problem is convex, so the optimality conditions at the contacts settle it.
    basis = [Chebyshev.basis(i) for i in range(res.x.size)]
    residuals = fit(example["dose"]) - example["response"]
    gradient = [2 * residuals @ each(example["dose"]) for each in basis]
    flat = w[fit.deriv()(w) < 1e-6]
    normals = [np.r_[each(-1), each.deriv()(flat)] for each in basis]
    assert fit(-1) == pytest.approx(0.01, abs=1e-7)
    assert nnls(np.array(normals), np.array(gradient))[1] < 1e-3 * np.linalg.norm(gradient)


def test_certified_pid(example):
    res = example["res"]
    assert example["certificate"].verdict == "proved"

    def return_difference(x, w):
        kp, ki, kd = x
        numerator = [kd + 0.1 * kp, kp + 0.1 * ki, ki]
        denominator = np.polymul([0.1, 1, 0], [1, 3, 3, 1])
        return 1 + freqs(numerator, denominator, w)[1] * np.exp(-1j * w)

    curve = return_difference(res.x, np.geomspace(1e-5, 1e5, 200_001))
    assert (1 / abs(curve)).max() == pytest.approx(1.4, abs=1e-7)
    # Nyquist: the loop is stable if the phase goes from the integrator's to 0 with no full turn.
    assert_allclose(np.unwrap(np.angle(curve))[[0, -1]], [-np.pi / 2, 0], atol=1e-3)
    w = np.geomspace(0.1, 10, 1000)
    best = on_grid(lambda x: -x[1], 0.9 * res.x, lambda x: abs(return_difference(x, w)) - 1 / 1.4)
    assert res.fun == pytest.approx(best, rel=1e-4)


def test_clear_path(example):
    res, t = example["res"], np.linspace(0, 1, 100_001)
    across, up = example["position"](res.x, t)
    assert_allclose([across[[0, -1]], up[[0, -1]]], [[0, 10], [0, 0]], atol=1e-12)
    for (a, b), radius in zip(example["centres"], example["radii"], strict=True):
        assert np.hypot(across - a, up - b).min() == pytest.approx(radius + 0.2, abs=1e-7)
    squared_speed = (np.diff(across) ** 2 + np.diff(up) ** 2) / np.diff(t) ** 2
    assert res.fun == pytest.approx(squared_speed.mean())
    best = on_grid(example["effort"], res.x, lambda x: example["gaps"](x, t[::200]).ravel() - 0.2)
    assert res.fun == pytest.approx(best, rel=1e-4)


def test_robust_absorber(example):
    def amplitudes(x, frequencies, stiffnesses):
        """From the equations of motion of the two masses, by Cramer's rule."""
        mass, tuning, damping = x
        s = 1j * np.linspace(0.6, 1.4, frequencies)[:, None]
        link = mass * (tuning**2 + 2 * damping * tuning * s)
        machine = s**2 + 0.02 * s + np.linspace(0.85, 1.15, stiffnesses) + link
        absorber = mass * s**2 + link
        return abs(absorber / (machine * absorber - link**2)).ravel()

    res = example["res"]
    assert 6 - 1e-4 < amplitudes(res.x, 4001, 101).max() < 6 + 1e-7
    best = on_grid(lambda x: x[0], 1.05 * res.x, lambda x: 6 - amplitudes(x, 801, 3))
    assert res.fun == pytest.approx(best, rel=1e-3)


def test_air_dome(example):
    """The problem is convex, so a pressure that balances the roof's tension proves the optimum."""
    x, ceiling, cell = example["res"].x, example["ceiling"], example["cell"]
    assert cell**2 * x.sum() == pytest.approx(example["VOLUME"], rel=1e-9)
    area, tension = example["area_and_gradient"](x)
    move = 1e-5 * np.cos(np.arange(x.size))
    change = example["area_and_gradient"](x + move)[0] - example["area_and_gradient"](x - move)[0]
    assert change == pytest.approx(2 * tension @ move, abs=1e-13 * area)
    touching = x > ceiling - 1e-4
    pressure = np.median(tension[~touching])
    assert (x == ceiling).sum() > 0.9 * touching.sum() > 0
    assert (x <= ceiling).all()
    assert_allclose(tension[~touching], pressure, rtol=1e-2)
    assert (tension[touching] < pressure).all()


def test_dask_cluster(example):
    res, u = example["res"], np.linspace(5.5, 20, 2001)
    # The integrals have a closed form.
    first, second, third = (c * jv(n, u) / u**n for n, c in [(1, 2), (2, 8), (3, 48)])
    slopes = np.c_[first - third, second - third]
    assert abs(slopes @ res.x + third).max() == pytest.approx(res.fun, rel=1e-4)
    rows = np.c_[np.r_[slopes, -slopes], -np.ones(2 * u.size)]
    relaxed = linprog([0, 0, 1], rows, np.r_[-third, third], bounds=(None, None))
    assert res.fun == pytest.approx(relaxed.fun, rel=1e-4)


def test_convex_fit(example):
    res, u = example["res"], np.linspace(-1, 1, 801)
    places, cost = example["load"] / 200 - 1, example["cost"]

    def shape(c):
        return np.r_[Chebyshev(c).deriv()(u), Chebyshev(c).deriv(2)(u)]

    best = on_grid(lambda c: np.sum((Chebyshev(c)(places) - cost) ** 2) / 2, np.zeros(7), shape)
    assert res.cost == pytest.approx(best, rel=1e-4)
    assert (
        np.linalg.matrix_rank(res.cov * np.outer(*[400.0 ** np.arange(7)] * 2), hermitian=True) < 7
    )


def test_warm_sweep(example):
    warm, cold = example["warm"], example["cold"]
    assert all(each.success for each in warm)
    assert_allclose([each.fun for each in warm], [each.fun for each in cold], atol=1e-5)
    assert sum(each.nfev for each in warm) < 0.7 * sum(each.nfev for each in cold)
