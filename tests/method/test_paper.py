"""The five instances of the paper, in both variants."""

import runpy
import sys

import numpy as np
import pytest

from scipy_ftr._paper_problems import instances
from tests.support import BACKENDS, dense_violation, distance_to, eq, for_all, solve

OPTIMA = [2.2, 97.15885244, 0.19446601, 16.2274155, 21.2249696]
each_instance = pytest.mark.parametrize(
    ("problem", "optimum"), list(zip(instances(), OPTIMA, strict=True)), ids=list("12345")
)


def run(problem, x0=None, derivatives=True, **options):
    constraint = problem.constraint if derivatives else {**problem.constraint, "jac": None}
    start, jac = problem.x0 if x0 is None else x0, problem.gradient if derivatives else None
    return solve(problem.objective, start, constraint, jac, **options)


def violation(problem, x, points=1_000_001):
    return dense_violation(problem.constraint["fun"], x, problem.constraint["interval"], points)


@each_instance
@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("backend", [None, *BACKENDS])
def test_default_reaches_the_optimum_on_the_whole_interval(problem, optimum, derivatives, backend):
    res = run(problem, derivatives=derivatives, qp_solver=backend, check_derivatives=True)
    assert res.success
    assert res.fun == pytest.approx(optimum, rel=1e-7)
    assert res.nit <= 12
    assert violation(problem, res.x) <= 1e-8


@each_instance
def test_default_succeeds_from_random_starts(problem, optimum):
    for x0 in np.random.default_rng(0).uniform(-2, 2, (50, problem.x0.size)):
        res = run(problem, x0)
        assert res.success
        assert violation(problem, res.x, 20_001) <= 1e-8
        assert problem.name == "3" or res.fun == pytest.approx(optimum, rel=1e-7)


@each_instance
def test_paper_variant_reproduces_table_1(problem, optimum):
    res = run(problem, variant="paper", keep_history=True)
    assert res.success
    assert res.fun == pytest.approx(problem.printed_f, abs=1e-3)
    assert res.fun > optimum  # it stops inside the feasible set
    assert res.nit == len(res.history) > problem.printed_iterations


def test_only_the_default_escapes_the_infeasible_stop():
    problem = instances()[0]
    assert run(problem, [-1, -1]).fun == pytest.approx(2.2)
    printed = run(problem, [-1, -1], variant="paper")
    assert not printed.success
    assert printed.maxcv > 0.1
    assert "infeasible" in printed.message


def test_paper_variant_never_succeeds_at_an_infeasible_point():
    for problem in instances()[0:3:2]:
        for x0 in np.random.default_rng(1).uniform(-2, 2, (15, 2)):
            res = run(problem, x0, variant="paper")
            assert not res.success or violation(problem, res.x, 20_001) <= 1e-8


def test_paper_variant_owns_up_to_a_violation_between_its_nodes():
    above = for_all(lambda x, w: x[0] - np.sin(3 * w), (0, 1))
    res = solve(lambda x: x[0], [2.0], above, variant="paper", q=3)
    assert res.status == 15
    assert "w = 0.52359" in res.message


def test_paper_variant_does_not_take_small_units_for_convergence():
    assert not solve(lambda x: 1e-8 * (x[0] - 3) ** 2, [0.0], variant="paper").success


@pytest.mark.parametrize(
    "constant",
    [{"gamma0": 3}, {"gamma_w": 0.1}, {"initial_tr_radius": 0.01}, {"ftol": 1e-2}, {"rho0": 0.999}],
)
def test_the_papers_constants_are_options(constant):
    problem = instances()[0]
    changed = run(problem, variant="paper", keep_history=True, **constant)
    usual = run(problem, variant="paper", keep_history=True)
    assert [(r.fun, r.step) for r in changed.history] != [(r.fun, r.step) for r in usual.history]


@pytest.mark.parametrize(
    ("constraint", "options", "words"),
    [
        (eq(lambda x: x[0] - 1), {}, "no equalities"),
        (for_all(lambda x, w: x[0] + np.exp(-w), (0, np.inf)), {}, "infinite interval"),
        ((), {"refine": True}, "grid fixed"),
    ],
)
def test_paper_variant_refuses_what_it_cannot_take(constraint, options, words):
    with pytest.raises(ValueError, match=words):
        solve(distance_to([1]), [0.0], constraint, variant="paper", **options)


def test_the_module_prints_table_1_beside_both_variants(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["scipy_ftr"])
    runpy.run_module("scipy_ftr", run_name="__main__")
    table = capsys.readouterr().out
    assert table.count("Table 1") == 6  # once in the legend
    assert table.count("yes") == 10
    assert "97.159372" in table
    assert "97.15885244" in table
