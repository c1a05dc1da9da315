import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import sparse

from scipy_ftr._base.arrays import generic_vector
from scipy_ftr._curvature.limited_memory import LimitedMemory
from scipy_ftr._curvature.pattern import find_pattern
from tests.support import seeds


def recovered(H, longest=64):
    """The matrix from its products alone, and how many the pattern and the values took."""
    n, probes = H.shape[0], []
    move = generic_vector(n)

    def responds(moved):
        probes.append(None)
        return H @ (move * moved) != 0

    if (pattern := find_pattern(responds, n, longest)) is None:
        return None, len(probes), 0
    products = [H @ (move * group) for group in pattern.groups]
    return pattern.matrix(products, move), len(probes), len(products)


@given(seeds)
def test_any_sparse_pattern_is_recovered(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 200)
    H = np.where(rng.random((n, n)) < rng.uniform(0, 2 / n), rng.normal(size=(n, n)), 0)
    for shared in rng.integers(n, size=rng.integers(3)):
        H[shared] = rng.normal(size=n)
    H += H.T
    assert_allclose(recovered(H)[0].toarray(), H, atol=1e-12)


def test_the_probes_grow_as_the_logarithm():
    H = sparse.diags([1.0, 4.0, 1.0], [-1, 0, 1], (20_000, 20_000)).tocsr()
    found, probes, colours = recovered(H)
    assert abs(found - H).max() < 1e-12
    assert probes < 80
    assert colours == 3


def test_a_full_matrix_is_seen_at_once():
    assert recovered(np.ones((500, 500))) == (None, 3, 0)


@given(seeds)
def test_a_limited_memory_is_definite_and_meets_the_last_secant(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(30, 30))
    H, model = root @ root.T + np.eye(30), LimitedMemory(rng.uniform(0.1, 10, 30))
    for s in rng.normal(size=(12, 30)):
        model.update(s, H @ s)
        assert model.dot(s) == pytest.approx(H @ s, rel=1e-6, abs=1e-6)
    model.update(s, -s)
    assert np.linalg.eigvalsh([model.dot(v) for v in np.eye(30)])[0] > 0
