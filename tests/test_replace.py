"""`replace_slsqp`: every road to SLSQP leads to ftr inside the block, and none outside it."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose, assert_equal
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    _minimize,
    _slsqp_py,
    basinhopping,
    differential_evolution,
    dual_annealing,
    fmin_slsqp,
    minimize,
    rosen,
    rosen_der,
    shgo,
)

from scipy_ftr import ftr, replace_slsqp

HALF_PLANE = {"type": "ineq", "fun": lambda x: 1 - x[0] - x[1]}
FIXED_LAST = [(None, None), (None, None), (0.5, 0.5)]
ORIGINAL = _slsqp_py._minimize_slsqp


def faint(x, centre=(1, 2)):
    """Least at (0, 1) on the half plane. Its units are so small that SLSQP stops at x0."""
    return 1e-9 * np.sum((x - centre) ** 2)


def library(fun=rosen, x0=(-1.2, 1.0), **given):
    return minimize(fun, x0, method="SLSQP", **given)


def is_replaced():
    return "maxcv" in library(options={"maxiter": 1})


@pytest.fixture(autouse=True)
def slsqp_is_back_after_each_test():
    yield
    assert _minimize._minimize_slsqp is _slsqp_py._minimize_slsqp is ORIGINAL


@pytest.mark.parametrize("method", ["SLSQP", "slsqp", None])
def test_minimize(method):
    def solve(method):
        return minimize(faint, [0, 0], method=method, constraints=HALF_PLANE)

    with replace_slsqp():
        inside = solve(method)
    assert_allclose(inside.x, [0, 1], atol=1e-4)
    assert_equal(dict(inside), dict(solve(ftr)))
    assert_allclose(solve(method).x, [0, 0], atol=1e-4)


def test_other_methods_are_left_alone():
    with replace_slsqp():
        assert "hess_inv" in minimize(rosen, [0, 0], bounds=[(0, 2)] * 2)


def test_constraint_objects_args_and_jac_true():
    def both(x, centre):
        return faint(x, centre), 2e-9 * (x - centre)

    line, disc = LinearConstraint([1, 1], 1, 1), NonlinearConstraint(lambda x: x @ x, 0.1, 4)
    with replace_slsqp():
        res = library(both, [1, 0], args=([1, 2],), jac=True, constraints=[line, disc])
    assert res.success
    assert_allclose(res.x, [0, 1], atol=1e-4)


@pytest.mark.parametrize("bounds", [(), [], [(-5, 5)] * 2, np.array([[-5, 5]] * 2)])
def test_fmin_slsqp(bounds):
    given = {"ieqcons": [lambda x, _: 1 - x.sum()], "args": [(1, 2)], "bounds": bounds}
    with replace_slsqp():
        x, f, nit, status, message = fmin_slsqp(faint, [[0, 0]], iprint=0, full_output=1, **given)
    assert_allclose(x, [0, 1], atol=1e-4)
    assert (f, nit > 0, status) == (faint(x), True, 0)
    assert message == "Optimization terminated successfully"


def test_fmin_slsqp_with_derivatives_prints_its_summary(capsys):
    line = {"f_eqcons": lambda x: [x[0] - x[1]], "fprime_eqcons": lambda x: [[1, -1]]}
    with replace_slsqp():
        x = fmin_slsqp(rosen, [2.0, 3.0], fprime=rosen_der, **line)
    assert_allclose(x, [1, 1], atol=1e-4)
    assert "(Exit mode 0)" in capsys.readouterr().out


def test_fmin_slsqp_keeps_a_step_only_if_it_was_chosen():
    def points(solve, **options):
        seen = []
        solve(lambda x: seen.append(x) or rosen(x), [300.0, 200.0], iprint=0, **options)
        return seen[:3]

    with replace_slsqp(maxiter=1):
        assert_equal(points(fmin_slsqp), points(ftr, maxiter=1))
        assert_equal(points(fmin_slsqp, epsilon=0.25), points(ftr, eps=0.25, maxiter=1))


def test_shgo():
    with replace_slsqp():
        res = shgo(lambda x: 1e-6 * faint(x), [(-3, 4)] * 2, constraints=HALF_PLANE, n=16)
    assert_allclose(res.x, [0, 1], atol=1e-4)


def test_basinhopping():
    local = {"method": "SLSQP", "constraints": HALF_PLANE}
    with replace_slsqp():
        res = basinhopping(faint, [0, 0], niter=1, minimizer_kwargs=local)
    assert_allclose(res.x, [0, 1], atol=1e-4)


def test_global_solvers_that_take_ftr_as_it_is():
    box = [(-3, 4)] * 2
    local = {"minimizer_kwargs": {"method": ftr, "bounds": box}, "seed": 0}
    assert_allclose(basinhopping(faint, [0, 0], niter=1, **local).x, [1, 2], atol=1e-4)
    assert_allclose(dual_annealing(faint, box, maxiter=1, **local).x, [1, 2], atol=1e-4)
    if np.lib.NumpyVersion(scipy.__version__) >= "1.17.0":
        res = differential_evolution(faint, box, maxiter=1, polish=ftr, seed=0)
        assert_allclose(res.x, [1, 2], atol=1e-4)


@pytest.mark.parametrize("bounds", [None, FIXED_LAST])
def test_callback_of_x(bounds):
    seen = []
    with replace_slsqp():
        res = library(x0=[0, 0, 0.5], bounds=bounds, callback=lambda x: seen.append(x))
    assert len(seen) == res.nit
    assert_equal(seen[-1], res.x)


def test_callback_of_a_result():
    seen = []
    with replace_slsqp():
        res = library(callback=lambda intermediate_result: seen.append(intermediate_result))
    assert [record.nit for record in seen] == list(range(1, res.nit + 1))
    assert seen[-1].fun == res.fun


def stop_at_x(x):
    raise StopIteration


def stop_at_result(intermediate_result):
    raise StopIteration


@pytest.mark.parametrize("stop", [stop_at_x, stop_at_result])
def test_callback_stops_the_run(stop):
    with replace_slsqp():
        res = library(callback=stop)
        *_, nit, status, _ = fmin_slsqp(rosen, [-1.2, 1], callback=stop, iprint=0, full_output=1)
    assert (res.status, res.nit, res.success) == (status, nit, False) == (99, 1, False)


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_string_jac_is_honoured_and_eps_ignored_beside_it(scheme):
    with replace_slsqp():
        res = library(jac=scheme, options={"eps": 0.1})
    assert_equal(dict(res), dict(ftr(rosen, [-1.2, 1.0], finite_diff=scheme)))


@pytest.mark.parametrize("jac", [None, rosen_der])
def test_fixed_variables(jac):
    with replace_slsqp():
        res = library(x0=[0, 0, 0], jac=jac, bounds=FIXED_LAST)
    direct = ftr(rosen, [0, 0, 0], jac=jac, bounds=FIXED_LAST)
    assert_equal([res.x, res.jac], [direct.x, direct.jac])
    assert res.success


def test_semi_infinite_dict_with_a_fixed_variable():
    above = {"type": "ineq", "fun": lambda x, w: x[0] + x[2] - np.sin(w), "interval": (0, 3)}
    given = {"x0": [2, 2, 2], "bounds": FIXED_LAST}
    with replace_slsqp():
        res = library(lambda x: x[0] + x[1] ** 2, constraints=above, **given)
        assert_allclose(res.x, [0.5, 0, 0.5], atol=1e-4)
        moving = above | {"interval": lambda x: (0, 2 * x[2])}
        res = library(lambda x: x[0] + x[1] ** 2, constraints=moving, **given)
        assert res.x[0] == pytest.approx(np.sin(1) - 0.5)


def test_history_and_proofs_see_the_fixed_variables():
    above = {"type": "ineq", "fun": lambda x, w: x[0] + x[2] - np.sin(w), "interval": (0, 3)}
    seen, given = [], {"x0": [2, 2, 2], "bounds": FIXED_LAST, "constraints": above}
    with replace_slsqp(keep_history=True, certify=True):
        res = library(lambda x: x[0] + x[1] ** 2, callback=lambda x: seen.append(x), **given)
    assert res.semi_infinite[0].certificate.verdict == "proved"
    assert_equal([res.history[-1].x, seen[-1]], [res.x, res.x])


def test_each_block_lists_the_solves_inside_it():
    with replace_slsqp() as outer:
        first = library()
        with replace_slsqp(maxiter=1) as inner:
            library()
    assert [each.status for each in outer] == [0, 9]
    assert [each.nit for each in inner] == [1]
    assert outer[0] == {
        key: first[key] for key in ("status", "success", "message", "fun", "nit", "nfev")
    }


def test_the_blocks_options_win_over_the_callers():
    few = {"options": {"maxiter": 2}}
    with replace_slsqp():
        assert library(**few).nit == 2
    with replace_slsqp(maxiter=3):
        assert library(**few).nit == 3
    with replace_slsqp(maxiter=None):
        assert library(**few).success
    with replace_slsqp(tol=1e-9, finite_diff="3-point"):
        res = library(jac="cs", options={"ftol": 0.1})
    assert_equal(dict(res), dict(ftr(rosen, [-1.2, 1.0], ftol=1e-9, finite_diff="3-point")))


def test_bad_options_show_at_the_with():
    with pytest.raises(ValueError, match="maxiter"), replace_slsqp(maxiter=-1):
        pytest.fail("the block ran")
    with ExitStack() as stack:
        with pytest.warns(OptimizeWarning, match="maxitre, callback"):
            stack.enter_context(replace_slsqp(maxitre=1, callback=print, eps=[1e-7, 1e-7]))
        assert library().success


def test_blocks_nest():
    with replace_slsqp(maxiter=2, keep_history=True):
        with replace_slsqp(maxiter=3):
            assert len(library().history) == 3
        assert len(library().history) == 2
    assert not is_replaced()


def test_as_a_decorator():
    decorated = replace_slsqp()(is_replaced)
    assert [decorated(), is_replaced(), decorated()] == [True, False, True]


@pytest.mark.parametrize("kind", [KeyError, StopIteration, KeyboardInterrupt])
def test_slsqp_is_restored_after_an_exception(kind):
    def fail(x):
        raise kind

    with pytest.raises(kind), replace_slsqp():
        library(fail)
    assert not is_replaced()


def test_a_librarys_own_threads_get_ftr_and_the_options():
    with ThreadPoolExecutor(1) as pool, replace_slsqp(maxiter=2):
        res = pool.submit(library).result()
    assert (res.nit, "maxcv" in res) == (2, True)


def test_blocks_of_two_threads_keep_their_options_and_may_overlap():
    opened, first_closed = threading.Event(), threading.Event()

    def second():
        with replace_slsqp(maxiter=3):
            opened.set()
            assert first_closed.wait(30)
            return library()

    with ThreadPoolExecutor(1) as pool:
        with replace_slsqp(maxiter=2, keep_history=True):
            later = pool.submit(second)
            assert opened.wait(30)
            ours = library()
        first_closed.set()
        theirs = later.result()
    assert (ours.nit, theirs.nit, "maxcv" in theirs, "history" in theirs) == (2, 3, True, False)


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(_slsqp_py, "_minimize_slsqp"),
        lambda patch: patch.setattr(_slsqp_py, "_minimize_slsqp", lambda problem, options: None),
        lambda patch: patch.setattr(_slsqp_py, "fmin_slsqp", lambda func, x0: None),
    ],
    ids=["renamed", "other parameters", "not called"],
)
def test_unknown_scipy_is_refused_and_left_alone(change):
    with pytest.MonkeyPatch.context() as patch:
        change(patch)
        with pytest.raises(RuntimeError, match=r"does not recognise.*method=ftr"), replace_slsqp():
            pytest.fail("the block ran")
        assert not is_replaced()
