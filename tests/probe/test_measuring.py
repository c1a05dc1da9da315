import numpy as np
import pytest
from hypothesis import given

from scipy_ftr._probe.directions import measure_directions
from scipy_ftr._probe.lengths import measure_lengths
from scipy_ftr._probe.probe import Probe
from tests.support import seeds


def site_of(fun, x):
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
    site = site_of(lambda x: bowl(x / units - origin), units * origin)
    guess = np.maximum(abs(site.x), 1.0)
    with np.errstate(all="ignore"):
        ratios = measure_lengths(site, guess, guess, np.zeros(1), 0.0) / units
    assert 1e-2 < ratios.min() <= ratios.max() < 1e2


@pytest.mark.parametrize("condition", [1e4, 1e6, 1e8])
def test_directions_undo_a_skew_basis(condition):
    left, right = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 4, 4)))[0]
    skew = left * np.geomspace(1, 1 / condition, 4) @ right
    site = site_of(lambda x: np.append(bowl(skew @ x), skew @ x), np.zeros(4))
    directions = measure_directions(site, np.ones(4), np.zeros(4, bool))
    assert np.linalg.cond(skew @ directions) < 100


def test_only_its_own_direction_moves_an_aligned_variable():
    V = np.vander(np.linspace(1, 2, 9), 5)
    aligned = np.array([False, True, False, False, True])
    directions = measure_directions(
        site_of(lambda x: np.append(0, V @ x), np.zeros(5)), np.ones(5), aligned
    )
    assert np.count_nonzero(directions[aligned]) == 2
    assert directions.diagonal()[aligned].all()


def test_independent_axes_get_no_basis():
    assert measure_directions(site_of(bowl, np.zeros(3)), np.ones(3), np.zeros(3, bool)) is None
