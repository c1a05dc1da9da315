"""Proofs out to an infinite end, over bands and moving ends, and within regions."""

import math
import random

import numpy as np
import pytest
from scipy import special
from scipy.optimize import minimize

from scipy_ftr import Bands, certify, ftr

flint = pytest.importorskip("flint")

HALF_LINE, LINE = (0, np.inf), (-np.inf, np.inf)
SQUARE = [(-1, 1), (-1, 1)]


def below(fun, interval, **more):
    return {"type": "ineq", "fun": lambda x, w: x[0] - fun(w), "interval": interval, **more}


def assert_pinned(constraint, top, margin=1e-5):
    """Proved at the supremum, and violated a little below it."""
    result = certify(constraint, [top])
    assert result.verdict == "proved", result
    result = certify(constraint, [top - margin])
    assert result.verdict == "violated", result
    return result.w


def sensitivity(w):
    s = 1j * w
    return abs(s * (s + 1) ** 2 / (s * (s + 1) ** 2 + (0.8 * s + 0.4) * np.exp(-0.5 * s)))


@pytest.mark.parametrize(
    ("fun", "interval", "top"),
    [
        (lambda w: w / (1 + w**2), LINE, 0.5),
        (lambda w: w / (1 + w), HALF_LINE, 1),
        (lambda w: w**2 / (1 + 3 * w) - w / 3, (-np.inf, -1), -1 / 9),
        (lambda w: abs((1j * w + 1) / (1j * w + 1e4)), HALF_LINE, 1),
        (lambda w: 20 * np.log10(abs(1 / (1 + 1j * w) ** 3)), HALF_LINE, 0),
        (lambda w: np.angle((1 + 4j * w) / (1 + 1j * w)), HALF_LINE, math.asin(0.6)),
        (sensitivity, HALF_LINE, sensitivity(np.linspace(0.5, 2, 300_001)).max()),
        (lambda w: w**3 * np.exp(-w / 3), HALF_LINE, 729 * math.exp(-3)),
        (lambda w: w * np.exp(-(w**2) / 2), LINE, math.exp(-0.5)),
        (lambda w: np.exp(-w) * np.sin(w), HALF_LINE, math.exp(-np.pi / 4) / math.sqrt(2)),
        (lambda w: np.exp((-1 + 1j) * w).imag, HALF_LINE, math.exp(-np.pi / 4) / math.sqrt(2)),
        (lambda w: 1 - np.exp(-w / 1e5), HALF_LINE, 1),
        (lambda w: w * 2.0**-w, HALF_LINE, 1 / (math.e * math.log(2))),
        (lambda w: w * np.exp(-np.sqrt(w)), HALF_LINE, 4 * math.exp(-2)),
        (lambda w: 1 / (w * np.expm1(1 / w)) - 1 / w**2, (1, np.inf), 1),
        (lambda w: abs(1 / (1 + (1j * w) ** 1.5)), (0.1, np.inf), math.sqrt(2)),
        (lambda w: np.log(w) / w, (1, np.inf), 1 / math.e),
        (lambda w: 3 * w - w**2, LINE, 2.25),
        (lambda w: np.tanh(w) + special.erf(w) + np.arctan(w), LINE, 2 + np.pi / 2),
        (lambda w: np.sinc(w) + np.interp(w, [-1, 0, 1], [0, 1, 0]), LINE, 2),
        (lambda w: np.where(w > 5, 1 / w, 0) + np.minimum(w, 1), HALF_LINE, 1.2),
        (lambda w: np.exp(-(((w - 40) / 1e-5) ** 2)), LINE, 1),
        (lambda w: 1 / (1 + (w / 1e9 - 1) ** 2), HALF_LINE, 1),
        (lambda w: w[0] * np.exp(-w[0] * w[1]), [HALF_LINE, (1, 2)], 1 / math.e),
        (lambda w: 1 / (1 + w[0] ** 2 + w[1] ** 2), [LINE, HALF_LINE], 1),
    ],
)
def test_infinite_ends(fun, interval, top):
    assert_pinned(below(fun, interval), top)


def test_a_tail_without_a_bound_stays_undecided():
    result = certify(below(lambda w: np.sqrt(w**2 + 1) - w, HALF_LINE), [1])
    assert "infinite end" in result.reason
    assert result.undecided.tolist() == [[1e6, np.inf]]


def test_a_violation_far_out_is_found():
    assert certify(below(lambda w: w / (1e12 + w), HALF_LINE), [0.5]).w > 1e12


def test_bounds_on_random_tails_hold():
    from scipy_ftr._proof.enclosure import Encloser
    from scipy_ftr._proof.formula import Formula, Table
    from scipy_ftr._proof.program import Program
    from scipy_ftr._proof.tails import Tail
    from scipy_ftr._proof.tracing.elementwise import REAL_RULES

    unary = [np.exp, np.log, np.sin, np.tanh, np.arctan, np.sqrt, np.absolute, np.floor, np.square]
    unary += [np.negative, np.reciprocal, special.erf, np.sign]
    binary = [np.add, np.subtract, np.multiply, np.divide] * 3 + [
        np.maximum,
        np.power,
        np.heaviside,
    ]
    rng, bounded = random.Random(0), 0
    for _ in range(300):
        formula = Formula()
        nodes = [formula.node("variable")] * 2 + [formula.constant(rng.choice([-2, 0.3, 1, 1.5]))]
        for _ in range(7):
            a, b = rng.choice(nodes[-3:]), rng.choice(nodes)
            table = Table((-1.0, 0.5, 9.0), (1.0, -1.0, 2.0))
            others = [a.apply("sinc"), formula.look_up(table, a), a**3, b * a + 1]
            ufunc = rng.choice(unary + binary)
            nodes.append(rng.choice([REAL_RULES[ufunc](*(a, b)[: ufunc.nin])] * 20 + others))
        targets = (*nodes, *(-node for node in nodes))
        start, sign = rng.choice([1.0, 3.0, 40.0]), rng.choice([-1, 1])
        tops = Tail((tuple(sorted((sign * start, sign * np.inf))),), 0).tops(targets)
        encloser = Encloser(Program(list(targets), 2), (), np.inf)
        for factor in 1, 1.1, 2.7, 30, 1e4:
            values = encloser.at_point(targets, [sign * start * factor])
            assert not any(value > top for value, top in zip(values, tops, strict=True))
        bounded += tops[len(nodes) - 1] < np.inf
    assert bounded > 100


def test_the_gaps_between_bands_are_left_alone():
    bands = Bands((-2, -1), (0.25, 0.25), (1, np.inf))
    assert assert_pinned(below(lambda w: 1 / w, bands), 4) == 0.25
    assert assert_pinned(below(lambda w: -1 / w, bands), 1) == -1


def test_bands_as_the_side_of_a_box():
    constraint = below(lambda w: w[1] / w[0], [Bands((-2, -0.5), (1, 2)), (-1, 1)])
    assert assert_pinned(constraint, 2).tolist() == [-0.5, -1]


def test_a_moving_interval_is_taken_at_x():
    constraint = below(np.square, lambda x: (0, x[1]))
    assert certify(constraint, [4, 2]).verdict == "proved"
    assert certify(constraint, [4, 3]).w == 3
    assert certify(constraint, [-1, 0]).w == 0
    assert certify(constraint, [-1, -1]).verdict == "proved"  # it is empty
    assert "NaN" in certify(below(np.square, lambda x: (0, np.nan)), [1]).reason


def disc(x, w):
    return 1 - w[0] ** 2 - w[1] ** 2


@pytest.mark.parametrize(
    ("fun", "interval", "where", "top"),
    [
        (lambda w: 3 * w[0] + 4 * w[1], SQUARE, disc, 5),
        (lambda w: w[0] ** 2 + w[1] ** 2, SQUARE, disc, 1),
        (lambda w: 2 * w[0] + w[1], [(-1, 0.6), (-1, 1)], disc, 2),
        (lambda w: -np.sqrt(1 - w[0] ** 2 - w[1] ** 2), SQUARE, disc, 0),
        (lambda w: w[0] + 2 * w[1] + 2 * w[2], [(-1, 1)] * 3, lambda x, w: 1 - sum(w**2), 3),
        (lambda w: w[1], SQUARE, lambda x, w: [0.5 - w[0] - w[1], 0.3 + 2 * w[0] - w[1]], 13 / 30),
        (lambda w: w[0], SQUARE, lambda x, w: 1e-3 - np.hypot(w[0] - 0.3, w[1] + 0.2), 0.301),
        (lambda w: w, (0, 9), lambda x, w: np.sin(w) - 0.5, 17 * np.pi / 6),
        (lambda w: w, HALF_LINE, lambda x, w: 2 - w**2, math.sqrt(2)),
    ],
)
def test_regions(fun, interval, where, top):
    w = assert_pinned(below(fun, interval, where=where), top, margin=1e-4)
    assert np.min(where(None, w)) >= 0


def test_a_region_too_narrow_to_sample_still_counts():
    narrow = below(lambda w: w, (0, 1), where=lambda x, w: 1e-9 - abs(w - 0.3))
    assert assert_pinned(narrow, 0.3 + 1e-9) == pytest.approx(0.3)


def test_an_empty_region_holds():
    assert (
        certify(below(lambda w: w[0], SQUARE, where=lambda x, w: -1 - w[0] ** 2), [-9]).bound == 0
    )


def test_a_region_without_a_formula_is_not_used_in_a_proof():
    constraint = below(lambda w: w, (0, 1), where=lambda x, w: math.cos(3 * w))
    assert certify(constraint, [1]).verdict == "proved"
    assert "in where" in certify(constraint, [0.6]).reason
    assert certify(constraint, [0.5]).w == pytest.approx(np.pi / 6)


def test_a_simulator_is_neither_called_nor_proved():
    def simulator(w):
        raise AssertionError("called")

    result = certify(below(simulator, (0, 5), vectorized="grid"), [1])
    assert "whole grid" in result.reason
    assert result.undecided.tolist() == [[0, 5]]


def test_an_undeclared_simulator_is_not_judged_by_its_value_at_one_w():
    result = certify(below(lambda t: np.cumsum(np.ones_like(t)) * np.ptp(t) / t.size, (0, 5)), [1])
    assert "whole grid" in result.reason


def test_the_solver_proves_its_answer_at_every_frequency():
    gain = below(lambda w: abs(1 / np.polyval([1, 0.2, 1], 1j * w)), HALF_LINE)
    res = minimize(lambda x: x[0], [0.0], method=ftr, constraints=gain, options={"certify": True})
    assert res.semi_infinite[0].certificate.verdict == "proved"
    assert res.x[0] == pytest.approx(1 / (0.2 * math.sqrt(0.99)))
