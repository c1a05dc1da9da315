import cmath

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval, polyvander
from scipy.linalg import hankel, svdvals
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array
from scipy.special import factorial

from scipy_ftr import Bands, minimax

HALF_CIRCLE = (0, np.pi)


def exp_error(x, w):
    return polyval(np.exp(1j * w), x) - np.exp(np.exp(1j * w))


def powers(x, w):
    return polyvander(np.exp(1j * w), x.size - 1)


def best_for_exp(above, below=0):
    """Caratheodory and Fejer's singular value, which is a sharp lower bound on the circle."""
    return svdvals(hankel(1 / factorial(np.arange(above - below + 1, 40))))[below]


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"linear": True},
        {"jac": powers},
        {"jac": lambda x, w: csr_array(powers(x, w)), "vectorized": True},
        {"fun": lambda x, w: (exp_error(x, w), powers(x, w)), "jac": True},
        {"fun": lambda x, w: complex(polyval(z := cmath.exp(1j * w), x)) - cmath.exp(z)},
        {"fun": lambda x, w: [exp_error(x, w / 2), exp_error(x, np.pi - w / 2)]},
        {"interval": Bands((0, 2), (-np.pi, -2))},
        {"interval": (-1, 4), "where": lambda x, w: np.sin(w)},
        {"interval": lambda x: (0, np.pi + x[0] ** 2)},
        {"bounds": [(0, 2)] * 7},
    ],
)
def test_forms(given):
    given = {"fun": exp_error, "interval": HALF_CIRCLE} | given
    res = minimax(x0=np.zeros(7), absolute=True, **given)
    assert res.success
    assert res.nit <= 20
    assert res.fun == pytest.approx(best_for_exp(6), rel=1e-5)
    assert res.semi_infinite[0].multipliers.sum() == pytest.approx(1, abs=1e-3)


def test_the_modulus_may_be_taken_by_hand():
    res = minimax(lambda x, w: abs(exp_error(x, w)), np.zeros(7), HALF_CIRCLE)
    assert res.success
    assert res.nit <= 40
    assert res.fun == pytest.approx(best_for_exp(6), rel=1e-5)


@pytest.mark.parametrize("jac", [None, lambda x, w: polyvander(w[0] + 1j * w[1], 2)])
def test_a_box(jac):
    def error(x, w):
        return polyval(w[0] + 1j * w[1], x) - (w[0] + 1j * w[1]) ** 3

    res = minimax(error, np.ones(3), [(-1, 1), (-1, 1)], jac=jac, absolute=True)
    assert res.success
    assert res.fun == pytest.approx(8**0.5)  # by the square's symmetry, x = 0 is best


@pytest.mark.parametrize("degree", [2, 4])
def test_a_rational_function(degree):
    def error(x, w):
        z = np.exp(1j * w)
        return polyval(z, x[: degree + 1]) / polyval(z, np.r_[1, x[degree + 1 :]]) - np.exp(z)

    res = minimax(error, np.zeros(2 * degree + 1), HALF_CIRCLE, absolute=True)
    assert res.success
    assert res.fun == pytest.approx(best_for_exp(degree, degree), rel=1e-4)


@pytest.mark.parametrize("absolute", [True, False])
def test_an_antenna_array_is_dolph_and_chebyshevs(absolute):
    count, beam = 11, 0.8

    def gain(x, w):
        value = polyval(np.exp(1j * w), x[:count] + 1j * x[count:])
        return value if absolute else abs(value)

    aim = LinearConstraint(np.kron(np.eye(2), np.ones(count)), [1, 0], [1, 0])
    lobes = (beam, 2 * np.pi - beam)
    res = minimax(gain, np.zeros(2 * count), lobes, absolute=absolute, constraints=aim)
    assert res.success
    assert res.nit <= 40
    assert 1 / res.fun == pytest.approx(np.cosh((count - 1) * np.arccosh(1 / np.cos(beam / 2))))


def test_the_maximum_can_be_certified():
    pytest.importorskip("flint")

    def error(x, w):
        return x[0] + x[1] * np.exp(1j * w) - np.exp(np.exp(1j * w))

    res = minimax(error, [0, 0], HALF_CIRCLE, absolute=True, options={"certify": True})
    assert res.semi_infinite[0].certificate.verdict == "proved"


def test_complex_values_need_absolute():
    with pytest.raises(ValueError, match=r"complex.*absolute=True"):
        minimax(exp_error, np.zeros(3), HALF_CIRCLE)


def test_a_jac_of_the_wrong_shape():
    with pytest.raises(ValueError, match="shape"):
        minimax(exp_error, np.zeros(3), HALF_CIRCLE, jac=lambda x, w: powers(x, w).T, absolute=True)
