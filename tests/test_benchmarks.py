"""The benchmark's semi-infinite problems as a regression test, and the judges that score them."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from tests.benchmarks.published import judge as published
from tests.benchmarks.published.families import chebyshev, rational
from tests.benchmarks.published.peaks import highest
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


@pytest.mark.parametrize("interval", [(0, 1), (0, np.inf), [(0, 1)] * 2, [(0, 1)] * 5], ids=str)
def test_published_judge_finds_a_peak_between_its_nodes(interval):
    def tent(w):
        return 1 - abs(np.atleast_2d(w) - 1 / np.pi).sum(axis=0)

    assert highest(tent, interval) == pytest.approx(1, abs=1e-6)


def test_published_judge_is_relative_to_the_error():
    """The best constant for 1e-9 w on [-1, 1] is 0."""
    tiny = chebyshev(lambda w: 1e-9 * w, 0, optimum=1e-9)
    several = replace(tiny, unimodal=False)
    floored = replace(tiny, semi_infinite=[(lambda x, w: x[0] - w, (0, 1e-5))])
    for problem, x, claimed, reported, verdict in [
        (tiny, 0.0, True, 1e-9, "SOLVED"),
        (tiny, 0.0, False, 1e-9, "FAILED"),
        (tiny, 1e-10, True, 1.1e-9, "FALSE"),
        (several, 1e-10, True, 1.1e-9, "ELSEWHERE"),
        (several, 1e-10, True, 1e-9, "FALSE"),
        (floored, 0.0, True, 1e-9, "FALSE"),
    ]:
        assert published.judge(problem, np.array([x]), claimed, reported).name == verdict


def test_published_judge_sees_a_pole_that_cancels_a_zero():
    problem = rational(np.ones_like, 1, optimum=0.0)
    assert published.true_value(problem, np.array([1, 0.5, 0.5])) == 0
    assert published.true_value(problem, np.array([1, np.pi, np.pi])) == np.inf


def test_sections_can_be_written_at_once(tmp_path, monkeypatch):
    pytest.importorskip("fcntl")
    from tests.benchmarks import page
    from tests.benchmarks.__main__ import SECTIONS

    copy = tmp_path / "performance.md"
    copy.write_bytes(page.PAGE.read_bytes())
    monkeypatch.setattr(page, "PAGE", copy)
    with ThreadPoolExecutor(len(SECTIONS)) as pool:
        list(pool.map(lambda name: page.publish(name, f"Figures of {name}.", {}), SECTIONS))
    text = copy.read_text(encoding="utf-8")
    assert all(f"Figures of {name}.\n\n<!-- end {name} -->" in text for name in SECTIONS)
