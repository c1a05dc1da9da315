"""The benchmark's semi-infinite problems as a regression test, and the judge that scores them."""

from dataclasses import replace

import numpy as np
import pytest

from tests.benchmarks.semi_infinite.judge import Verdict, judge, violation
from tests.benchmarks.semi_infinite.problems import PROBLEMS, Problem
from tests.benchmarks.semi_infinite.solvers import solve_with_ftr

# Minimise x subject to x >= w on [0, 1].
ABOVE_RAMP = Problem(lambda x: x[0], None, [2.0], [(lambda x, w: x[0] - w, (0, 1))], optimum=1.0)


@pytest.mark.parametrize("name", PROBLEMS)
def test_ftr_solves(name):
    result = solve_with_ftr(PROBLEMS[name])
    assert result.success, result.message
    assert judge(PROBLEMS[name], result.x).solved


@pytest.mark.parametrize("interval", [(0, 1), [(0, 1)] * 2, [(0, 1)] * 3], ids=str)
def test_judge_finds_a_violation_between_its_grid_points(interval):
    depth = 3e-6

    def notch(x, w):
        return 10 * abs(np.atleast_2d(w) - 1 / np.pi).sum(axis=0) - depth

    planted = replace(ABOVE_RAMP, semi_infinite=[(notch, interval)])
    assert violation(planted, [1.0]) == pytest.approx(depth, rel=0.01)
    assert judge(planted, [1.0]) == Verdict(feasible=False, solved=False)


@pytest.mark.parametrize(
    "planted",
    [
        {"bounds": [(None, 0.99)]},
        {"bounds": [(1.01, None)]},
        {"finite": ({"type": "eq", "fun": lambda x: x[0] - 0.99},)},
        {"finite": ({"type": "ineq", "fun": lambda x: 0.99 - x[0]},)},
        {"semi_infinite": [(lambda x, w: np.sqrt(w - 0.01), (0, 1))]},
    ],
    ids=["upper bound", "lower bound", "equality", "inequality", "undefined"],
)
def test_judge_finds_other_violations(planted):
    assert not judge(replace(ABOVE_RAMP, **planted), [1.0]).feasible


def test_judge_tells_optimal_from_merely_feasible():
    assert judge(ABOVE_RAMP, [1.0]) == Verdict(feasible=True, solved=True)
    assert judge(ABOVE_RAMP, [1.00001]) == Verdict(feasible=True, solved=False)
