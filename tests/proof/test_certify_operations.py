"""Each kind of NumPy code is proved at its maximum, and refuted a little below it."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, legendre, polynomial
from scipy import special

from scipy_ftr import certify

pytest.importorskip("flint")

K = np.arange(4)
TAPS = np.array([0.4, -0.7, 0.2, 0.5])


def accumulated(w):
    total = np.zeros_like(w)
    alias = total
    for k in K:
        total += TAPS[k] * np.cos(k * w)
    return alias


def masked(w):
    result = np.ones_like(w)
    result[w > 0.5] = np.sin(5 * w[w > 0.5] + 5) + 0.5
    return result


def branching(w):
    if w < -2:
        raise ValueError("outside the interval")
    return np.sin(4 * w) if w > 0 else max(w, -0.5) ** 2


def with_assigned_parts(w):
    z = np.empty_like(w, dtype=complex)
    z.real, z.imag = w, np.sin(3 * w)
    return (z * z).imag


def response(a, b, w):
    """Of the first state to the input b."""
    return np.linalg.solve(2j * w[:, None, None] * np.eye(len(a)) - a, b[None, :, None])[:, 0, 0]


def converted(w):
    w = np.asarray(w)
    y = np.zeros_like(w)
    y[np.logical_and(w > 0, w < 2)] = np.sin(4 * w[w > 0])
    return np.clip(y, 0.1, None) + np.sum([w, -(w**2)], axis=0)


CHAIN = np.diag(np.full(6, -0.3)) + np.eye(6, k=1) - np.eye(6, k=-1) + 0.01
KNOTS = np.linspace(-0.9, 0.9, 500)

CASES = {
    "clip keywords": lambda w: w.clip(min=0.2) - np.clip(w, a_min=None, a_max=-0.1) - 3 * w**2,
    "interp": lambda w: np.interp(w, [-0.5, 0.25, 0.5], [0, 1, -1], left=0.1, right=-3) - w**2,
    "long table": lambda w: np.interp(np.sin(w), KNOTS, np.cos(9 * KNOTS) + KNOTS) - w**2,
    "complex table": lambda w: abs(np.interp(w, [-1, 0, 1], [1, 1 + 1j, -1j])),
    "vander": lambda w: np.vander(w, 4) @ TAPS + np.vander(w, 4, increasing=True) @ TAPS,
    "chebvander": lambda w: np.polynomial.chebyshev.chebvander(w, 3) @ TAPS,
    "piecewise": lambda w: np.piecewise(
        w, [w < 0, w > 0.5], [np.cos, -1, lambda t: 3 * t - 4 * t**2]
    ),
    "many pieces": lambda w: (
        np.piecewise(w, [w > k / 12 for k in range(12)], [*np.sin(range(12))]) - (w - 0.2) ** 2
    ),
    "select": lambda w: np.select([w < -0.5, w < 0.5], [0, np.sin(5 * w)], default=-w),
    "cbrt": lambda w: np.cbrt(w) - w - w**2,
    "append": lambda w: np.append([np.sin(3 * w)], [w / 2], axis=0).max(axis=0),
    "cross": lambda w: np.cross(np.stack([w, w * w, w**0], axis=-1), [1, -2, -3])[:, 0],
    "meshgrid": lambda w: np.sin(np.multiply(*np.meshgrid(w, K))).sum(axis=0),
    "heaviside": lambda w: np.heaviside(w - 0.25, 3) * np.cos(w),
    "cumsum": lambda w: np.cumsum(np.sin(np.outer(K, w)), axis=0)[2] + np.cumprod([1, 2])[1] * w,
    "counting": lambda w: (w[:, None] > KNOTS[::25]).sum(axis=1) / 20 - 9 * (w - 0.33) ** 2,
    "integer index": lambda w: TAPS[np.where(w < 0, 3, 1) + (w > 0.5)] * np.cos(w + 0.3),
    "integer division": lambda w: np.where(w < 0, 7, 3) // 2 * np.cos(w + 0.3),
    "assigned parts": with_assigned_parts,
    "out and where": lambda w: np.divide(w, w + 1, out=np.zeros_like(w), where=w > 0) - w / 2,
    "complex classes": lambda w: (
        (Chebyshev(TAPS)(1j * w) / np.polynomial.Polynomial([3, 1])(1j * w)).real
    ),
    "complex polyval": lambda w: np.angle(polynomial.polyval(1j * w, [3, 1, 2])),
    "complex trigonometry": lambda w: abs(np.tanh(0.5 + 2j * w) + np.cos(w + 1j) * np.sin(1j * w)),
    "stacked after conversion": lambda w: np.vstack(
        [np.sin(3 * np.asarray(w)), 0 * np.asarray(w)]
    ).real.max(0),
    "converted": converted,
    "converted and complex": lambda w: abs(1 / np.polyval([1, 0.3, 0.5], 1j * np.asarray(w))),
    "parts in an array": lambda w: TAPS[:2] @ np.array([np.exp(3j * w).real, np.exp(1j * w).imag]),
    "solve": lambda w: abs(response(CHAIN, np.ones(6), w)),
    "solve past a zero pivot": lambda w: response(np.array([[0, 1], [-1, -1]]), TAPS[:2], w).real,
    "inv": lambda w: np.linalg.inv(np.eye(3) * 2 + w[:, None, None] * CHAIN[:3, :3])[:, 0, 1],
    "det": lambda w: np.linalg.det(np.cos(w[:, None, None] + 3 * CHAIN[:3, :3])),
    "abs": lambda w: 1 - abs(w - 0.3),
    "maximum": lambda w: np.maximum(np.sin(3 * w), w),
    "minimum": lambda w: np.minimum(np.exp(w), 1.5 - w),
    "clip": lambda w: np.clip(3 * w, -np.inf, 1) - w,
    "where": lambda w: np.where(w <= 0.25, w, -1e6),
    "where with an undefined branch": lambda w: np.where(w > 0.1, np.log(w), -w - 1),
    "jumps that cancel": lambda w: np.where(w < 0.3, 5, 0) + 5 * (w >= 0.3) - w**2,
    "logic": lambda w: ((w > -0.5) & ~(w > 0.5) | (w == 0.75)) * np.cos(w),
    "sum of booleans": lambda w: ((w > -0.5) + (w > 0)) * np.cos(w - 0.5),
    "sign": lambda w: np.sign(w) * np.sin(2 * w),
    "floor": lambda w: np.floor(2 * w) + np.ceil(w) - 6 * (w - 0.2) ** 2,
    "remainder": lambda w: w % 0.7 - 4 * (w - 0.3) ** 2,
    "semicircle": lambda w: np.sqrt(1 - w**2) + w,
    "sqrt at 0": lambda w: -np.sqrt(w + 1),
    "cusp": lambda w: -np.sqrt(abs(w)),
    "powers through 0": lambda w: w**2 - w**3 - 3 * w**4 + (w + 1) ** 1.5 + w**0,
    "other powers": lambda w: 2**w - (w + 2) ** w + (w + 2) ** -2 - np.exp2(w) * w,
    "logarithms": lambda w: np.log2(w + 2) + np.log10(w + 2) + np.log1p(w / 2) - np.expm1(w),
    "logaddexp": lambda w: -np.logaddexp(w, -2 * w),
    "tan": lambda w: 2 * w - np.tan(w),
    "inverse sines": lambda w: np.arcsin(w) - np.arccos(w) - 5 * w,
    "arctan": lambda w: np.arctan(3 * w) - np.arctan2(w, 1 - w / 2),
    "hyperbolic": lambda w: np.tanh(4 * w) - np.cosh(w) - np.sinh(w),
    "inverse hyperbolic": lambda w: np.arcsinh(3 * w) - np.arccosh(w + 2) - np.arctanh(w / 2),
    "angles": lambda w: np.sin(np.radians(200 * w)) + np.degrees(w) / 100,
    "sinc": lambda w: np.sinc(4 * w) + w / 10,
    "hypot": lambda w: -np.hypot(w, 2 * w),
    "erf": lambda w: special.erf(2 * w) + special.erfc(w) + special.expit(w),
    "orthogonal": lambda w: (
        (1 - w**2)
        * (special.eval_legendre(5, w) + special.eval_chebyt(4, w) + special.eval_chebyu(3, w))
    ),
    "gegenbauer": lambda w: -TAPS @ special.eval_gegenbauer(K[:, None] + 1, 1.5, w) * (1 - w**2),
    "polyval": lambda w: np.polyval(TAPS, w) + polynomial.polyval(w, TAPS),
    "legval": lambda w: legendre.legval(w, TAPS),
    "polynomial classes": lambda w: Chebyshev(TAPS, domain=(-2, 3))(w) + np.poly1d(TAPS)(w),
    "outer": lambda w: np.cos(np.outer(w, K)) @ TAPS,
    "ufunc outer": lambda w: np.dot(TAPS, np.sin(np.multiply.outer(K, w))),
    "einsum": lambda w: np.einsum("k,mk->m", TAPS, w[:, None] ** K),
    "reductions": lambda w: np.stack([w, 1 - w]).prod(axis=0) + np.vstack([w, -w]).T.min(axis=1),
    "mean": lambda w: np.mean([1, 2]) * np.sin(K[:, None] * w).mean(axis=0),
    "norms": lambda w: (
        -sum(np.linalg.norm(np.column_stack([w, w - 1]), order, axis=1) for order in (1, 2, np.inf))
    ),
    "plain arrays": lambda w: TAPS[:2] @ np.sin(np.array([2 * w, np.asarray(w)])),
    "plain array of scalars": lambda w: TAPS[:2] @ np.array([np.sin(3 * np.sum(w)), 1.0]),
    "atleast_1d": lambda w: np.sin(3 * np.atleast_1d(w).astype(float).reshape(-1)),
    "vectorize": np.vectorize(lambda w: w if w < 0.5 else 1 - w),
    "in place": accumulated,
    "mask": masked,
    "branches": branching,
    "fir": lambda w: abs(TAPS @ np.exp(-3j * np.outer(K, w))),
    "zero of a response": lambda w: -(abs(1 + np.exp(-4j * w)) ** 2),
    "rational": lambda w: np.abs(np.polyval([1, 2], 1j * w) / np.polyval([1, 0.1, 0.3], 1j * w)),
    "real and imag": lambda w: (1 / (1 + 2j * w) ** 3).imag + np.real(np.conj(1j + w) ** -2),
    "phase": lambda w: np.angle((1 + 9j * w) / (1 + 2j * w), deg=True),
    "complex functions": lambda w: (np.sqrt(1 + 3j * w) - np.log(2 + 5j * w) + 2 ** (1j * w)).imag,
    "complex where": lambda w: np.where(w > 0, np.exp(3j * w), w).imag,
}


def maximum(fun):
    """By zooming in on the best point of a grid."""
    grid = np.arange(-128, 129) / 128
    for _ in range(10):
        with np.errstate(all="ignore"):
            values = [np.ravel(fun(np.array([w])))[0] for w in grid]
        step = (grid[-1] - grid[0]) / (grid.size - 1)
        grid = np.clip(grid[np.argmax(values)] + step * np.arange(-8, 9) / 8, -1, 1)
    return max(values)


@pytest.mark.parametrize("fun", CASES.values(), ids=CASES)
def test_the_maximum_is_pinned_from_both_sides(fun):
    top = maximum(fun)
    constraint = {"type": "ineq", "fun": lambda x, w: x[0] - fun(w), "interval": (-1, 1)}
    result = certify(constraint, [top])
    assert result.verdict == "proved", result
    assert certify(constraint, [top - 1e-6]).verdict == "violated"
