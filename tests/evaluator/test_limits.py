"""The limits on calls, time and memory, and the result that an exception carries."""

import itertools
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der

from scipy_ftr import minimax
from scipy_ftr._evaluator.memory import cgroup_limits
from tests.support import behind_tangents, distance_to, for_all, ineq, solve

START = np.full(5, -1.0)
BALL = ineq(lambda x: 7 - x @ x)


class Counted:
    """Counts its calls, and raises `error` at call number `fails_at`."""

    def __init__(self, fun, fails_at=None, error=KeyboardInterrupt):
        self.fun, self.fails_at, self.error, self.calls, self.last = fun, fails_at, error, 0, None

    def __call__(self, x, *rest):
        self.calls, self.last = self.calls + 1, x.copy()
        if self.calls == self.fails_at:
            raise self.error
        return self.fun(x, *rest)


@given(
    st.integers(1, 400),
    st.sampled_from([None, rosen_der]),
    st.sampled_from([{}, {"check_derivatives": True}, {"workers": map}, {"variant": "paper"}]),
)
def test_the_objective_is_never_called_more_than_maxfev(maxfev, jac, options):
    res = solve(f := Counted(rosen), START, BALL, jac, maxfev=maxfev, **options)
    assert f.calls == res.nfev <= maxfev
    assert res.status in (0, 12, 16)
    assert (f.last == res.x).all()
    assert res.fun == rosen(res.x)


def test_a_larger_budget_gets_further():
    results = [solve(rosen, START, maxfev=maxfev) for maxfev in (10, 40, 120)]
    assert [res.status for res in results] == [16] * 3
    assert rosen(START) > results[0].fun > results[1].fun > results[2].fun
    assert "maxfev" in results[0].message


@pytest.mark.parametrize("seconds", [10, 60, 200])
def test_maxtime_holds_while_remedies_are_tried(seconds, monkeypatch):
    f = Counted(distance_to(0))
    monkeypatch.setattr(time, "monotonic", lambda: f.calls)
    res = solve(f, np.zeros(8), ineq(lambda x: -1 - x @ x), maxtime=seconds)
    assert res.status == 14
    assert f.calls <= seconds + 1


def test_maxtime_holds_between_the_calls_of_a_constraint(monkeypatch):
    monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
    one_by_one = for_all(behind_tangents, (0, 2), vectorized=False)
    res = solve(distance_to(2), [0, 0], one_by_one, maxtime=50)
    assert (res.status, res.nit) == (14, 0)
    assert res.semi_infinite[0].margin > 0.9


@pytest.mark.parametrize("error", [KeyboardInterrupt, StopIteration, ZeroDivisionError])
@pytest.mark.parametrize("fails_at", [2, 9, 70])
def test_an_exception_carries_the_best_result_so_far(error, fails_at):
    with pytest.raises(error) as caught:
        solve(f := Counted(rosen, fails_at, error), START, keep_history=True)
    res = caught.value.ftr_result
    assert f.calls == res.nfev == fails_at
    assert (res.status, res.success, len(res.history)) == (17, False, res.nit)
    assert res.fun == rosen(res.x) <= min([rosen(START), *(each.fun for each in res.history)])


def test_that_result_takes_no_call_even_of_a_moving_interval():
    ends, calls_then = Counted(lambda x: (0, 1 + x[0] ** 2)), []

    def fail(x):
        calls_then.append(ends.calls)
        raise OSError

    with pytest.raises(OSError) as caught:  # noqa: PT011
        solve(distance_to(2), [0, 0], for_all(behind_tangents, ends), callback=fail)
    assert [ends.calls] == calls_then
    assert len(caught.value.ftr_result.semi_infinite) == 1


def test_that_result_is_in_the_terms_of_minimax():
    error = Counted(lambda x, w: x[0] * np.exp(x[1] * w) - 1 - w, fails_at=40)
    with pytest.raises(KeyboardInterrupt) as caught:
        minimax(error, [0, 0], (0, 1), absolute=True)
    res = caught.value.ftr_result
    assert res.fun == pytest.approx(abs(error(res.x, np.linspace(0, 1, 999))).max(), rel=1e-2)
    assert res.fun < 2


def test_an_exception_at_the_first_point_has_no_result():
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(Counted(rosen, fails_at=1), START)
    assert not hasattr(caught.value, "ftr_result")


def test_max_memory_overrides_the_machines_limit():
    with pytest.raises(MemoryError, match="max_memory"):
        solve(distance_to(1), np.zeros(40), max_memory=1e4)
    assert solve(distance_to(1), np.zeros(40), max_memory=np.inf).success


@pytest.mark.parametrize(
    ("entry", "files"),
    [
        ("0::/jobs/7", {"jobs/memory.max": "5000", "jobs/7/memory.max": "max"}),
        ("3:cpu:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": "5000"}),
        ("0::/outside/the/container", {"memory.max": "5000"}),
    ],
)
def test_the_limit_of_a_control_group_is_read(entry, files, tmp_path):
    paths = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (paths | {"proc/self/cgroup": entry}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroup_limits(tmp_path) == [5000]


@pytest.mark.parametrize("maxfev", [5, 9, 14, 1000])
def test_a_model_that_starts_from_its_last_run_is_left_settled_within_maxfev(maxfev):
    state, runs = np.zeros(2), []

    def fun(x):
        state[:] = x + 1e-9 * (state - x)
        runs.append(x)
        return np.sum((x - [1, 2]) ** 2) + 1e3 * np.sum(state - x) + 1

    res = solve(fun, [0.0, 0.0], maxfev=maxfev)
    assert len(runs) == res.nfev <= maxfev
    assert not res.success or abs(state - res.x).max() < 1e-15
