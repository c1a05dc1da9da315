"""What a release pickled opens in every later one."""

import copy
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from scipy_ftr import SemiInfiniteConstraint, certify
from tests.support import above_tan, area, solve


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("stored").glob("*.pickle")), ids=lambda path: path.stem
)
def test_a_stored_release_opens_whole(path):
    stored = pickle.loads(path.read_bytes())
    old, new = stored["result"], solve(area, [0, 0, 0], stored["constraint"], keep_history=True)
    assert_allclose(old.x, new.x, atol=1e-4)
    assert set(old) <= set(new)
    assert [record.nit for record in old.history] == list(range(1, old.nit + 1))
    assert old.semi_infinite[0].certificate.verdict == "proved"
    assert_allclose(old.semi_infinite[0].active_w, [1 / 3, 1], atol=1e-3)
    assert stored["certificate"].violation == pytest.approx(np.tan(1))
    assert "worst_w" in repr(old)


def test_new_pickles_name_no_private_path():
    pytest.importorskip("flint")
    constraint = SemiInfiniteConstraint(above_tan, 0, np.inf, (0, 1))
    res = solve(area, [0, 0, 0], constraint, keep_history=True, certify=True)
    certificate = certify(constraint, [0, 0, 0])
    data = pickle.dumps((constraint, res, certificate))
    names = {name for _, name, _ in pickletools.genops(data) if isinstance(name, str)}
    assert {name for name in names if name.startswith("scipy_ftr")} == {"scipy_ftr"}

    constraint_again, res_again, certificate_again = pickle.loads(data)
    assert constraint_again.fun is above_tan
    assert_equal(res_again.history[-1].x, res.history[-1].x)
    assert vars(res_again.semi_infinite[0].certificate) == vars(res.semi_infinite[0].certificate)
    assert vars(certificate_again) == vars(certificate)
    assert repr(copy.deepcopy(certificate)) == repr(copy.copy(certificate)) == repr(certificate)
