"""Every run keeps the loop's invariants, and each check of them can fail."""

import numpy as np
import pytest
from hypothesis import given, settings

from scipy_ftr._engines.sqp.engine import SQP
from scipy_ftr._inputs.bounds import Variables
from scipy_ftr._method import loop, steps
from scipy_ftr._method.filter import Filter
from scipy_ftr._review import review, schedule
from scipy_ftr._review.verdict import Doubt
from scipy_ftr._step.region import Region
from tests.method.mixtures import Broken, mixture, run_watched
from tests.support import seeds


@settings(max_examples=150)
@given(seeds)
def test_a_mixture_of_features_keeps_the_invariants(seed):
    assert "overflow" not in run_watched(seed, 6).message, mixture(seed, 6).description


@settings(max_examples=150)
@given(seeds)
def test_no_scale_raises_an_exception(seed):
    res = run_watched(seed, 250)
    assert np.isfinite(res.fun) or not res.success, mixture(seed, 250).description


def keep_the_radius(patch):
    patch.setattr(loop, "SHRINKAGE", 1.0)
    patch.setattr(SQP, "reject", lambda self, trial, radius: radius)


def ignore_the_filter(patch):
    patch.setattr(Filter, "improves", lambda *_: True)


def never_relax_the_rows(patch):
    patch.setattr(
        steps,
        "relaxed_step",
        lambda rows, *_: steps.Step(0 * rows.g, 0 * rows.c, 0 * rows.g, False, 0),
    )


def ignore_the_bounds(patch):
    patch.setattr(Variables, "inward", lambda self, x, move: move)
    patch.setattr(Variables, "clip", lambda self, x: x)
    patch.setattr(steps, "Region", lambda width, bounds: Region(width, None))


def never_use_up_a_remedy(patch):
    patch.setattr(review, "verdict", lambda _: Doubt.GAIN)
    patch.setattr(
        schedule,
        "_LIMITS",
        dict.fromkeys(schedule._LIMITS, (0, 0))
        | {schedule.Remedies.start_afresh: (np.inf, np.inf)},
    )
    patch.setattr(loop.Monitor, "is_at_limit", lambda self: False)


@pytest.mark.parametrize(
    ("invariant", "break_the_code"),
    [
        ("radius", keep_the_radius),
        ("filter", ignore_the_filter),
        ("qp", never_relax_the_rows),
        ("bounds", ignore_the_bounds),
        ("calls", never_use_up_a_remedy),
    ],
)
def test_each_invariant_can_fail(invariant, break_the_code, monkeypatch):
    break_the_code(monkeypatch)
    with pytest.raises(Broken, match=invariant):
        list(map(run_watched, range(300), [6] * 300))


def test_a_run_ends_even_if_every_verdict_is_a_doubt(monkeypatch):
    monkeypatch.setattr(review, "verdict", lambda _: Doubt.GAIN)
    statuses = [run_watched(seed, 6).status for seed in range(10)]
    assert 12 in statuses


def test_an_exception_from_inside_would_be_seen(monkeypatch):
    monkeypatch.setattr(SQP, "advance", lambda *_: [][0])
    with pytest.raises(IndexError):
        list(map(run_watched, range(300), [250] * 300))


def test_an_overflow_inside_is_a_failure_that_names_its_cause(monkeypatch):
    monkeypatch.setattr(SQP, "advance", lambda *_: 1e200**2)
    results = [run_watched(seed, 6) for seed in range(6)]
    assert any(res.status == 12 and "overflow" in res.message for res in results)
