"""Each mistake gets a message that names its cause."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from scipy_ftr import Bands, SemiInfiniteConstraint, ftr, minimax
from tests.support import behind_tangents, distance_to, for_all, ineq, solve

f = distance_to([2, 2])


@pytest.mark.parametrize(
    ("interval", "words"),
    [
        ((1, 0), "reversed"),
        ([(0, 1), (3, 2)], "reversed"),
        (Bands((0, 5), (3, 2)), "reversed"),
        ((1, 1), "empty"),
        ((0, np.nan), "NaN"),
        ((np.inf, np.inf), "infinity"),
        ((0, 1, 2), r"\(a, b\)"),
        ([], r"\(a, b\)"),
        (None, "interval"),
        ([(0, 1)] * 11, "limit of 10"),
    ],
)
def test_intervals(interval, words):
    with pytest.raises(ValueError, match=words):
        solve(f, [0, 0], for_all(behind_tangents, interval))
    with pytest.raises(ValueError, match=words):
        SemiInfiniteConstraint(behind_tangents, 0, 1, interval)


@pytest.mark.parametrize(
    ("constraint", "error", "words"),
    [
        (for_all(behind_tangents, (0, 1), type="eq"), ValueError, "must be 'ineq'"),
        (ineq(behind_tangents, intervals=(0, 1)), ValueError, "no key 'interval'"),
        (ineq(behind_tangents, domain=(0, 1)), ValueError, "no key 'interval'"),
        (for_all(lambda x, w: np.ones(len(w) + 1), (0, 1)), ValueError, "shape"),
        (for_all(lambda x, w: np.ones((2, 2, np.size(w))), (0, 1)), ValueError, "shape"),
        (for_all(lambda x, w: 1.0, (0, 1), vectorized=True), ValueError, "shape"),
        (
            for_all(behind_tangents, (0, 1), jac=lambda x, w: np.ones(3)),
            ValueError,
            "Jacobian.*shape",
        ),
        (for_all(lambda x, w: 1j * w, (0, 1)), ValueError, "complex"),
        (for_all(lambda x, w: 1 - x @ x - w, (0, 1), linear=True), ValueError, "not linear"),
        (for_all(behind_tangents, [(0, 1)] * 3, q=1000), ValueError, "limit is 10,000,000"),
        (SemiInfiniteConstraint(behind_tangents, [0, 0], 1, (0, 1)), ValueError, "2 limits"),
        (for_all(behind_tangents, lambda x: (0, np.nan)), ValueError, r"is \(0, nan\)"),
        (for_all(behind_tangents, lambda x: x[0]), ValueError, r"returns must be \(a, b\)"),
        (for_all(behind_tangents, (0, 1), where=0.5), TypeError, "where of constraint 0"),
        (for_all(behind_tangents, (0, 1), where=lambda x, w: w > 0), ValueError, "where.*boolean"),
        (for_all(behind_tangents, (0, 1), jac=True), ValueError, "must return the pair"),
        (for_all(behind_tangents, (0, 1), vectorized="yes"), ValueError, "'grid' or None"),
        (for_all(lambda x, w: x[0] - w.sum(axis=1), [(0, 1)] * 2), ValueError, "as rows"),
        (for_all(lambda x, w: w[:, 0] - w[:, 2], [(0, 1)] * 3), ValueError, "as rows"),
        ({"fun": sum}, KeyError, "no 'type'"),
        ({"type": 1, "fun": sum}, TypeError, "string"),
        ({"type": "le", "fun": sum}, ValueError, "Unknown constraint type"),
        ({"type": "eq"}, ValueError, "callable 'fun'"),
        (ineq(sum, jac="2-point"), TypeError, "must be callable"),
        (ineq(sum, args=1), TypeError, "must be a tuple"),
        (ineq(lambda x: x[0] > 0), ValueError, "boolean"),
        (ineq(lambda x: None), ValueError, "not None"),
        (ineq(lambda x: x[x >= 0.1] + 1), ValueError, "must not change"),
        (ineq(lambda x: x, jac=lambda x: np.ones(2)), ValueError, r"needs \(2, 2\)"),
        (NonlinearConstraint(sum, 1, 0), ValueError, "lb <= ub"),
        (LinearConstraint([1, 1, 1], 0, 1), ValueError, "a column for each"),
        (sum, TypeError, "give a dict"),
        ([[ineq(sum)]], TypeError, "flat list"),
    ],
)
def test_constraints(constraint, error, words):
    with pytest.raises(error, match=words):
        solve(f, [0, 0], constraint)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("maxiter", -1),
        ("ftol", np.nan),
        ("catol", 0),
        ("maxtime", "soon"),
        ("eps", [1, 2, 3]),
        ("finite_diff", "5-point"),
        ("variant", "new"),
        ("q", 0),
        ("q", 10**12),
        ("search_points", 2.5),
        ("refine", "no"),
        ("beta", 1),
        ("initial_tr_radius", -1),
        ("workers", 0),
        ("qp_solver", "nosuch"),
    ],
)
def test_options(name, value):
    with pytest.raises(ValueError, match=name):
        solve(f, [0, 0], **{name: value})


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"x0": [np.nan, 0]}, ValueError, "x0 contains NaN"),
        ({"x0": [[0, 0]]}, ValueError, "1-D"),
        ({"bounds": [(1, 0)]}, ValueError, r"x\[0\] has \(1.0, 0.0\)"),
        ({"bounds": []}, ValueError, "number of bounds"),
        ({"bounds": (0, 1)}, TypeError, "pairs"),
        ({"fun": lambda x: x}, ValueError, "scalar"),
        ({"jac": lambda x: [1]}, ValueError, "gradient has 1 entries"),
        ({"callback": 3}, TypeError, "callback"),
        ({"x0": np.zeros(10**6), "sparse": False}, MemoryError, "leave out sparse=False"),
    ],
)
def test_arguments(given, error, words):
    with pytest.raises(error, match=words):
        ftr(**{"fun": f, "x0": [0, 0]} | given)


@pytest.mark.parametrize(
    ("objective", "constraint", "words"),
    [
        (lambda x: np.nan, (), "the objective is nan"),
        (f, [ineq(sum), ineq(lambda x: [1, np.nan])], "entry 1 of constraint 1"),
        (f, for_all(lambda x, w: np.sin(w) / w, (0, 1)), "constraint 0 at w = 0 "),
        (f, for_all(lambda x, w: np.sqrt(abs(w - 0.4) - 2e-4), (0, 1)), "w = 0.39"),
        (f, for_all(lambda x, w: 1 / (1 - w[0] * w[1]) * 0, [(0, 1)] * 2), "w = (1, 1)"),
    ],
)
def test_undefined_values_end_the_run_and_are_named(objective, constraint, words):
    res = solve(objective, [0, 0], constraint)
    assert (res.status, res.success) == (13, False)
    assert words in res.message


@pytest.mark.parametrize(
    ("bands", "words"),
    [
        ([], "at least one"),
        ([(0, np.nan)], "Band 0 contains NaN"),
        ([[(0, 1), (2, 3)]], r"Bands\(\*pairs\)"),
        ([0, 1], r"a point is \(a, a\)"),
    ],
)
def test_bands(bands, words):
    with pytest.raises(ValueError, match=words):
        Bands(*bands)


@pytest.mark.parametrize(("key", "words"), [("lb", "SemiInfiniteConstraint"), ("wehre", "where")])
def test_an_unknown_key_warns_at_the_line_of_the_call(key, words):
    with pytest.warns(OptimizeWarning, match=f"{key}.*{words}") as caught:
        solve(f, [0, 0], for_all(behind_tangents, (0, 1), **{key: 1}))
    assert caught[0].filename.endswith("support.py")


def test_minimax_of_a_function_that_returns_nothing():
    with pytest.raises(ValueError, match="fun of minimax returned None"):
        minimax(lambda x, w: None, [0.0], (0, 1))
