"""Sparse Jacobians, crowds of valleys, and linear problems on boxes."""

import tracemalloc

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.interpolate import BSpline

from scipy_ftr import SemiInfiniteConstraint, ftr, minimax
from tests.support import for_all, highest, solve


def splines(n, degree):
    """From w to the sparse matrix of the B-splines' values there."""
    knots = np.r_[np.zeros(degree), np.linspace(0, 1, n - degree + 1), np.ones(degree)]
    return lambda w: sparse.csr_array(BSpline.design_matrix(np.atleast_1d(w), knots, degree))


def nearest(target, constraint):
    eye = sparse.identity(target.size, format="csr")
    return ftr(
        lambda x: 0.5 * np.sum((x - target) ** 2),
        np.zeros(target.size),
        jac=lambda x: x - target,
        hess=lambda x: eye,
        constraints=constraint,
    )


def test_thousands_of_kinks_are_found_without_a_dense_matrix():
    n = 3000
    basis, target = splines(n, 1), np.random.default_rng(0).normal(size=n)
    positive = for_all(lambda x, w: basis(w) @ x, (0, 1), jac=lambda x, w: basis(w))
    tracemalloc.start()
    res = nearest(target, positive)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert res.success
    assert res.nit <= 10
    assert_allclose(res.x, np.maximum(target, 0), atol=1e-7)
    assert peak < 8 * n * n / 2


def test_hundreds_of_smooth_valleys_are_followed():
    n = 600
    basis, target = splines(n, 3), np.random.default_rng(0).normal(size=n)
    band = SemiInfiniteConstraint(lambda x, w: (basis(w) @ x, basis(w)), -0.5, 0.5, (0, 1), True)
    res = nearest(target, band)
    assert res.success
    assert res.nit <= 20
    assert abs(basis(np.linspace(0, 1, 1_000_001)) @ res.x).max() < 0.5 + 1e-8
    entry = res.semi_infinite[0]
    assert_allclose(entry.multipliers @ basis(entry.active_w), res.x - target, atol=1e-3)


@pytest.mark.parametrize("join", [list, sparse.vstack])
@pytest.mark.parametrize("vectorized", [None, False])
def test_a_sparse_jac_of_several_values(join, vectorized):
    basis, target = splines(5, 1), np.array([-1, 0.5, 2, 0.2, -3])
    between = for_all(
        lambda x, w: np.squeeze([basis(w) @ x, 1 - basis(w) @ x]),
        (0, 1),
        jac=lambda x, w: join([basis(w), -basis(w)]),
        vectorized=vectorized,
    )
    res = nearest(target, between)
    assert res.success
    assert_allclose(res.x, target.clip(0, 1), atol=1e-7)


def test_minimax_with_a_sparse_jac():
    basis = splines(11, 1)
    res = minimax(
        lambda x, w: (basis(w) @ x - w**2, basis(w)), np.zeros(11), (0, 1), jac=True, absolute=True
    )
    assert res.success
    assert res.fun == pytest.approx(0.1**2 / 8, rel=1e-6)


@pytest.mark.parametrize("ripple", [np.cos, lambda angle: 1 - abs(np.sin(angle / 2))])
def test_the_highest_of_a_crowd_of_peaks(ripple):
    res = highest(lambda w: ripple(2 * np.pi * w) - 1e-6 * (w - 123) ** 2, (0.3, 300.3))
    assert res.success
    assert res.fun == pytest.approx(1, abs=1e-8)
    assert res.semi_infinite[0].worst_w == pytest.approx(123, abs=1e-3)


@pytest.mark.parametrize(("powers", "most"), [((4, 3), 40), ((2, 2, 1), 40)])
def test_a_linear_problem_on_a_box(powers, most):
    """The best error is that of a product of Chebyshev polynomials, and many fits reach it."""
    degree = sum(powers) - 1
    terms = np.array([e for e in np.ndindex(*[degree + 1] * len(powers)) if sum(e) <= degree])

    def error(x, w):
        factors = [chebvander(side, degree)[:, e] for side, e in zip(w, terms.T, strict=True)]
        return np.prod(factors, axis=0) @ x - np.prod(w.T**powers, axis=1)

    res = minimax(error, np.zeros(len(terms)), [(-1, 1)] * len(powers), absolute=True)
    assert res.success
    assert res.nit <= most
    assert res.fun == pytest.approx(2.0 ** (len(powers) - sum(powers)), rel=1e-6)


def test_a_close_fit_is_still_called_on_arrays():
    sizes, w = [], np.cos(np.linspace(0, np.pi, 50))

    def error(x, w):
        sizes.append(np.size(w))
        rounding = 1e-15 * x[0] * (np.size(w) > 1)  # as a sum in another order has
        return np.polynomial.chebyshev.chebval(w, x) - np.exp(w) + rounding

    start = np.polynomial.chebyshev.chebfit(w, np.exp(w), 8)
    assert minimax(error, start, (-1, 1), absolute=True).success
    assert sizes.count(1) < 100


def test_a_constraint_on_a_few_of_many_variables_costs_as_a_small_one():
    calls = []

    def in_disc(x, w):
        calls.append(1)
        return 1 - x[7] * np.cos(w) - x[300] * np.sin(w)

    target = np.full(400, 2.0)
    res = solve(
        lambda x: np.sum((x - target) ** 2),
        np.zeros(400),
        for_all(in_disc, (0, 3)),
        jac=lambda x: 2 * (x - target),
    )
    assert res.success, res.message
    assert res.x[[7, 300]] == pytest.approx(0.5**0.5, abs=1e-4)
    assert len(calls) < 1500
