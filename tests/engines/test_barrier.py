"""The barrier engine, forced onto small and awkward problems, and chosen for large ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from scipy_ftr import ftr
from tests.support import above_tan, area, eq, for_all, ineq, planted, seeds, solve

N = 300
TARGET = np.sin(np.arange(N))


def nearest(constraints=(), bounds=None, x0=None, fun=None, **options):
    """Project `TARGET`, with the derivatives that make the barrier the default."""
    return minimize(
        fun or (lambda x: 0.5 * np.sum((x - TARGET) ** 2)),
        np.zeros(N) if x0 is None else x0,
        jac=lambda x: x - TARGET,
        hess=lambda x: sparse.identity(N),
        bounds=bounds,
        constraints=constraints,
        method=ftr,
        options=options,
    )


@settings(max_examples=40)
@given(seeds)
def test_a_planted_solution_is_found_from_any_start(seed):
    p = planted(seed)
    twice = [eq(p.on_planes), eq(lambda x: -3 * p.on_planes(x))] if len(p.planes) else []
    lb, ub = p.solution - 5, p.solution + 5
    lb[0] = ub[0] = p.solution[0]
    rows = [*twice, ineq(p.in_balls, jac=p.in_balls_jac)]
    res = solve(p.f, 10 * p.start, rows, p.grad, Bounds(lb, ub), barrier=True)
    assert res.success, res.message
    assert_allclose(res.x, p.solution, atol=2e-3)


def test_bounds_are_never_crossed_and_are_met_exactly():
    seen = []

    def watched(x):
        seen.append(abs(x).max())
        return 0.5 * np.sum((x - TARGET) ** 2)

    res = nearest(bounds=Bounds(-0.5, 0.5), x0=np.full(N, 0.5), fun=watched)
    assert res.success, res.message
    assert max(seen) <= 0.5
    is_held = abs(TARGET) > 0.52
    assert (res.x == TARGET.clip(-0.5, 0.5))[is_held].all()
    assert_allclose(res.bound_multipliers, res.x - TARGET, atol=1e-4)


@pytest.mark.parametrize("barrier", [True, False])
def test_multipliers_keep_their_meaning(barrier):
    rows = LinearConstraint(sparse.identity(N), -np.inf, 0.3), LinearConstraint(np.ones(N), -9, -9)
    res = nearest(rows, barrier=barrier)
    assert res.success, res.message
    of_sum, of_limits = res.multipliers[0], res.multipliers[1:]
    assert_allclose(res.jac, of_sum - of_limits, atol=1e-4)
    assert (of_limits >= 0).all()
    assert not of_limits[res.x < 0.29].any()


def test_an_infeasible_problem_gets_its_status():
    res = nearest(LinearConstraint(np.ones(N), 2 * N, np.inf), Bounds(-1, 1))
    assert res.status == 10
    assert 0 in [entry.constraint for entry in res.conflict]


def test_an_unbounded_problem_gets_its_status():
    rising = LinearConstraint(sparse.diags([-1.0, 1.0], [0, 1], (N - 1, N)), 0, np.inf)
    res = minimize(
        lambda x: -x.sum(),
        np.zeros(N),
        jac=lambda x: -np.ones(N),
        hess=lambda x: sparse.csr_array((N, N)),
        constraints=rising,
        method=ftr,
    )
    assert res.status == 11


def test_a_maximum_is_left():
    on_circles = NonlinearConstraint(
        lambda x: x[::2] ** 2 + x[1::2] ** 2,
        1,
        1,
        lambda x: sparse.csr_array((2 * x, np.arange(N), np.arange(0, N + 1, 2))),
        lambda x, v: sparse.diags(2 * v.repeat(2)),
    )
    up = np.tile([0.0, 1.0], N // 2)
    flat = sparse.csr_array((N, N))
    res = minimize(up.dot, up, method=ftr, jac=lambda x: up, hess=flat, constraints=on_circles)
    assert res.success, res.message
    assert res.fun == pytest.approx(-N / 2)


def test_semi_infinite_constraints_are_finished_by_the_sqp():
    res = solve(area, np.zeros(3), for_all(above_tan, (0, 1)), barrier=True)
    assert res.success, res.message
    assert res.fun == pytest.approx(0.6490421, abs=1e-6)


@pytest.mark.parametrize("name", ["rocket", "arm", "oscillator", "chain", "polygon", "grid"])
def test_the_fields_problems_are_solved_as_by_ipopt(name):
    pytest.importorskip("casadi")
    from tests.benchmarks.field import problems

    problem = getattr(problems, name)
    model = problems.built(problem, problems.PROBLEMS[problem][0] // 2)
    (x, is_success), (peer, _) = model.for_ftr()(), model.for_ipopt()()
    (f, violation), best = model.judged(x), model.judged(peer)[0]
    assert is_success
    assert violation <= 1e-6
    assert f <= best + (2e-2 if name == "polygon" else 1e-4) * abs(best)  # it has many minima


def test_steps_keep_pace_with_variables_that_outgrow_their_start():
    targets = np.geomspace(1e2, 1e7, N)
    res = minimize(
        lambda x: np.sum((x - targets) ** 2 / targets),
        np.zeros(N),
        jac=lambda x: 2 * (x - targets) / targets,
        hess=lambda x: sparse.diags(2 / targets),
        bounds=Bounds(0, 5e6),
        method=ftr,
    )
    assert res.success
    assert res.nit < 60
    assert_allclose(res.x, np.minimum(targets, 5e6), rtol=1e-4)


def test_the_rounding_of_a_long_sum_is_no_violation():
    n = 3000
    targets = np.random.default_rng(0).uniform(1e6, 1e8, n)
    total = LinearConstraint(sparse.csr_array(np.ones((1, n))), *[1.1 * targets.sum()] * 2)
    res = minimize(
        lambda x: np.sum((x - targets) ** 2 / targets),
        targets,
        jac=lambda x: 2 * (x - targets) / targets,
        hess=lambda x: sparse.diags(2 / targets),
        constraints=total,
        method=ftr,
    )
    assert res.success
    assert_allclose(res.x, 1.1 * targets, rtol=1e-6)


def test_a_long_chain_gets_past_the_filter_by_steps_that_restore():
    pytest.importorskip("casadi")
    from tests.benchmarks.field import problems

    model = problems.built(problems.chain, 2000)
    x, is_success = model.for_ftr()()
    assert is_success
    assert model.judged(x) == pytest.approx((-1.787538, 0), abs=1e-5)


def test_a_run_that_goes_far_is_soon_called_unbounded():
    first = np.arange(N) == 0
    res = minimize(
        lambda x: np.sum((x - TARGET)[1:] ** 2) - x[0],
        np.zeros(N),
        jac=lambda x: np.where(first, -1, 2 * (x - TARGET)),
        hess=lambda x: sparse.diags(2.0 * ~first),
        bounds=Bounds(0, np.inf),
        method=ftr,
    )
    assert res.status == 11
    assert res.nit < 100


@pytest.mark.parametrize("seed", [0, 2])
def test_a_restoration_that_crawls_ends_as_infeasible(seed):
    totals = np.random.default_rng(seed).uniform(-0.3, 2, N // 2)  # a negative one cannot be met

    def jacobian(x):
        slopes = np.ravel([2 * x[::2], np.exp(x[1::2])], "F")
        return sparse.csr_array((slopes, np.arange(N), np.arange(0, N + 1, 2)))

    rows = NonlinearConstraint(
        lambda x: x[::2] ** 2 + np.exp(x[1::2]),
        totals,
        totals,
        jacobian,
        lambda x, v: sparse.diags(np.ravel([2 * v, np.exp(x[1::2]) * v], "F")),
    )
    assert nearest(rows, Bounds(-30, 30), np.ones(N)).status == 10
