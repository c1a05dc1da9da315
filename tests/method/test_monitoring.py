"""The record of each iteration, the time limit and the check of derivatives."""

import itertools
import time

import numpy as np
import pytest
from numpy.testing import assert_equal
from scipy.optimize import rosen, rosen_der

from scipy_ftr import SemiInfiniteConstraint
from tests.support import behind_tangents, distance_to, for_all, ineq, solve


def test_the_table_the_callback_and_the_history_share_one_record(capsys):
    records = []

    def keep(intermediate_result):
        records.append(intermediate_result)
        assert len(capsys.readouterr().out.splitlines()[-1].split()) >= 8  # already printed

    disc = for_all(behind_tangents, (0, 2))
    res = solve(rosen, [2, 2], disc, callback=keep, keep_history=True, disp=True, iprint=2)
    assert_equal([dict(r) for r in res.history], [dict(r) for r in records])
    assert [r.nit for r in records] == list(range(1, res.nit + 1))
    assert records[-1].optimality <= 3e-4 < records[0].optimality
    assert "history" not in solve(rosen, [2, 2])


def test_maxtime_stops_with_the_best_point(monkeypatch):
    monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
    res = solve(rosen, [-1.2, 1], maxtime=60, keep_history=True)
    assert (res.status, res.success) == (14, False)
    assert 0 < res.nit < 20
    assert res.fun <= min(record.fun for record in res.history)


def test_a_limit_returns_the_best_point_not_the_last():
    inside = ineq(lambda x: 1 - x @ x)
    res = solve(lambda x: x[0], [0.1, 0.9], inside, maxiter=1, keep_history=True)
    assert res.history[-1].maxcv > 1e-3
    assert res.maxcv == 0


def wrong_tangents_jac(x, w):
    return np.stack([-np.cos(w), -np.sin(w) + x[0] * w], axis=-1)  # right at x0 = 0 only


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"jac": lambda x: rosen_der(x) + np.array([0, 0.1])}, r"objective with respect to x\[1\]"),
        (
            {"constraints": [ineq(sum), ineq(lambda x: x + 1, jac=lambda x: [[1, 0], [0.01, 1]])]},
            r"entry 1 of constraint 1 with respect to x\[0\] is given as 0.01",
        ),
        (
            {
                "constraints": SemiInfiniteConstraint(
                    behind_tangents, -9, 9, (0, 2), wrong_tangents_jac
                )
            },
            r"constraint 0 at w = .* with respect to x\[1\]",
        ),
    ],
)
def test_check_derivatives_names_the_wrong_entry(given, words):
    with pytest.raises(ValueError, match=words):
        solve(rosen, [0, 0], **given, check_derivatives=True)


def test_check_derivatives_lets_right_ones_through():
    jac = lambda x: 2e8 * (x - 1)  # noqa: E731
    assert solve(lambda x: 1e8 * distance_to(1)(x), [0, 5], jac=jac, check_derivatives=True).success
