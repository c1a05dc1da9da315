import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from scipy_ftr._base.colouring import colour_columns
from scipy_ftr._base.factors import factorize, independent_sparse_rows
from tests.support import seeds


def thin(rng, shape):
    return np.where(rng.random(shape) < 2 / shape[1], rng.normal(size=shape), 0.0)


@given(seeds)
def test_columns_of_one_colour_share_no_row(seed):
    pattern = thin(np.random.default_rng(seed), (40, 30)) != 0
    colours = colour_columns(csr_array(pattern))
    assert all(pattern[:, colours == colour].sum(axis=1).max() <= 1 for colour in set(colours))


@pytest.mark.parametrize("crowded", [0, 3])
def test_factors_solve_and_give_the_inertia(crowded):
    rng = np.random.default_rng(0)
    K = thin(rng, (150, 150)) + np.diag(rng.choice([-5.0, 5.0], 150))
    K[:crowded] = rng.normal(size=(crowded, 150))
    K += K.T
    factors, right = factorize(csr_array(K)), rng.normal(size=150)
    assert_allclose(K @ factors.solve(right), right, atol=1e-9)
    assert (factors.pivots < 0).sum() == (np.linalg.eigvalsh(K) < 0).sum()


@pytest.mark.parametrize("has_crowded_column", [False, True])
def test_independent_rows_span_the_rest(has_crowded_column):
    rng = np.random.default_rng(0)
    A = np.eye(150, 200) + thin(rng, (150, 200)) / 4
    A[:, -1] = has_crowded_column
    assert independent_sparse_rows(csr_array(A), 1e-10) is None
    A = np.vstack([A, A[3] - 2 * A[70], A[5], A[9] + np.eye(200)[-1]])
    kept = independent_sparse_rows(csr_array(A), 1e-10)
    assert kept.size == np.linalg.matrix_rank(A[kept]) == np.linalg.matrix_rank(A)
