"""The search for a kink, and the projection."""

import numpy as np
import pytest

from scipy_ftr._probe.kinks import has_kink
from scipy_ftr._step import least_distance as module
from scipy_ftr._step.least_distance import lawson_hanson, least_distance


@pytest.mark.parametrize(
    ("along", "is_kink"),
    [
        (lambda t: abs(t - 0.37), True),
        (lambda t: t - abs(t - 0.002), True),
        (lambda t: abs(t - np.linspace(0.1, 0.93, 7)).sum(), True),
        (lambda t: np.exp(8 * t), False),
        (lambda t: np.hypot(t - 0.4, 0.05), False),
        (lambda t: t * np.log(t + 1e-300), False),
        (lambda t: t + 0.1 * (t > 0.37), False),
        (lambda t: t + 1e-3 * np.sin(1e12 * t * t), False),
    ],
)
def test_a_kink_is_told_from_a_bend_a_pole_a_jump_and_noise(along, is_kink):
    assert has_kink(along, [along(t) for t in (0, 0.5, 1)], 0.1, 1e-14) is is_kink


@pytest.mark.parametrize("seed", range(5))
def test_lawson_hanson_meets_the_conditions_of_optimality(seed):
    rng = np.random.default_rng(seed)
    columns = np.repeat(rng.normal(size=(12, 10)), 3, axis=1) + 1e-9 * rng.normal(size=(12, 30))
    target = rng.normal(size=12)
    weights, residual = lawson_hanson(columns / 9, target / 9)
    pulls = (target - columns @ weights) @ columns
    assert residual == pytest.approx(np.linalg.norm(target - columns @ weights) / 9)
    assert weights.min() >= 0
    assert pulls.max() < 1e-10
    assert abs(pulls @ weights) < 1e-10


def test_the_tip_of_a_thin_wedge_is_found():
    point, _ = least_distance(np.array([[1, -1e-7], [-1, -1e-7]]), np.array([-1.0, -1.0]))
    np.testing.assert_allclose(point, [0, 1e7], atol=1)


def test_an_empty_set_comes_with_a_proof():
    G, h = np.array([[1.0, 0], [0, 1], [-1, -1]]), np.array([1.0, 1, -3])
    point, multipliers = least_distance(G, h)
    assert point is None
    assert multipliers @ h < 0
    np.testing.assert_allclose(multipliers @ G / multipliers.sum(), 0, atol=1e-14)


def test_a_false_zero_residual_from_scipy_is_caught(monkeypatch):
    monkeypatch.setattr(module, "_IS_NNLS_POOR", False)
    monkeypatch.setattr(module, "nnls", lambda A, b, maxiter: (np.ones(A.shape[1]), 0.0))
    np.testing.assert_allclose(least_distance(-np.eye(2), -np.array([1.0, 2.0])).point, [1, 2])


def test_rows_that_were_thought_unlikely_still_bind():
    rng = np.random.default_rng(0)
    G = rng.normal(size=(600, 30))
    h = G @ rng.normal(size=30) + rng.random(600)
    found = least_distance(G, h, likely=np.zeros(600, bool)).point
    np.testing.assert_allclose(found, least_distance(G, h).point, atol=1e-8)
