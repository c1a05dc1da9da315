"""`hess`, `hessp` and a constraint's `hess`, from the user's side."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import (
    BFGS,
    SR1,
    NonlinearConstraint,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

from scipy_ftr import ftr
from tests.support import behind_tangents, for_all

FORMS = [np.asarray, np.ndarray.tolist, sparse.coo_matrix, sparse.csr_array, aslinearoperator]
HS71_OPTIMUM = 17.0140173


def hs71(objective=np.asarray, constraint=np.asarray, **options):
    """Each Hessian passes through its function, or is left out for None."""

    def hess(x):
        a, b, c, d = x
        side = 2 * a + b + c
        return np.array([[2 * d, d, d, side], [d, 0, 0, a], [d, 0, 0, a], [side, a, a, 0]])

    def both_hess(x, v):
        return v[0] * x.prod() * (1 - np.eye(4)) / np.outer(x, x) + 2 * v[1] * np.eye(4)

    both = NonlinearConstraint(
        lambda x: [x.prod(), x @ x],
        [25, 40],
        [np.inf, 40],
        lambda x: [x.prod() / x, 2 * x],
        constraint and (lambda x, v: constraint(both_hess(x, v))),
    )
    return minimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        method=ftr,
        jac=lambda x: (
            x[0] * x[3] + np.array([x[3], 0, 0, x[0]]) * x[:3].sum() + [0, 0, 1, -x[0] * x[3]]
        ),
        hess=objective and (lambda x: objective(hess(x))),
        bounds=[(1, 5)] * 4,
        constraints=both,
        options=options,
    )


@pytest.mark.parametrize("path", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_newtons_method(form, path):
    res = hs71(form, form, sparse=path, check_derivatives=True)
    assert res.success
    assert res.fun == pytest.approx(HS71_OPTIMUM)
    assert res.nit <= 7
    assert res.nhev > 0


@pytest.mark.parametrize("path", [False, True])
@pytest.mark.parametrize("given", [(np.asarray, None), (None, np.asarray)])
def test_some_may_be_left_out(given, path):
    res = hs71(*given, sparse=path)
    assert res.success
    assert res.fun == pytest.approx(HS71_OPTIMUM)
    assert bool(res.nhev) == bool(given[0])


@pytest.mark.parametrize("path", [False, True])
@pytest.mark.parametrize(
    "spoil",
    [np.zeros_like, np.negative, np.triu, lambda H: 1e8 * (H + np.eye(4)), lambda H: H * np.nan],
    ids=["zero", "negated", "triangle", "huge", "nan"],
)
def test_wrong_ones_cost_only_iterations(spoil, path):
    res = hs71(spoil, spoil, sparse=path)
    assert res.success, res.message
    assert res.fun == pytest.approx(HS71_OPTIMUM)


def test_a_huge_one_gives_no_success_at_the_start():
    res = ftr(rosen, [-1.2, 1], jac=rosen_der, hess=lambda x: 1e20 * np.eye(2))
    assert not res.success or res.fun < 1e-6


@pytest.mark.parametrize("given", [{"hess": rosen_hess}, {"hessp": rosen_hess_prod}])
@pytest.mark.parametrize("jac", [rosen_der, None])
def test_unconstrained_with_a_fixed_variable(given, jac):
    bounds = [(None, None)] * 4 + [(1, 1)]
    res = ftr(rosen, [1.3, 0.7, 0.8, 1.9, 1], jac=jac, bounds=bounds, **given)
    assert res.success
    assert_allclose(res.x, 1, atol=1e-3)
    assert res.nit <= 25


def test_args_reach_hess_and_a_matrix_is_a_constant_hessian():
    H = np.array([[1e6, 1], [1, 1e-2]])
    quadratic = {"fun": lambda x, b: x @ H @ x / 2 - b @ x, "jac": lambda x, b: H @ x - b}
    for hess in (lambda x, b: H, H):
        res = ftr(x0=[0, 0], args=(np.array([1, 0.01]),), hess=hess, **quadratic)
        assert (res.success, res.nit) == (True, 1)


def test_beside_a_semi_infinite_constraint():
    res = ftr(
        lambda x: np.sum((x - 2) ** 2),
        [0, 0],
        jac=lambda x: 2 * (x - 2),
        hess=lambda x: 2 * np.eye(2),
        constraints=for_all(behind_tangents, (0, 2 * np.pi)),
    )
    assert res.success
    assert res.nhev
    assert_allclose(res.x, 0.5**0.5, atol=1e-4)


def test_a_cusp_is_followed_to_its_tip():
    cusp = NonlinearConstraint(
        lambda x: (1 - x[0]) ** 3 - x[1],
        0,
        np.inf,
        lambda x: [-3 * (1 - x[0]) ** 2, -1],
        lambda x, v: np.diag([6 * v[0] * (1 - x[0]), 0]),
    )
    res = ftr(
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2,
        [0, 0],
        jac=lambda x: 2 * (x - [2, 0]),
        hess=lambda x: 2 * np.eye(2),
        bounds=[(0, None)],
        constraints=cusp,
    )
    assert res.fun == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("strategy", [BFGS(), SR1(), "2-point"])
def test_a_strategy_means_that_none_is_given(strategy):
    res, plain = (ftr(rosen, [0, 0], jac=rosen_der, hess=hess) for hess in (strategy, None))
    assert (res.nit, res.nhev) == (plain.nit, 0)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        ((lambda H: H + np.diag([0, 0, 1, 0]), np.asarray), r"\[2, 2\] .* the objective .* as 1,"),
        ((np.asarray, np.triu), r"Hessian of constraint 0, .* not one triangle"),
    ],
)
def test_check_derivatives_names_the_wrong_entry(spoil, words):
    with pytest.raises(ValueError, match=words):
        hs71(*spoil, check_derivatives=True)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"hess": lambda x: np.ones(2)}, r"shape \(2,\); it needs \(2, 2\)"),
        ({"hess": lambda x: None}, "Hessian of the objective must be"),
        ({"hessp": lambda x, p: p[:1]}, "has 1 entries"),
    ],
)
def test_bad_input(given, words):
    with pytest.raises(ValueError, match=words):
        ftr(rosen, [0, 0], jac=rosen_der, **given)
