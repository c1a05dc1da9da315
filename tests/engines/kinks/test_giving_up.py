"""What cannot be solved is no success, stops early, and names the function."""

from zlib import crc32

import numpy as np
import pytest

from tests.engines.kinks import problems
from tests.support import ineq, solve


@pytest.mark.parametrize("noise", [1e-8, 1e-6, 1e-4])
@pytest.mark.parametrize("family", [problems.absolute_deviations, problems.lasso])
def test_noise_on_top_of_kinks(family, noise):
    arguments, best = family(np.random.default_rng(0), 6)
    clean = arguments["fun"]
    res = solve(lambda x: clean(x) + noise * (crc32(x.tobytes()) / 2**31 - 1), arguments["x0"])
    assert not res.success or res.fun < best * (1 + 1e-5) + 100 * noise
    assert res.nit < 500


def test_a_wrong_subgradient():
    arguments, _ = problems.deviations_with_a_subgradient(np.random.default_rng(0), 6)
    res = solve(arguments["fun"], arguments["x0"], jac=lambda x: arguments["jac"](x) + 1)
    assert res.status == 12
    assert res.nit < 300


def test_powers_that_rounding_cannot_tell_apart():
    t = np.linspace(0, 1, 60)
    A, y = np.vander(t, 14), np.sin(12 * t) + 0.05 * np.random.default_rng(0).laplace(size=60)
    res = solve(lambda x: abs(A @ x - y).sum(), np.zeros(14))
    assert not res.success or res.fun < problems.least_deviations(A, y) * (1 + 1e-5)


def test_too_many_variables_for_cuts():
    given = np.random.default_rng(0).normal(size=250)
    res = solve(
        lambda x: np.sum((x - given) ** 2),
        np.zeros(250),
        ineq(lambda x: 20 - abs(x).sum(), jac=lambda x: -np.sign(x)),
        jac=lambda x: 2 * (x - given),
    )
    assert res.status == 12
    assert "kink in constraint 0" in res.message
    assert res.nit < 500


@pytest.mark.parametrize(("noise", "salt"), [(1e-8, 3), (1e-6, 7)])
def test_noise_does_not_pass_a_kink_off_as_a_sharp_minimum(noise, salt):
    arguments, best = problems.lasso(np.random.default_rng(0), 6)
    clean = arguments["fun"]
    res = solve(
        lambda x: clean(x) + noise * (crc32(x.tobytes(), salt) / 2**31 - 1), arguments["x0"]
    )
    assert not res.success or res.fun == pytest.approx(best, rel=1e-4)
