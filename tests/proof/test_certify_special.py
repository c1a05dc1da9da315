"""The special functions, and regions outside which `where` has no value."""

import numpy as np
import pytest
from scipy import special

from scipy_ftr import certify

pytest.importorskip("flint")


def verdicts(fun, interval, gap=1e-5):
    """Of a limit just above the maximum, and of one just below it."""
    top = np.max(fun(np.linspace(*interval, 200_001)))
    below = {"type": "ineq", "fun": lambda x, w: x[0] - fun(w), "interval": interval}
    return [certify(below, [top + each * max(abs(top), 1)]).verdict for each in (gap, -gap)]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("fun", "interval"),
    [
        (lambda w: special.ndtr(3 * w) - w, (-1, 1)),
        (lambda w: special.log_ndtr(w) + w**2 / 3, (-3, 2)),
        (lambda w: special.logit(w) - 9 * w, (0.01, 0.99)),
        (special.gamma, (0.3, 4)),
        (special.gamma, (-1.9, -1.1)),
        (special.gammaln, (0.5, 3)),
        (lambda w: special.beta(w, 3 - w), (0.5, 2.6)),
        (lambda w: special.xlogy(w, w), (0, 1)),
        (lambda w: special.entr(w) + special.entr(1 - w), (0, 1)),
        (lambda w: special.xlogy(w - 1, w), (0.2, 3)),
        (special.j0, (-2, 40)),
        (lambda w: special.j1(3 * w**2), (0, 3)),
        (lambda w: special.jv(4, w), (-9, 9)),
        (lambda w: special.jv(1.5, w), (0.5, 9)),
        (special.y0, (0.5, 9)),
        (lambda w: special.yv(2, w), (2, 9)),
        (lambda w: special.i0(w) - w**2, (-1, 4.5)),
        (lambda w: special.i1(w) - w, (-2.5, 2.5)),
        (lambda w: special.k0(w) + w, (0.1, 3)),
        (lambda w: special.kv(1.5, w) * w**2, (0.1, 5)),
    ],
)
def test_a_special_function_is_bounded_sharply(fun, interval, sign):
    assert verdicts(lambda w: sign * fun(w), interval) == ["proved", "violated"]


@pytest.mark.parametrize("fun", [special.gamma, special.k0, special.y1, special.logit])
def test_no_proof_reaches_across_a_pole(fun):
    tame = {"type": "ineq", "fun": lambda x, w: 2 + np.tanh(fun(w)), "interval": (0, 0.5)}
    assert certify(tame, [], budget=100_000).verdict == "unknown"


@pytest.mark.parametrize(
    ("where", "radius"),
    [
        (lambda x, w: np.sqrt(1 - w[0] ** 2) - abs(w[1]), 1),
        (lambda x, w: np.sqrt(0.25 - w[0] ** 2 - w[1] ** 2), 0.5),
    ],
)
def test_a_where_that_is_nan_outside_its_region(where, radius):
    below = {"type": "ineq", "fun": lambda x, w: x[0] - 0.8 * w[0] - 0.6 * w[1], "where": where}
    below["interval"] = [(-2, 2)] * 2
    assert certify(below, [radius + 1e-3]).verdict == "proved"
    assert certify(below, [radius - 1e-3]).verdict == "violated"


@pytest.mark.parametrize(
    "where",
    [
        lambda x, w: np.fmax(np.sqrt(w), 1),
        lambda x, w: np.sqrt(w) ** 0,
        lambda x, w: np.where(np.sqrt(w) < 0, -1, 1),
        lambda x, w: 1 ** np.sqrt(w),
    ],
)
def test_a_nan_that_does_not_reach_the_value_rules_nothing_out(where):
    spiked = {"type": "ineq", "interval": (-1, 1), "where": where}
    spiked["fun"] = lambda x, w: 0.5 - np.exp(-(((w + 0.31415) / 1e-7) ** 2))
    assert certify(spiked, [], budget=100_000).verdict != "proved"
