"""The sparse and the Newton steps, held against the dense one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.sparse import csr_array

from scipy_ftr._base.matrices import LowRank, Quadratic
from scipy_ftr._step.kkt import null_space_projector
from scipy_ftr._step.qp import backend_chain
from scipy_ftr._step.region import Linearization, Region
from scipy_ftr._step.subproblem import exact_step
from tests.support import seeds

storages = st.sampled_from([np.asarray, csr_array])


def random_rows(rng, n, equalities=2, inequalities=8):
    """They can be met, and the first equality comes twice."""
    A = rng.normal(size=(equalities + inequalities, n))
    c = np.r_[np.zeros(equalities), rng.uniform(0, 1, inequalities)] - A @ rng.uniform(0, 0.3, n)
    return Linearization(rng.normal(size=n), np.r_[c[0], c], np.r_[A[:1], A], equalities + 1)


def step_for(rows, H, store=np.asarray, guess=None):
    n = rows.g.size
    region = Region(np.full(n, 50.0), (np.full(n, -0.2), np.full(n, np.inf)))
    rows, weights = rows._replace(A=store(rows.A)), np.ones(rows.c.size)
    return exact_step(rows, H, region, weights, backend_chain(None), 1e-10, guess)


@given(seeds)
def test_a_sparse_step_is_the_dense_one_with_or_without_a_guess_or_a_low_rank(seed):
    rng = np.random.default_rng(seed)
    rows, root = random_rows(rng, 12), rng.normal(size=(12, 12))
    Q = np.linalg.qr(rng.normal(size=(12, 2)))[0]
    low_rank = LowRank(rng.uniform(1, 2, 12), Q, np.diag([0.1, 5.0]))
    for extra in (None, low_rank):
        H = Quadratic(csr_array(root @ root.T + np.eye(12)), extra)
        dense = step_for(rows, np.array([H.dot(v) for v in np.eye(12)]))
        for guess in (None, dense):
            step = step_for(rows, H, csr_array, guess)
            assert_allclose(step.d, dense.d, atol=1e-5)
            assert_allclose(step.multipliers @ rows.A, dense.multipliers @ rows.A, atol=1e-4)


@given(seeds, storages)
def test_negative_curvature_across_the_equalities_changes_nothing(seed, store):
    rng = np.random.default_rng(seed)
    rows = random_rows(rng, 8)
    across = rows.A[: rows.equalities]
    step = step_for(rows, Quadratic(store(np.eye(8) - 5 * across.T @ across)), store)
    assert_allclose(step.d, step_for(rows, np.eye(8)).d, atol=1e-4)


@given(seeds, storages)
def test_an_indefinite_hessian_gives_a_feasible_descent(seed, store):
    rng = np.random.default_rng(seed)
    rows, H = random_rows(rng, 8), rng.normal(size=(8, 8))
    rows = rows._replace(c=np.where(np.arange(rows.c.size) < rows.equalities, 0, abs(rows.c)))
    d = step_for(rows, Quadratic(store(H + H.T)), store).d
    assert rows.A[: rows.equalities] @ d == pytest.approx(0, abs=1e-5)
    assert (rows.c + rows.A @ d).min() > -1e-5
    assert rows.g @ d + d @ H @ d <= 1e-6


@given(seeds, storages)
def test_the_projector_onto_a_null_space(seed, store):
    rng = np.random.default_rng(seed)
    A, free = random_rows(rng, 9, 2, rng.integers(3)).A, rng.random(9) < 0.8
    basis, v = null_space(np.vstack([A, np.eye(9)[~free]])), rng.normal(size=9)
    assert_allclose(null_space_projector(store(A), free)(v), basis @ (v @ basis), atol=1e-7)
