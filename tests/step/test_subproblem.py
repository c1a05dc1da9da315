import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from scipy_ftr._step.printed import printed_step
from scipy_ftr._step.qp import backend_chain
from scipy_ftr._step.region import Linearization, Region
from scipy_ftr._step.restoration import Restoration
from scipy_ftr._step.subproblem import exact_step, relaxed_step
from tests.support import BACKENDS, seeds

radii = st.sampled_from([1e-12, 1e-6, 1e-2, 1.0, 1e3])
moderate_radii = st.sampled_from([1e-3, 0.3, 10.0])
backends = st.sampled_from([None, *BACKENDS])


def random_data(seed, radius, equalities=False, decades=0):
    """With repeated, contradictory and vanishing rows, and variables at their bounds."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6), rng.integers(1, 8)
    units = 10.0 ** rng.uniform(-decades, decades, (m, 1))
    A, c = rng.normal(size=(m, n)) * units, rng.normal(size=m) * units[:, 0]
    extra = [(A[0], c[0]), (-A[0], -c[0] - units[0, 0]), (0 * A[0], rng.normal())]
    for row, value in extra[: rng.integers(4)]:
        A, c = np.vstack([A, row]), np.append(c, value)
    root = rng.normal(size=(n, n))
    bounds = -rng.choice([0, 0.5, np.inf], n), rng.choice([0.5, np.inf], n)
    rows = Linearization(rng.normal(size=n), c, A, rng.integers(c.size + 1) * equalities)
    return rows, root @ root.T + 0.1 * np.eye(n), Region(np.full(n, radius), bounds)


def assert_inside(d, region):
    lower, upper = region.bounds
    slack = 1e-12 * region.width
    assert (abs(d) <= region.width + slack).all()
    assert ((lower - slack <= d) & (d <= upper + slack)).all()


def repair(rows, H, region, backend):
    weights = abs(rows.A).sum(axis=1) + abs(rows.c)
    chain = backend_chain(backend)
    step = exact_step(rows, H, region, weights, chain, 1e-10)
    step = step or relaxed_step(rows, H, region, Restoration(weights), chain, 1e-10)

    def violation(d):
        values = (rows.c + rows.A @ d) / weights
        return np.max(np.r_[0, -values, values[: rows.equalities]])

    return step, violation


@given(seeds, radii, backends)
def test_default_subproblem_always_gives_a_step(seed, radius, backend):
    rows, H, region = random_data(seed, radius, equalities=True, decades=6)
    step, violation = repair(rows, H, region, backend)
    assert_inside(step.d, region)
    assert violation(step.d) <= violation(0 * step.d) + 1e-8 * radius
    assert step.relaxed or violation(step.d) <= 1e-5 * max(radius, violation(0 * step.d))


@given(seeds, backends)
def test_default_multipliers_make_an_interior_step_stationary(seed, backend):
    rows, H, region = random_data(seed, 1e3)
    rows = rows._replace(c=abs(rows.c))
    step, _ = repair(rows, H, region, backend)
    assert not step.relaxed
    assert (step.multipliers >= -1e-9).all()
    assert_allclose(
        rows.g + H @ step.d, step.multipliers @ rows.A + step.bound_multipliers, atol=1e-4
    )


def test_contradictory_rows_are_relaxed_evenly():
    rows = Linearization(np.ones(1), np.array([-1.0, -1.0]), np.array([[1.0], [-1.0]]), 0)
    step, violation = repair(rows, np.eye(1), Region(np.ones(1), None), None)
    assert step.relaxed
    assert violation(step.d) == pytest.approx(0.5)


@given(seeds, radii, backends, st.sampled_from([(1.0, 1.0), (2.0, 0.3)]))
def test_printed_subproblem_has_the_properties_of_lemma_6(seed, radius, backend, gammas):
    rows, H, region = random_data(seed, radius)
    gamma0, gamma_w = gammas
    step = printed_step(rows, H, region, gamma0, gamma_w, backend_chain(backend))
    d, z, small = step.d, step.z, 1e-6 * min(radius, 1.0)
    assert_inside(d, region)
    assert z <= 0
    assert gamma0 * z + 0.5 * d @ H @ d <= small
    assert rows.g @ d <= gamma0 * z + small
    relaxation = np.where(rows.c < 0, -rows.c.min(), 0.0)
    assert (rows.c + relaxation + rows.A @ d >= -gamma_w * z - small).all()
    identity_11 = gamma0 * step.objective_multiplier + gamma_w * step.multipliers.sum()
    assert identity_11 == pytest.approx(gamma0, rel=1e-5)


@given(seeds, moderate_radii)
def test_printed_z_vanishes_exactly_when_the_step_does(seed, radius):
    rows, H, region = random_data(seed, radius)
    step = printed_step(rows, H, region, 1.0, 1.0, backend_chain(None))
    assert (abs(step.z) <= 1e-9 * radius) == (abs(step.d).max() <= 1e-6 * radius)


@given(seeds, moderate_radii)
def test_backends_agree(seed, radius):
    rows, H, region = random_data(seed, radius, equalities=False)
    printed = [printed_step(rows, H, region, 1.0, 1.0, backend_chain(b)) for b in BACKENDS]
    repaired = [repair(rows._replace(c=abs(rows.c)), H, region, b)[0] for b in BACKENDS]
    for first, *others in (printed, repaired):
        for other in others:
            assert_allclose(other.d, first.d, atol=1e-3 * min(radius, 1.0))
    for other in printed[1:]:
        assert other.z == pytest.approx(printed[0].z, abs=1e-6 * radius)
