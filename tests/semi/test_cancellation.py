"""Rounding beside a removable singularity is no violation, and a real feature there still is."""

import numpy as np
import pytest

from tests.support import for_all, solve


def highest_floor(curve, interval, **options):
    return solve(lambda x: -x[0], [0.0], for_all(lambda x, w: curve(w) - x[0], interval), **options)


@pytest.mark.parametrize(
    ("curve", "interval", "least"),
    [
        (lambda w: np.where(w > 0, (np.exp(w) - 1) / w, 1.0), (0, 1), 1.0),
        (lambda w: np.where(w < 0, (1 - np.exp(-w)) / w, 1.0), (-50, 0), 1.0),
        (lambda w: np.where(w > 0, (1 - np.cos(w)) / w**2, 0.5), (0, 2), (1 - np.cos(2)) / 4),
        (lambda w: np.where(w > 0, (np.sinh(w) - w) / w**3, 1 / 6), (0, 3), 1 / 6),
    ],
)
def test_rounding_beside_an_end_is_skipped(curve, interval, least):
    res = highest_floor(curve, interval)
    assert res.success
    assert res.x[0] == pytest.approx(least, abs=1e-7)


@pytest.mark.parametrize(
    "curve",
    [
        lambda w: 1 + w - np.exp(-(((w - 2e-5) / 1e-5) ** 2)),
        lambda w: 1 + w - ((w > 0) & (w < 1e-5)),
    ],
)
def test_a_real_feature_beside_an_end_still_binds(curve):
    res = highest_floor(curve, (0, 1))
    assert res.success
    assert res.x[0] == pytest.approx(0.0, abs=1e-4)
