"""The stand-in for w does what NumPy does, or refuses."""

import pytest

pytest.importorskip("flint")

from .programs import tally

ONCE_WRONG = (773, 9171, 11309, 17780, 28790, 56241, 69406, 94607)


def test_random_programs_agree_with_numpy_or_are_refused():
    counts, reports = tally([*range(400), *ONCE_WRONG])
    assert not reports, "\n\n".join(reports)
    assert counts["agrees"] > counts["refused"] > 0
