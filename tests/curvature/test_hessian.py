import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose

from scipy_ftr._curvature.quasi_newton import DampedBFGS, QuasiNewton
from tests.support import seeds


@given(seeds)
def test_both_updates_stay_positive_definite_whatever_they_are_fed(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    hessian, plain = QuasiNewton(np.eye(n)), DampedBFGS(np.eye(n))
    for _ in range(30):
        s = rng.normal(size=n) * 10.0 ** rng.uniform(-6, 2)
        y = (
            rng.choice([0, 1, 1, 1])
            * rng.normal(size=n)
            * abs(s).max()
            * 10.0 ** rng.uniform(-3, 3)
        )
        hessian.update(s, y)
        plain.update(s, y)
        for H in (hessian.for_step(), plain.for_step()):
            root = np.sqrt(H.diagonal())
            assert np.array_equal(H, H.T)
            assert np.linalg.eigvalsh(H / np.outer(root, root))[0] > 0


def test_a_quadratic_is_learnt_in_a_few_steps():
    true, hessian = np.array([[3.0, 1, 0], [1, 2, 0.5], [0, 0.5, 4]]), QuasiNewton(np.eye(3))
    for s in np.random.default_rng(0).normal(size=(5, 3)):
        hessian.update(s, true @ s)
    assert_allclose(hessian.for_step(), true, atol=1e-8)


def test_curvature_that_is_not_there_is_shed_at_once():
    hessian = QuasiNewton(np.eye(4))
    hessian.update(np.ones(4), np.zeros(4))
    assert hessian.for_step().max() < 1e-6


def test_the_first_curvature_met_sets_the_scale_in_every_direction():
    hessian, axes = QuasiNewton(np.eye(3)), np.eye(3)
    hessian.update(axes[0], np.zeros(3))
    hessian.update(axes[1], 5 * axes[1])
    assert_allclose(hessian.for_step(), 5 * axes, atol=1e-9)


@given(seeds)
def test_any_independent_steps_teach_an_ill_conditioned_quadratic(seed):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    true, hessian = axes * np.geomspace(1, 1e3, 6) @ axes.T, QuasiNewton(np.eye(6))
    for s in np.linalg.qr(rng.normal(size=(6, 6)))[0]:
        hessian.update(s, true @ s)
    assert_allclose(hessian.for_step(), true, atol=1e-5)
