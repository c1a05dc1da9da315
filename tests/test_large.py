"""The sparse path, from the user's side."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, minimize
from scipy.sparse.linalg import spsolve

from scipy_ftr import ftr, minimax
from tests.benchmarks.large.judge import RIGHT, gap
from tests.benchmarks.large.problems import PROBLEMS, banded
from tests.benchmarks.large.solvers import arguments
from tests.support import behind_tangents, eq, for_all, ineq, planted, seeds, solve

STRING_ON_FLOOR = 4 * 2**0.5 / 3 - 4  # the energy of the continuous one


def stiffness(n):
    return (n + 1) * banded([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))


def string(n):
    """A loaded string that sags onto a floor."""
    K, load = stiffness(n), np.full(n, 8 / (n + 1))
    return {
        "fun": lambda x: x @ (K @ x) / 2 + load @ x,
        "jac": lambda x: K @ x + load,
        "x0": np.zeros(n),
        "bounds": Bounds(-0.5, np.inf),
    }


def assert_on_floor(res, within=1e-5):
    assert res.success, res.message
    assert res.fun == pytest.approx(STRING_ON_FLOOR, rel=within)


def broyden(x):
    padded = np.r_[0, x, 0]
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


@pytest.mark.parametrize("with_hessians", [True, False])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_benchmarks_problems_take_few_iterations(name, with_hessians):
    res = minimize(**arguments(PROBLEMS[name](1000), with_hessians))
    assert res.success, res.message
    assert gap(name, 1000, res.x) <= RIGHT
    assert res.nit <= 30
    assert res.njev <= 250


@pytest.mark.parametrize(
    ("name", "with_hessians"), [("beam", True), ("chain", False), ("spline_sip", False)]
)
def test_no_square_matrix_is_formed(name, with_hessians):
    n = 4000
    given = arguments(PROBLEMS[name](n), with_hessians)
    tracemalloc.start()
    try:
        res = minimize(**given, options={"check_derivatives": name != "spline_sip"})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert res.success, res.message
    assert peak < 8 * n * n / 4


@pytest.mark.parametrize("name", ["control", "beam", "spline"])
def test_both_paths_agree(name):
    given = arguments(PROBLEMS[name](120), True)
    dense, thin = (minimize(**given, options={"sparse": path}) for path in (False, True))
    assert (dense.success, thin.success) == (True, True)
    assert dense.fun == pytest.approx(thin.fun, rel=1e-7)
    assert_allclose(dense.x, thin.x, atol=1e-3)


@settings(max_examples=15)
@given(seeds)
def test_the_sparse_path_solves_small_problems_with_repeated_equalities(seed):
    p = planted(seed)
    constraints = [eq(p.on_planes), eq(lambda x: 3 * p.on_planes(x)), ineq(p.in_balls)]
    res = solve(p.f, p.start, constraints, p.grad, sparse=True)
    assert res.success, res.message
    assert_allclose(res.x, p.solution, atol=1e-3)


def test_a_transport_problem_with_its_redundant_marginal():
    k, rng = 20, np.random.default_rng(0)
    cost, supply = rng.uniform(1, 99, k * k), rng.uniform(100, 900, k)
    ones, each = np.ones((1, k)), sparse.identity(k)
    A = sparse.vstack([sparse.kron(each, ones), sparse.kron(ones, each)])
    totals = np.r_[supply, supply[::-1]]
    balance = LinearConstraint(A, totals, totals)
    res = solve(lambda x: cost @ x, np.zeros(k * k), balance, lambda x: cost, Bounds(0, np.inf))
    assert res.success
    assert res.fun == pytest.approx(linprog(cost, A_eq=A, b_eq=totals).fun, rel=1e-8)


def test_dependent_equalities_whose_linearisations_conflict():
    def circles(x):
        return np.r_[x**2 - 4, x**4 - 16]

    def jac(x):
        return sparse.vstack([sparse.diags(2 * x), sparse.diags(4 * x**3)])

    both = NonlinearConstraint(circles, 0, 0, jac)
    res = solve(np.sum, np.linspace(0.5, 5, 150), both, np.ones_like)
    assert res.success, res.message
    assert_allclose(res.x, 2)


def test_an_infeasible_problem_is_called_so():
    n = 300
    rising = LinearConstraint(banded([-1.0, 1.0], [0, 1], (n - 1, n)), 0.01, np.inf)
    res = solve(lambda x: x @ x, np.zeros(n), rising, lambda x: 2 * x, Bounds(0, 1))
    assert res.status == 10


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_a_known_sparsity_takes_a_few_calls_for_each_jacobian(scheme):
    n, calls = 2000, []

    def counted(x):
        calls.append(None)
        return broyden(x)

    roots = NonlinearConstraint(counted, 0, 0, finite_diff_jac_sparsity=stiffness(n))
    res = solve(lambda x: x @ x, -np.ones(n), roots, lambda x: 2 * x, finite_diff=scheme)
    assert res.success, res.message
    assert abs(broyden(res.x)).max() <= 1e-8
    assert len(calls) < n / 2


def test_a_jacobian_with_no_known_sparsity_is_differenced_in_batches():
    n = 1600
    res = solve(lambda x: x @ x, -np.ones(n), eq(broyden), lambda x: 2 * x)
    assert res.success, res.message
    assert abs(broyden(res.x)).max() <= 1e-8


def test_a_sparse_jacobian_with_an_infinite_entry_is_mended():
    roots = NonlinearConstraint(np.sqrt, 1, np.inf, lambda x: sparse.diags(0.5 / np.sqrt(x)))
    res = solve(np.sum, np.zeros(200), roots, np.ones_like, Bounds(0, np.inf))
    assert res.success, res.message
    assert_allclose(res.x, 1)


def test_fixed_variables_with_sparse_derivatives():
    n = 400
    lb, ub = np.full(n, -0.5), np.full(n, np.inf)
    lb[n // 2] = ub[n // 2] = -0.5
    res = ftr(**string(n) | {"bounds": Bounds(lb, ub)}, hess=lambda x: stiffness(n))
    assert_on_floor(res)
    assert res.x[n // 2] == -0.5


def test_products_with_a_sparse_hessian_are_few():
    n = 3000
    K = stiffness(n)
    res = ftr(**string(n), hessp=lambda x, p: K @ p)
    assert_on_floor(res)
    assert 0 < res.nhev < 100


@pytest.mark.parametrize(
    "spoil", [lambda K: 1e5 * K, lambda K: 0 * K, lambda K: -K, sparse.triu], ids=range(4)
)
def test_a_wrong_sparse_hessian_is_replaced_by_an_estimate(spoil):
    n = 1500
    res = ftr(**string(n), hess=lambda x: spoil(stiffness(n)))
    assert_on_floor(res)
    assert res.nit <= 30


def test_a_long_run_without_a_gradient_gets_an_estimate():
    res = ftr(**string(200) | {"jac": None})
    assert_on_floor(res, 1e-4)
    assert res.nit <= 40


def test_a_full_hessian_in_many_variables_gets_a_limited_memory():
    n, rng = 1500, np.random.default_rng(0)
    factors, own, gain = rng.normal(0, 0.02, (4, n)), rng.uniform(1, 5, n), rng.normal(size=n)
    res = solve(
        lambda x: (np.sum((factors @ x) ** 2) + own @ x**2) / 2 - gain @ x,
        np.zeros(n),
        LinearConstraint(np.ones(n), 0, 0),
        lambda x: factors.T @ (factors @ x) + own * x - gain,
    )
    edge = sparse.csr_array(np.vstack([factors, np.ones(n)]))
    system = sparse.bmat([[banded(own), edge.T], [edge, banded(np.r_[-np.ones(4), 0])]], "csc")
    assert res.success, res.message
    assert_allclose(res.x, spsolve(system, np.r_[gain, np.zeros(5)])[:n], atol=1e-4)


def test_one_downward_direction_among_thousands_is_found():
    signs = np.where(np.arange(2000) == 777, -1.0, 1.0)
    res = solve(
        lambda x: signs @ x**2 + np.sum(x**4), 0 * signs, (), lambda x: 2 * signs * x + 4 * x**3
    )
    assert res.success
    assert res.fun == pytest.approx(-0.25)


def test_minimax_takes_a_sparse_linear_constraint():
    ordered = LinearConstraint(sparse.csr_array([[1.0, -1.0]]), 0, np.inf)
    res = minimax(
        lambda x, w: w - x[0] - x[1] * w, [0, 0], (0, 1), absolute=True, constraints=ordered
    )
    assert res.fun == pytest.approx(1 / 3)


def test_check_derivatives_names_a_wrong_entry_of_a_large_jacobian():
    n = 3000

    def jac(x):
        return banded(
            [-np.ones(n - 1), 3 - 4 * x + (np.arange(n) == 1234), -2.0], [-1, 0, 1], (n, n)
        )

    roots = NonlinearConstraint(broyden, 0, 0, jac)
    with pytest.raises(ValueError, match=r"entry 1234 of constraint 0 .* x\[1234\] is given as 8"):
        solve(lambda x: x @ x, -np.ones(n), roots, lambda x: 2 * x, check_derivatives=True)


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"sparse": "yes"}, ValueError, "True or False"),
        ({"sparse": True, "variant": "paper"}, ValueError, "only dense"),
        ({"sparse": True, "qp_solver": "daqp"}, ValueError, "only dense"),
        ({"constraints": ineq(np.cumsum), "x0": np.ones(10**6)}, MemoryError, "constraint 0"),
        (
            {"constraints": NonlinearConstraint(np.sin, 0, 1, finite_diff_jac_sparsity=[[1]])},
            ValueError,
            "a column for each of the 2",
        ),
        (
            {"constraints": NonlinearConstraint(np.sin, 0, 1, finite_diff_jac_sparsity=[1, 1])},
            ValueError,
            "one for each of the 2 values",
        ),
    ],
)
def test_bad_input(given, error, words):
    with pytest.raises(error, match=words):
        ftr(**{"fun": np.sum, "jac": np.ones_like, "x0": np.ones(2)} | given)


@pytest.mark.parametrize(("floor", "has_hess"), [(1e-300, True), (1e-12, True), (1e-12, False)])
def test_an_entropy_whose_solution_reaches_down_to_its_pole(floor, has_hess):
    energies = np.linspace(0, 30, 1000)
    res = ftr(
        lambda p: p @ (energies + np.log(p)),
        np.full(1000, 1e-3),
        jac=lambda p: energies + 1 + np.log(p),
        hess=(lambda p: banded(1 / p)) if has_hess else None,
        bounds=Bounds(floor, 1),
        constraints=LinearConstraint(np.ones(1000), 1, 1),
    )
    assert res.success, res.message
    assert res.fun == pytest.approx(-np.log(np.exp(-energies).sum()), abs=1e-6)


@pytest.mark.parametrize("padding", [None, 0, 1e8])
def test_a_beam_in_si_units_is_solved_and_a_padded_hessian_feigns_nothing(padding):
    n, h, rigidity = 500, 0.02, 2e7
    bending, load = banded([1.0, -2.0, 1.0], [-2, -1, 0], (n, n)) / h**2, np.full(n, 1e3 * h)
    K, moments = rigidity * h * bending.T @ bending, h * load.cumsum().cumsum()
    res = ftr(
        lambda u: rigidity * h * np.sum((bending @ u) ** 2) / 2 - load @ u,
        np.zeros(n),
        jac=lambda u: rigidity * h * ((bending @ u) @ bending) - load,
        hess=None if padding is None else K + padding * sparse.identity(n),
        maxiter=40,
    )
    assert res.success or padding
    least = -h * moments @ moments / (2 * rigidity)
    assert not res.success or res.fun == pytest.approx(least, rel=1e-6)


def test_check_derivatives_lets_a_right_gradient_in_tiny_units_through():
    noise = np.random.default_rng(0).exponential(1e-9, 500)
    given = {"jac": lambda p: -1 / (noise + p), "bounds": Bounds(0, 1), "check_derivatives": True}
    assert ftr(lambda p: -np.log1p(p / noise).sum(), 0 * noise, maxiter=1, **given).nit == 1


@pytest.mark.parametrize("seed", range(6))
def test_a_shortened_step_keeps_the_rows_of_its_own_model(seed):
    aim = np.random.default_rng(seed).uniform(1, 3, 4)
    disc = for_all(behind_tangents, (0, 3))
    res = solve(lambda x: np.sum(np.cosh(2 * (x - aim))), np.zeros(4), disc, sparse=True)
    assert res.success
    assert np.hypot(*res.x[:2]) == pytest.approx(1, abs=1e-6)
