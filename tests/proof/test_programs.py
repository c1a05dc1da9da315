"""The stand-in for w does what NumPy does, or refuses."""

import pytest

pytest.importorskip("flint")

from .programs import tally


def test_random_programs_agree_with_numpy_or_are_refused():
    counts, reports = tally(range(400))
    assert not reports, "\n\n".join(reports)
    assert counts["agrees"] > counts["refused"] > 0
