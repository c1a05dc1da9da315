"""The BLAS short cuts give NumPy's answers, on awkward arrays too."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_equal

from scipy_ftr._base import kernels
from scipy_ftr._base.kernels import (
    dot,
    is_finite,
    is_nonzero,
    largest,
    norm,
    outer,
    smallest,
    with_diagonal,
)

sizes, strides = st.integers(0, 40), st.sampled_from([1, 2, -1])


@given(arrays(float, sizes), strides)
def test_reductions_of_any_floats(values, stride):
    values = values[::stride]
    assert_equal(norm(values), abs(values).max(initial=0.0))
    assert_equal(largest(values) + 0.0, values.max(initial=0.0) + 0.0)
    assert_equal(smallest(values) + 0.0, values.min(initial=np.inf) + 0.0)
    assert is_nonzero(values) == (values != 0.0).any()
    assert is_finite(values) == is_finite(values[None]) == np.isfinite(values).all()


@given(st.integers(1, 9), st.sampled_from("CF"))
def test_another_diagonal(n, order):
    matrix = np.random.default_rng(n).normal(size=(n, n)).copy(order)
    assert_equal(with_diagonal(matrix, matrix.diagonal() + 0.25), matrix + 0.25 * np.eye(n))


def test_finite_values_whose_sum_overflows():
    assert is_finite(np.full(4, 1e308))
    assert norm(np.full(4, -1e308)) == 1e308


@given(sizes, strides)
def test_arithmetic(size, stride):
    a, b = np.random.default_rng(size).normal(size=(2, size))[:, ::stride]
    kept = b.copy()
    assert_allclose(outer(a, b, -1.0), -np.outer(a, b))
    if size:
        assert_allclose(dot(a, b), a @ b, atol=1e-12)
    assert_equal(b, kept)


@pytest.mark.parametrize("poison", [np.nan, np.inf])
def test_lapack_is_never_believed_about_a_matrix_that_is_not_finite(poison, capfd):
    matrix = np.eye(3)
    matrix[1, 2] = matrix[2, 1] = poison
    with np.errstate(all="ignore"):
        assert not kernels.is_definite(matrix)
        assert kernels.solve_definite(matrix, np.ones(3)) is None
        assert np.isfinite(kernels.inverse_factor(matrix)).all()
        assert np.isnan(kernels.eigenpairs(matrix)[0]).all()
        assert np.isnan(kernels.singular_triplets(matrix)[1]).all()
        assert kernels.independent_rows(matrix, 1e-8) is None
    assert capfd.readouterr() == ("", "")
