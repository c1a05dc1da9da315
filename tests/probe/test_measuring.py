import numpy as np
import pytest
from hypothesis import given

from scipy_ftr._probe.ellipsoid import Ellipsoid, measure_ellipsoid
from scipy_ftr._probe.lengths import measure_lengths
from scipy_ftr._probe.probe import Probe
from tests.support import seeds


def probe_of(fun, x):
    values, free = np.atleast_1d(fun(x)), np.full(x.size, np.inf)
    return Probe(
        lambda y: np.atleast_1d(fun(y)), x, values, (-free, free), 0.0, np.arange(values.size)
    )


def bowl(z):
    return np.sum(np.cosh(z - 1)) + z.sum() ** 2


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@given(seeds)
def test_lengths_follow_the_units_and_not_the_origin(seed):
    rng = np.random.default_rng(seed)
    units, origin = 10 ** rng.uniform(-5, 5, 3), 10 ** rng.uniform(0, 6, 3) * rng.integers(0, 2, 3)
    probe = probe_of(lambda x: bowl(x / units - origin), units * origin)
    guess = np.maximum(abs(probe.x), 1.0)
    with np.errstate(all="ignore"):
        ratios = measure_lengths(probe, guess, guess, np.zeros(1), 0.0) / units
    assert 1e-2 < ratios.min() <= ratios.max() < 1e2


def test_a_high_power_far_from_the_origin_gets_a_short_length():
    def values(x):
        z = x - 2.4e5
        return [700 + 10 * z[0] ** 6 + 50 * (z[1] - 1) ** 2, 13 - 5 * z[0], 265 + z[0] - 7 * z[1]]

    probe = probe_of(values, np.full(2, 2.4e5))
    assert measure_lengths(probe, probe.x, probe.x, np.ones(3), 0.0).max() < 1e4


def ellipsoid_of(probe):
    n = probe.x.size
    return measure_ellipsoid(
        probe, np.ones(probe.values.size), Ellipsoid(np.eye(n), np.zeros(n, bool))
    )


@pytest.mark.parametrize("condition", [1e4, 1e6, 1e8])
@pytest.mark.parametrize("with_rows", [False, True])
def test_the_ellipsoid_undoes_a_skew_basis(condition, with_rows):
    left, right = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 4, 4)))[0]
    skew = left * np.geomspace(1, 1 / condition, 4) @ right
    probe = probe_of(lambda x: np.append(bowl(skew @ x), skew[: 4 * with_rows] @ x), np.zeros(4))
    assert np.linalg.cond(skew @ ellipsoid_of(probe).axes) < 100


def test_only_its_own_axis_moves_a_variable_at_a_bound():
    V, at_bound = np.vander(np.linspace(1, 2, 9), 5), np.array([False, True, False, False, True])
    bounds = np.where(at_bound, 0.0, -np.inf), np.full(5, np.inf)
    axes, aligned = ellipsoid_of(Probe(V.dot, np.zeros(5), np.zeros(9), bounds))[:2]
    assert (aligned == at_bound).all()
    assert np.count_nonzero(axes[aligned]) == 2
    assert axes.diagonal()[aligned].all()


def test_independent_axes_stay_as_they_are():
    assert np.linalg.cond(ellipsoid_of(probe_of(bowl, np.zeros(3))).axes) < 3


def test_lengths_settle_though_each_long_probe_inflates_the_objective():
    units = 10 ** np.random.default_rng(0).uniform(-3, 3, 120)

    def f(x):
        return np.array([np.sum(np.exp(x / units - 1) - x / units)])

    x, none = 0.2 * units, np.full(120, np.inf)
    guess = np.maximum(x, 1.0)
    lengths = measure_lengths(Probe(f, x, f(x), (-none, none)), guess, guess, np.zeros(1), 0.0)
    assert (lengths / units).max() < 300
