"""Entropies, which have no value on their bounds and a vast curvature beside them."""

import numpy as np
import pytest

from tests.support import eq, solve

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def assert_finds_gibbs(start, decay, has_jac):
    """The most entropy for a given mean is that of a geometric distribution."""
    levels = np.arange(start.size)
    best = np.exp(-decay * levels) / np.exp(-decay * levels).sum()
    res = solve(
        lambda p: p @ np.log(p),
        start / start.sum(),
        eq(lambda p: [p.sum() - 1, (p - best) @ levels]),
        (lambda p: np.log(p) + 1) if has_jac else None,
        [(0, 1)] * start.size,
    )
    assert res.success, res.message
    assert res.fun == pytest.approx(best @ np.log(best), abs=1e-5)


@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize("n", [12, 25, 40])
def test_steps_stop_short_of_a_bound_that_has_no_value(n, has_jac):
    assert_finds_gibbs(np.ones(n), 7 / n, has_jac)


@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize("trace", [1e-10, 1e-12, 1e-15, 1e-30])
@pytest.mark.parametrize("decay", [0.0, 0.3])
def test_variables_that_start_as_traces_are_let_grow(decay, trace, has_jac):
    assert_finds_gibbs(np.array([1, trace, 1, trace, trace, 1, trace, 1]), decay, has_jac)
