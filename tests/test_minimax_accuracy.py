"""Fits whose error is far smaller than their terms, in any basis, units or range."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev, polynomial
from numpy.polynomial.chebyshev import chebval
from numpy.polynomial.polynomial import polyval
from scipy.optimize import NonlinearConstraint

from scipy_ftr import minimax

SQRT_RANGE = (0.1, 1.0)
BEST_FOR_SQRT = {8: 4.321531e-5, 12: 1.819646e-6, 16: 8.891428e-8, 24: 2.656789e-10}


def unit(w, ends):
    return (2 * w - ends[0] - ends[1]) / (ends[1] - ends[0])


def in_powers(f):
    return lambda x, w: polyval(w, x) - f(w)


def in_chebyshev(f, ends):
    return lambda x, w: chebval(unit(w, ends), x) - f(w)


def quotient(f, degree, ends=(-1, 1)):
    def error(x, w):
        t = unit(w, ends)
        return chebval(t, x[: degree + 1]) / chebval(t, np.r_[1, x[degree + 1 :]]) - f(w)

    return error


def fit(error, size, ends, **more):
    return minimax(error, np.zeros(size), ends, absolute=True, **more)


def dense_maximum(error, x, ends):
    shares = (1 - np.cos(np.linspace(0, np.pi, 200_001))) / 2
    return abs(error(x, ends[0] + (ends[1] - ends[0]) * shares)).max()


def exactly(value, rel):
    return pytest.approx(value, rel=rel, abs=0)


FORMS = [{}, {"linear": True}, {"jac": lambda x, w: polynomial.polyvander(w, x.size - 1)}]


@pytest.mark.parametrize("degree", BEST_FOR_SQRT)
def test_a_chebyshev_basis(degree):
    res = fit(in_chebyshev(np.sqrt, SQRT_RANGE), degree + 1, SQRT_RANGE)
    assert res.success
    assert res.fun == exactly(BEST_FOR_SQRT[degree], 1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("degree", "rel"), [(8, 1e-6), (12, 1e-5), (16, 1e-2)])
def test_powers_of_w(degree, rel, form):
    res = fit(in_powers(np.sqrt), degree + 1, SQRT_RANGE, **form)
    assert res.success
    assert res.fun == exactly(BEST_FOR_SQRT[degree], rel)


@pytest.mark.parametrize("form", FORMS)
def test_powers_whose_rounding_exceeds_the_best_error(form):
    res = fit(in_powers(np.sqrt), 25, SQRT_RANGE, **form)
    assert res.fun < 0.5 * BEST_FOR_SQRT[16]
    assert not res.success or "rounding" in res.message


@pytest.mark.parametrize(
    ("f", "degree", "ends"),
    [
        (np.log, 6, (1000, 2000)),
        (lambda w: np.sin(w / 9), 4, (1990, 2020)),
        (np.sqrt, 8, (50, 5000)),
        (lambda w: np.exp(1e9 * w), 6, (0, 2e-9)),
    ],
)
def test_a_range_in_raw_units(f, degree, ends):
    res = fit(in_powers(f), degree + 1, ends)
    assert res.success
    assert res.fun == exactly(fit(in_chebyshev(f, ends), degree + 1, ends).fun, 1e-4)


@pytest.mark.parametrize("size", [1e-30, 1e-12, 1e9, 1e25])
def test_a_function_in_raw_units(size):
    def f(w):
        return size * np.exp(w)

    assert fit(in_powers(f), 9, (-1, 1)).fun == exactly(size * 1.106429e-8, 1e-5)
    assert fit(quotient(f, 2), 5, (-1, 1)).fun == exactly(size * 8.689991e-5, 1e-5)


@pytest.mark.parametrize(("bound", "best"), [(1e5, BEST_FOR_SQRT[12]), (1e3, 4.898504e-6)])
def test_bounds_on_the_coefficients_are_never_crossed(bound, best):
    def error(x, w):
        assert abs(x).max() <= bound
        return polyval(w, x) - np.sqrt(w)

    res = fit(error, 13, SQRT_RANGE, bounds=[(-bound, bound)] * 13)
    assert res.success
    assert res.fun == exactly(best, 1e-5)


@pytest.mark.parametrize(
    ("error", "size", "ends"),
    [
        (in_powers(lambda w: 1 + w**3 - 2 * w**7), 11, (0, 1)),
        (in_chebyshev(np.exp, (-1, 1)), 21, (-1, 1)),
        (quotient(lambda w: 1 / (1 + 25 * w**2), 4), 9, (-1, 1)),
        (lambda x, w: polyval(np.exp(1j * w), x) - 1 - np.exp(2j * w), 4, (0, np.pi)),
    ],
)
def test_an_exact_fit(error, size, ends):
    res = fit(error, size, ends)
    assert res.success
    assert res.fun < 2e-14


def test_redundant_coefficients_do_not_swell():
    def error(x, w):
        return polyval(w, x[:9]) + x[9] * (1 + w) + x[10] * w**3 - np.sqrt(w)

    res = fit(error, 11, SQRT_RANGE)
    assert res.fun == exactly(BEST_FOR_SQRT[8], 1e-6)
    assert abs(res.x).max() < 1e4


@pytest.mark.parametrize(
    ("error", "size"), [(in_powers(np.sqrt), 13), (quotient(np.log, 3, SQRT_RANGE), 7)]
)
def test_a_tighter_tol_is_no_worse(error, size):
    found = [fit(error, size, SQRT_RANGE, tol=tol) for tol in (1e-3, 1e-6, 1e-9, 1e-15)]
    assert all(res.success for res in found)
    assert np.diff([res.fun for res in found]).max() <= 1e-11  # the rounding of the powers


def decay(t):
    return np.exp(-9 * (1 + t) / np.maximum(1 - t, 1e-300))


@pytest.mark.parametrize(
    ("f", "degree", "ends", "best"),
    [
        (decay, 6, (-1, 1), 1.008454e-6),
        (np.sqrt, 3, (0, 1), 2.282106e-3),
        (abs, 6, (-1, 1), 2.282106e-3),
        (np.exp, 4, (-1, 1), 1.538e-10),
    ],
)
def test_rational_functions_from_zero(f, degree, ends, best):
    error = quotient(f, degree, ends)
    res = fit(error, 2 * degree + 1, ends)
    assert res.success
    assert res.nit <= 60
    assert res.fun == exactly(best, 1e-3)
    assert dense_maximum(error, res.x, ends) <= 1.0001 * res.fun


@pytest.mark.parametrize("pole", [-0.77, 0.3137, 1.2])
@pytest.mark.parametrize("gap", [0.0, 1e-13, 1e-10])
def test_no_success_hides_a_pole_that_cancels_a_zero(pole, gap):
    x = fit(quotient(np.exp, 2), 5, (-1, 1)).x
    above = chebyshev.chebmul(x[:3], [pole + gap, -1])
    below = chebyshev.chebmul(np.r_[1, x[3:]], [pole, -1])
    start = np.r_[above, below[1:]] / below[0]
    res = minimax(quotient(np.exp, 3), start, (-1, 1), absolute=True)
    assert res.success or abs(pole) < 1  # rounding alone opens a gap
    assert not res.success or res.fun == exactly(1.550669e-7, 1e-5)


@pytest.mark.parametrize("maxiter", [3, 8, 14])
def test_a_failure_returns_the_least_true_maximum(maxiter):
    error, seen = quotient(np.sqrt, 4, (0, 1)), []
    res = fit(error, 9, (0, 1), callback=seen.append, options={"maxiter": maxiter})
    assert res.status == 9
    assert res.fun == exactly(dense_maximum(error, res.x, (0, 1)), 1e-4)
    assert res.fun <= 1.0001 * min(dense_maximum(error, x, (0, 1)) for x in seen)


def test_a_fit_that_rounding_defeats_ends_by_itself():
    res = fit(quotient(np.sqrt, 6, (0, 1)), 13, (0, 1))
    assert res.status == 12
    assert res.fun < 7.37e-4  # the best of degree 4


def test_a_curved_constraint_beside_an_ill_conditioned_fit():
    through = NonlinearConstraint(lambda x: polyval(0.5, x) ** 2, 0.5, 0.5)
    res = minimax(in_powers(np.sqrt), np.ones(11), SQRT_RANGE, absolute=True, constraints=through)
    same = NonlinearConstraint(lambda x: chebval(unit(0.5, SQRT_RANGE), x), 0.5**0.5, 0.5**0.5)
    assert res.success
    assert res.fun == exactly(
        fit(in_chebyshev(np.sqrt, SQRT_RANGE), 11, SQRT_RANGE, constraints=same).fun, 1e-3
    )


def test_free_knots():
    def error(x, w):
        return np.interp(w, np.r_[0, np.sort(x[:3]), 1], x[3:]) - w**3

    res = minimax(error, np.r_[0.25, 0.5, 0.75, np.zeros(5)], (0, 1), absolute=True)
    assert res.success
    assert res.fun == exactly(0.01081392, 1e-6)


def test_a_restart_from_an_exact_fit_succeeds():
    error = quotient(np.exp, 5)
    assert minimax(error, fit(error, 11, (-1, 1)).x, (-1, 1), absolute=True).success


def test_only_a_falling_maximum_is_unbounded():
    assert minimax(lambda x, w: x[0] + w * x[1] ** 2, [0, 1], (0, 1)).status == 11


def test_conflicting_constraints_are_infeasible():
    apart = NonlinearConstraint(lambda x: [x[0], -x[0]], 1, np.inf)
    assert fit(in_powers(np.sqrt), 11, SQRT_RANGE, constraints=apart).status == 10


@pytest.mark.parametrize("end", [1e4, 1e6])
def test_a_descent_begins_although_the_denominator_is_in_far_too_large_units(end):
    def error(x, w):
        return np.polyval(x[4::-1], w) / np.polyval(np.append(x[:4:-1], 1), w) - np.sqrt(w)

    res = minimax(error, np.zeros(9), (0, end), absolute=True)
    assert res.success
    assert res.fun == pytest.approx(7.365636e-4 * end**0.5, rel=1e-5)
