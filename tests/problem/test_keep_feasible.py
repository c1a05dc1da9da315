import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from tests.support import behind_tangents, distance_to, eq, for_all, ineq, seeds, solve


@given(
    seeds, st.booleans(), st.sampled_from(["2-point", "3-point"]), st.sampled_from([1.0, 1e-3, 1e4])
)
def test_the_objective_is_never_called_outside(seed, with_gradient, scheme, unit):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    A, centre = rng.normal(size=(2 * n, n)), 3 * rng.normal(size=n)

    def inside(x):
        assert (A @ x <= unit).all()
        assert x @ x <= unit**2
        return distance_to(centre)(x / unit)

    def limits(keep):
        return [
            LinearConstraint(A, -np.inf, unit, keep_feasible=keep),
            NonlinearConstraint(lambda x: x @ x, -np.inf, unit**2, keep_feasible=keep),
        ]

    jac = (lambda x: 2 * (x / unit - centre) / unit) if with_gradient else None
    res = solve(inside, np.zeros(n), limits(True), jac=jac, finite_diff=scheme)
    free = solve(lambda x: distance_to(centre)(x / unit), np.zeros(n), limits(False), jac=jac)
    assert res.success, res.message
    assert res.fun == pytest.approx(free.fun, abs=1e-5)


def test_a_likelihood_that_raises_outside():
    counts = np.array([40, 25, 1.0])
    res = solve(
        lambda p: -sum(k * math.log(q) for k, q in zip(counts, [*p, 1 - p.sum()], strict=True)),
        [1 / 3, 1 / 3],
        ineq(lambda p: 1 - 1e-9 - p.sum(), keep_feasible=True),
        bounds=[(1e-9, 1)],
    )
    assert res.success
    assert_allclose(res.x, counts[:2] / 66, atol=1e-4)


def test_beside_an_equality_and_a_semi_infinite_constraint():
    def objective(x):
        assert x[2] <= x[0] ** 2
        return distance_to([2, 2, 2, 0])(x)

    constraints = [
        eq(lambda x: x[3] - x[0]),
        for_all(behind_tangents, (0, 2)),
        ineq(lambda x: x[0] ** 2 - x[2], keep_feasible=True),
    ]
    res = solve(objective, [0.5, 0, 0, 9], constraints)
    constraints[2] = ineq(constraints[2]["fun"])
    assert res.success
    assert res.fun == pytest.approx(solve(distance_to([2, 2, 2, 0]), res.x, constraints).fun)


def test_only_the_rows_that_ask_for_it_are_kept():
    def objective(x):
        assert x[0] <= 1
        return distance_to(2)(x)

    res = solve(objective, [0, 5], LinearConstraint(np.eye(2), -np.inf, 1, [True, False]))
    assert_allclose(res.x, 1)


def test_a_start_outside_warns_and_goes_on():
    with pytest.warns(OptimizeWarning, match="x0 violates constraint 0") as caught:
        res = solve(distance_to(2), [3, 3], LinearConstraint([1, 1], -np.inf, 2, True))
    assert caught[0].filename.endswith("support.py")
    assert_allclose(res.x, 1)


@pytest.mark.parametrize("form", [ineq, lambda fun, jac: NonlinearConstraint(fun, 0, np.inf, jac)])
def test_a_constraint_that_returns_its_jacobian_is_called_once_a_point(form):
    points = []

    def disc(x):
        points.append(tuple(x))
        return 1 - x @ x, -2 * x

    res = solve(np.sum, [0.1, 0.2], form(disc, jac=True), jac=np.ones_like)
    assert res.fun == pytest.approx(-(2**0.5))
    assert len(points) == len(set(points))


def test_lengths_are_measured_from_just_inside_a_kept_limit():
    rng, calls = np.random.default_rng(0), 0
    for _ in range(10):
        units, centre = 10 ** rng.uniform(-6, 6, 3), rng.uniform(1, 2, 3)
        total = LinearConstraint(1 / units, ub=1, keep_feasible=True)
        start = (1 - 1e-12) * units / 3
        res = solve(lambda x, u=units, c=centre: np.sum((x / u - c) ** 2), start, total)
        assert res.success, res.message
        assert res.fun == pytest.approx((centre.sum() - 1) ** 2 / 3, abs=1e-5)
        calls += res.nfev
    assert calls < 550
