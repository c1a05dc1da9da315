"""What a program written for SLSQP relies on."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    basinhopping,
    differential_evolution,
    dual_annealing,
    minimize,
    rosen,
    rosen_der,
)

from scipy_ftr import ftr
from tests.support import behind_tangents, distance_to, eq, for_all, ineq, solve

SCIPY = tuple(map(int, scipy.__version__.split(".")[:2]))
to_two = distance_to([2, 2])
below_one = ineq(lambda x: 1 - x)


@pytest.mark.parametrize("dtype", [int, bool, np.uint8, np.float32, object])
def test_forms_of_x0(dtype):
    res = solve(to_two, np.array([0, 1], dtype))
    assert res.x.dtype == np.float64
    assert_allclose(res.x, 2, atol=1e-6)


@pytest.mark.parametrize(
    "bounds",
    [
        Bounds(-1, 1),
        [(None, 1)],
        np.array([[np.nan, 1], [-np.inf, 1]]),
        [(np.array([0]), np.array([1])), (None, 1)],
        zip([0, 0], [1, 1], strict=True),
    ],
)
def test_forms_of_bounds(bounds):
    assert_array_equal(solve(to_two, [5, 0], bounds=bounds).x, 1)


@pytest.mark.parametrize(
    "constraints",
    [
        below_one,
        (each for each in [below_one]),
        np.array([below_one], object),
        {"type": "InEq", "fun": lambda x, a: list(a - x), "args": [1], "jac": None, "note": ""},
        ineq(lambda x: (1 - x)[:, None], jac=lambda x: -np.eye(2, dtype=int)),
        [ineq(lambda x: 1 - x[0], jac=lambda x: [-1, 0]), ineq(lambda x: []), below_one],
        [ineq(lambda x: np.inf), below_one],
        LinearConstraint(sparse.eye(2), -np.inf, 1),
        NonlinearConstraint(lambda x: x, [1, -5], 1, jac=lambda x: sparse.eye(2).tocsr()),
        NonlinearConstraint(lambda x: np.append(x, 0), -np.inf, [1, 1, np.inf], jac="3-point"),
    ],
)
def test_forms_of_constraints(constraints):
    res = solve(to_two, [0, 0], constraints)
    assert res.success
    assert_allclose(res.x, 1)


@pytest.mark.parametrize(
    "shape",
    [list, np.float32, lambda g: g[None], lambda g: np.repeat(g, 2)[::2], lambda g: np.r_[g, 9]],
)
def test_forms_of_gradient(shape):
    res = solve(lambda x: [[to_two(x)]], [0, 1], None, jac=lambda x: shape(2 * (x - 2)))
    assert isinstance(res.fun, float)
    assert_allclose(res.x, 2, atol=1e-6)


@pytest.mark.parametrize("call", [partial(minimize, method=ftr), ftr], ids=["minimize", "direct"])
def test_args_and_jac_true_cost_one_call_a_point(call):
    seen = []

    def both(x, centre):
        seen.append(x.copy())
        return distance_to(centre)(x), 2 * (x - centre)

    res = call(both, [0.0, 0.5], args=[2, 3], jac=True, constraints=ineq(lambda x: 1 - x @ x))
    assert_allclose(res.x, np.array([2, 3]) / 13**0.5, atol=1e-6)
    assert len(seen) == res.nfev


def test_fields_and_counts():
    calls = []
    res = solve(lambda x: calls.append(1) or rosen(x), [-1.2, 1])
    assert isinstance(res, OptimizeResult)
    assert res.success is True
    assert (type(res.status), res.status) == (int, 0)
    assert res.message == "Optimization terminated successfully"
    assert res.fun == rosen(res.x)
    assert res.nfev == len(calls) > 2 * res.njev > res.nit
    assert_allclose(res.jac, rosen_der(res.x), atol=1e-4)
    assert res.multipliers.shape == (0,)
    assert res.semi_infinite == []


def test_multipliers_come_in_slsqps_order_and_sign():
    constraints = [
        NonlinearConstraint(lambda x: x[:2], [1, -9], [1, 2]),
        ineq(lambda x: x[2] - 7),
        LinearConstraint(np.eye(6)[3:5], [9, -1], [20, 0]),
        eq(lambda x: x[5] - 11),
    ]
    res = solve(lambda x: 0.5 * distance_to(5)(x), np.zeros(6), constraints)
    assert_allclose(res.multipliers, [-4, 6, 2, 4, 0, 0, 5, 0, 3], atol=1e-5)


def test_tol_is_ftol_unless_that_is_given():
    run = partial(minimize, rosen, [-1.2, 1], jac=rosen_der, method=ftr)
    assert run(tol=0.1).nit == run(options={"ftol": 0.1}).nit < run().nit
    assert run(tol=0.1, options={"ftol": 1e-6}).nit == run().nit


@pytest.mark.parametrize("ftol", [1e-12, 1e-20, 0])
@pytest.mark.parametrize("jac", [rosen_der, None])
def test_a_very_tight_ftol_is_no_failure(ftol, jac):
    inside = ineq(lambda x: 1.5 - x @ x)
    res = solve(lambda x: rosen(x) + 1, [-1.2, 1], inside, jac, ftol=ftol)
    assert res.success
    assert res.fun == pytest.approx(1.00861565, abs=1e-8)


@pytest.mark.parametrize("maxiter", [0, 1, 4.0])
def test_maxiter(maxiter):
    res = solve(rosen, [-1.2, 1], maxiter=maxiter)
    assert (res.status, res.nit) == (9, maxiter)
    assert res.message.startswith("Iteration limit reached")
    assert maxiter or list(res.x) == [-1.2, 1]


def test_eps_is_an_absolute_step_reversed_at_an_upper_bound():
    seen = []
    solve(lambda x: seen.append(x) or to_two(x), [50, 1], bounds=[(0, 99), (0, 1)], eps=[0.1, 0.2])
    assert_allclose(seen[1:3], [[50.1, 1], [50, 0.8]])


@pytest.mark.parametrize(("scheme", "error"), [("2-point", 1e-6), ("3-point", 1e-9), ("cs", 1e-14)])
def test_difference_schemes(scheme, error):
    res = solve(lambda x: np.exp(x).sum(), [0.3, 1], finite_diff=scheme, maxiter=0)
    assert_allclose(res.jac, np.exp(res.x), rtol=error)
    disc = [for_all(behind_tangents, (0, 2)), ineq(lambda x: 0.6 - x[0])]
    assert_allclose(ftr(to_two, [0, 0], jac=scheme, constraints=disc).x, [0.6, 0.8], atol=1e-6)


def test_callbacks_of_both_styles():
    points, records = [], []
    res = solve(rosen, [-1.2, 1], callback=points.append)
    solve(
        rosen, [-1.2, 1], callback=lambda intermediate_result: records.append(intermediate_result)
    )
    assert len(points) == res.nit
    assert_array_equal(points, [record.x for record in records])
    assert [record.fun for record in records] == [rosen(x) for x in points]


def test_stop_iteration():
    seen = []

    def stop_at_third(x):
        seen.append(x)
        if len(seen) == 3:
            raise StopIteration

    res = solve(rosen, [-1.2, 1], callback=stop_at_third)
    assert (res.status, res.success, res.nit) == (99, False, 3)
    assert res.message == "`callback` raised `StopIteration`."
    assert_array_equal(res.x, seen[-1])


@pytest.mark.parametrize(
    ("options", "summary", "table"),
    [
        ({}, 0, 0),
        ({"iprint": 2}, 0, 0),
        ({"disp": 2}, 1, 0),
        ({"disp": True, "iprint": 0}, 0, 0),
        ({"disp": True, "iprint": 2}, 1, 1),
    ],
)
def test_disp_and_iprint(capfd, options, summary, table):
    res = solve(to_two, [0, 0], below_one, **options)
    out, err = capfd.readouterr()
    assert len(out.splitlines()) == 5 * summary + (1 + res.nit) * table
    assert ("Optimization terminated successfully    (Exit mode 0)" in out) == summary
    assert not err


@pytest.mark.parametrize("jac", [None, lambda x: 2 * (x - 2)])
def test_fixed_variables(jac):
    def objective(x):
        assert x[0] == 5
        return to_two(x)

    res = solve(objective, [0, 0], jac=jac, bounds=[(5, 5), (None, None)])
    assert_allclose(res.x, [5, 2], atol=1e-6)
    assert_array_equal(res.jac[0], 6 if jac else np.nan)


@pytest.mark.parametrize(
    ("constraints", "success", "ending"),
    [
        ((), True, "bounds."),
        (for_all(lambda x, w: x[0] - w, (0, 1)), True, "satisfy the constraints."),
        (for_all(lambda x, w: x[0] - w, (0, 3)), False, "(Maximum violation: 2.0)."),
    ],
)
def test_all_variables_fixed(constraints, success, ending):
    res = solve(to_two, [0, 0], constraints, bounds=[(1, 1)])
    assert (res.success, res.nfev, res.fun) == (success, 1, 2)
    assert res.message.endswith(ending)


@pytest.mark.parametrize(
    ("given", "category", "words"),
    [
        ({"options": {"a": 1, "b": None}}, OptimizeWarning, "Unknown solver options: a, b"),
        ({"options": {"gamma_w": 1}}, OptimizeWarning, "Only variant='paper'"),
        ({"hess": 2}, RuntimeWarning, "ignores hess"),
        ({"constraints": NonlinearConstraint(sum, 0, 1, hess=2)}, OptimizeWarning, "hess"),
        ({"constraints": LinearConstraint([1, 1], 1, 1, True)}, OptimizeWarning, "keep_feasible"),
    ],
)
def test_what_is_ignored_is_warned_of_at_the_callers_line(given, category, words):
    with pytest.warns(category, match=words) as caught:
        assert minimize(to_two, [0, 0], method=ftr, **given).success
    assert [warning.filename for warning in caught] == [__file__]


def test_the_callers_data_is_safe_from_ftr_and_ftr_from_the_callers_functions():
    buffer = np.zeros(2)

    def spoiling(fun):
        def spoil(*arrays):
            value = fun(*arrays)
            for array in arrays:
                array *= np.nan
            return value

        return spoil

    def reusing(x):
        buffer[:] = 5 - x
        return buffer

    x0, bounds = np.array([3.0, 0.0]), Bounds(-1, 2)
    constraints = [for_all(spoiling(behind_tangents), [0, 2]), ineq(spoiling(reusing))]
    before = copy.deepcopy((x0.tolist(), repr(bounds), constraints))
    res = solve(spoiling(to_two), x0, constraints, bounds=bounds, callback=spoiling(sum))
    assert_allclose(res.x, 0.5**0.5, atol=1e-6)
    assert (x0.tolist(), repr(bounds), constraints) == before


@pytest.mark.parametrize("failing_call", range(12))
@pytest.mark.parametrize("role", ["objective", "finite", "semi-infinite"])
def test_an_exception_in_any_call_reaches_the_user(role, failing_call):
    calls = iter(range(10**6))

    def fragile(name, fun):
        def call(*args):
            if name == role and next(calls) == failing_call:
                raise RuntimeError("mine")
            return fun(*args)

        return call

    constraints = [
        ineq(fragile("finite", lambda x: 9 - x @ x)),
        for_all(fragile("semi-infinite", behind_tangents), (0, 2)),
    ]
    with pytest.raises(RuntimeError, match="mine"):
        solve(fragile("objective", rosen), [0, 0], constraints)


def test_numpys_error_settings_hold_in_the_users_code_only():
    with np.errstate(all="raise"):
        assert solve(to_two, [0, 0], for_all(behind_tangents, (0, 2))).success
        with pytest.raises(FloatingPointError):
            solve(to_two, [0, 0], for_all(lambda x, w: 1 / w, (0, 1)))


def test_runs_in_threads_match_runs_in_turn():
    def project(k):
        return solve(distance_to([2, k]), [0, 0], for_all(behind_tangents, (0, 2))).x

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(project, range(8))), list(map(project, range(8))))


def test_results_pickle_and_print():
    res = solve(to_two, [0, 0], for_all(behind_tangents, (0, 2)), keep_history=True)
    back = pickle.loads(pickle.dumps(res))
    np.testing.assert_equal(back, res)
    assert len(repr(res).splitlines()) < 30
    assert_array_equal(back.history[-1].x, res.x)


def two_wells(x):
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + (x[1] - x[0]) ** 2


def test_inside_basinhopping():
    local = {"method": ftr, "constraints": ineq(lambda x: x[1] + 0.9)}
    res = basinhopping(two_wells, [1, 1], niter=15, stepsize=2, minimizer_kwargs=local, seed=0)
    assert res.x[0] < -0.9
    assert res.x[1] == pytest.approx(-0.9)


def test_inside_dual_annealing():
    box = [(-2, 2)] * 2
    res = dual_annealing(
        two_wells, box, maxiter=20, minimizer_kwargs={"method": ftr, "bounds": box}, seed=0
    )
    assert_allclose(res.x, -1.035579, atol=1e-5)


@pytest.mark.skipif(SCIPY < (1, 17), reason="older releases ignore a callable polish")
@pytest.mark.parametrize("polish", [ftr, partial(minimize, method=ftr)])
def test_as_the_polish_of_differential_evolution(polish):
    floor = LinearConstraint([0, 1], -0.9, np.inf)
    res = differential_evolution(two_wells, [(-2, 2)] * 2, constraints=floor, polish=polish, seed=0)
    assert res.x[1] == pytest.approx(-0.9, abs=1e-9)


def test_ftr_does_not_pose_as_a_string():
    assert not hasattr(ftr, "lower")
