"""The problems: minimise f(x) subject to ``slack(x, w) >= 0`` for every w in an interval or a box.

The tfi and oet problems, sipow4 and expfitc are continuous forms of the CUTEst problems of those
names. An optimum is a closed form where it is written as one. The others were computed without
ftr, by an exchange method with complex-step derivatives, and confirmed by the first-order
conditions and by IPOPT.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt
from numpy.polynomial.chebyshev import chebder, chebval, chebvander
from numpy.polynomial.polynomial import polyval
from scipy.special import eval_gegenbauer


@dataclass(frozen=True)
class Problem:
    fun: Callable
    jac: Callable | None
    x0: Sequence[float]
    semi_infinite: list[tuple[Callable, Sequence]]  # (slack, interval), as ftr's dicts take them
    optimum: float
    bounds: list | None = None
    finite: tuple[dict, ...] = ()
    other_minima: tuple[float, ...] = ()  # verified local minima, which count as solved
    good_enough: float = -np.inf  # for a problem with too many local minima to list

    @property
    def n(self):
        return len(self.x0)

    @property
    def on_box(self):
        return np.ndim(self.semi_infinite[0][1]) == 2


def _linear(cost, constant=0.0):
    cost = np.array(cost, float)
    return (lambda x: cost @ x + constant), (lambda x: cost.copy())


def _squared_distance(*target):
    target = np.array(target, float)
    return (lambda x: (x - target) @ (x - target)), (lambda x: 2 * (x - target))


def _least_level(x0, semi_infinite, optimum):
    """Minimise the last variable."""
    return Problem(*_linear(np.eye(len(x0))[-1]), x0, semi_infinite, optimum)


def _within_level(error, interval):
    return [
        (lambda x, w: x[-1] - error(x[:-1], w), interval),
        (lambda x, w: x[-1] + error(x[:-1], w), interval),
    ]


def _best_fit(coefficients, error, interval, optimum):
    return _least_level(np.zeros(coefficients + 1), _within_level(error, interval), optimum)


def low_pass(taps, pass_edge, stop_edge, optimum, stop_weight=1):
    """An equiripple filter of odd length, with its band edges in units of pi."""
    passes = _within_level(lambda c, w: chebval(cos(w), c) - 1, (0, pass_edge * pi))
    stops = _within_level(lambda c, w: stop_weight * chebval(cos(w), c), (stop_edge * pi, pi))
    return _least_level(np.zeros(taps // 2 + 2), passes + stops, optimum)


def _behind_tangent(x, w):
    return 1 - (x[0] * cos(w) + x[1] * sin(w))


def _quadratic(c, w):
    u, v = w
    return c[0] + c[1] * u + c[2] * v + c[3] * u**2 + c[4] * u * v + c[5] * v**2


def _sipow4():
    def excess(x, w):
        u, v = 0.5 - sqrt(0.5) * cos(w), 0.5 - sqrt(0.5) * sin(w)
        return x[0] + x[1] * u + x[2] * v - u * u * v

    arc = (-3 * pi / 4, pi / 4)
    sides = [(lambda x, w: -excess(x, w), arc), (lambda x, w: excess(x, w) + x[3], arc)]
    return _least_level([-0.1, 0, 0, 1.2], sides, 0.2729447372693623)


def _kissing4():
    """A linear programming bound on the kissing number in four dimensions."""
    degrees = np.arange(1, 10)[:, None]

    def slack(x, w):
        return -1 - x @ (eval_gegenbauer(degrees, 1.0, w) / eval_gegenbauer(degrees, 1.0, 1.0))

    return Problem(
        *_linear(np.ones(9), 1),
        np.zeros(9),
        [(slack, (-1, 0.5))],
        25.55842909756991,
        bounds=[(0, None)] * 9,
    )


def _monotone_fit():
    t = np.linspace(-1, 1, 41)
    basis, data = chebvander(t, 11), 0.5 + 0.5 * np.tanh(6 * t) + 0.08 * sin(11 * t + 1)
    return Problem(
        lambda x: (basis @ x - data) @ (basis @ x - data),
        lambda x: 2 * basis.T @ (basis @ x - data),
        np.zeros(12),
        [(lambda x, w: chebval(w, chebder(x)), (-1, 1))],
        0.21530281861744902,
        finite=(
            {"type": "eq", "fun": lambda x: chebval(-1.0, x)},
            {"type": "ineq", "fun": lambda x: 1 - chebval(1.0, x)},
        ),
    )


def _matlab1():
    def slack(a, b, c, w):
        return 1 - (sin(w * a) * cos(w * b) - (w - 50) ** 2 / 1000 - sin(w * c) - c)

    return Problem(
        *_squared_distance(0.5, 0.5, 0.5),
        [0.5, 0.2, 0.3],
        [
            (lambda x, w: slack(x[0], x[1], x[2], w), (1, 100)),
            (lambda x, w: slack(x[1], x[0], x[2], w), (1, 100)),
        ],
        0.0,
        other_minima=(0.08269283460824269,),
        good_enough=0.0771,
    )


def _expfitc():
    t = np.linspace(0, 5, 251)

    def denominator(x, w):
        return 1 + x[3] * (w - 5) + x[4] * (w - 5) ** 2

    return Problem(
        lambda x: ((polyval(t, x[:3]) / (exp(t) * denominator(x, t)) - 1) ** 2).sum(),
        None,
        [1, 1, 6, 0, 0],
        [
            (lambda x, w: polyval(w, x[:3]) - exp(w) * denominator(x, w), (0, 5)),
            (lambda x, w: denominator(x, w) - 1e-5, (0, 5)),
        ],
        0.02330851737204989,
    )


def _path30():
    """The path of least energy past two discs."""
    frequencies = pi * np.arange(1, 16)
    stiffness = np.tile(frequencies, 2) ** 2

    def outside(east, north, radius):
        def slack(x, w):
            modes = sin(np.outer(frequencies, w))
            return (4 * w + x[:15] @ modes - east) ** 2 + (x[15:] @ modes - north) ** 2 - radius**2

        return slack, (0, 1)

    return Problem(
        lambda x: 16 + stiffness @ x**2 / 2,
        lambda x: stiffness * x,
        np.zeros(30),
        [outside(1.2, 0.15, 0.5), outside(2.8, -0.2, 0.6)],
        18.56440191692647,
    )


def _fir_delay24():
    """A low-pass filter with a delay of 8 samples, and the least complex error."""

    def near(gain):
        def slack(x, w):
            phase = np.outer(np.arange(24) - 8, w)
            real, imaginary = x[:-1] @ cos(phase) - gain, x[:-1] @ sin(phase)
            return x[-1] - sqrt(real**2 + imaginary**2 + 1e-12)

        return slack

    bands = [(near(1), (0, 0.25 * pi)), (near(0), (0.4 * pi, pi))]
    return _least_level([0.04] * 24 + [1], bands, 0.01714964609562821)


def _scaled_x():
    units = np.array([1e4, 1e-3])
    return Problem(
        lambda x: ((x / units - [3, 4]) ** 2).sum(),
        lambda x: 2 * (x / units - [3, 4]) / units,
        [-2e4, 3e-3],
        [(lambda x, w: _behind_tangent(x / units, w), (0, 2 * pi))],
        16.0,
    )


def _watson7(x, w):
    u, v = w
    return -(x[0] * (u + v**2 + 1) + x[1] * (u * v - v**2) + x[2] * (u * v + v**2 + v) + 1)


def _lyapunov_decay(x, w):
    u, v = cos(w[0]), sin(w[0])
    du, dv = v, -(2 + 0.6 * sin(2 * w[1])) * u - (1 + 0.3 * cos(3 * w[1] + 1)) * v
    return -1 - 2 * (du * (x[0] * u + x[1] * v) + dv * (x[1] * u + x[2] * v))


def _above_bump(x, w):
    u, v = w
    bump = 0.6 * exp(-((u - 0.2719) ** 2 + (v - 0.3263) ** 2) / 0.015**2)
    return x[0] + x[1] * u + x[2] * v - 0.5 * sin(3 * u) * sin(2 * v) - bump


def _price_s3(x, w):
    return 12 - 2 * x @ x - sin(w[0] - x[0] - x[3]) - sin(w[1] - x[1] - x[2]) - sin(w[2] - x[0])


def _spare_capacity(x, w):
    k = np.arange(1, 7)[:, None]
    return 2 - x @ (1 + 0.5 * sin(k * w[0] + w[1]) * cos((7 - k) * w[2] / 2 - 1))


PROBLEMS = {
    # Linear
    "tfi2": Problem(
        *_linear([1, 1 / 2, 1 / 3]),
        [0, 0, 0],
        [(lambda x, w: polyval(w, x) - np.tan(w), (0, 1))],
        0.6490420932966361,
    ),
    "sipow4": _sipow4(),
    "kissing4": _kissing4(),
    # Convex
    "tfi3": Problem(
        lambda x: exp(x).sum(),
        exp,
        [1, 0.5, 0],
        [(lambda x, w: polyval(w, x) - 1 / (1 + w**2), (0, 1))],
        4.301183781244382,
    ),
    "coope_l": Problem(  # the objective has no second derivative at the solution
        lambda x: (x[0] + x[1] - 2) ** 2 + (x[0] - x[1]) ** 2 * (31 if x[0] < x[1] else 1),
        None,
        [0, -0.1],
        [(_behind_tangent, (0, pi))],
        6 - 4 * sqrt(2),
    ),
    "coope_n": Problem(  # two active points merge at the solution
        *_linear([0, 1]),
        [0.5, 0.5],
        [(lambda x, w: x[1] - (2 * x[0] ** 2 * w**2 - w**4 + x[0] ** 2), (-1, 1))],
        0.0,
    ),
    "monotone_fit": _monotone_fit(),
    # Nonconvex
    "tfi1": Problem(
        *_squared_distance(0, 0, 0),
        [1, 1, 1],
        [(lambda x, w: 2 * sin(4 * w) - (x[0] + x[1] * exp(x[2] * w) + exp(2 * w)), (0, 1))],
        5.334687280052466,
    ),
    "mitsos_h": Problem(  # on any grid, the optimum lies between two of its points
        *_linear([0, 1]),
        [0.3137, 1],
        [(lambda x, w: (x[0] - w) ** 2 + x[1], (0, 1))],
        0.0,
        bounds=[(0, 1), (-1000, 1000)],
    ),
    "matlab1": _matlab1(),
    "expfitc": _expfitc(),
    "path30": _path30(),
    # Best approximation
    "oet1": _best_fit(2, lambda c, w: w**2 - c[0] * w - c[1] * exp(w), (0, 2), 0.538245318166871),
    "oet4": _best_fit(
        3, lambda c, w: exp(w) - (c[0] + c[1] * w) / (1 + c[2] * w), (0, 1), 0.0042954652960383805
    ),
    "oet6": _best_fit(  # the symmetric start leads to a saddle point, with equal exponents
        4,
        lambda c, w: 1 / (1 + w) - c[:2] @ exp(np.outer(c[2:], w)),
        (-0.5, 0.5),
        0.0020697742786452145,
    ),
    "cheb_monic8": _best_fit(8, lambda c, w: 2.0**15 * w**8 - polyval(w, c), (0, 1), 1.0),
    "cheb_pole30": _best_fit(
        31,
        lambda c, w: 1 / (1.02 - w) - chebval(w, c),
        (-1, 1),
        (1.02 - sqrt(1.02**2 - 1)) ** 30 / (1.02**2 - 1),
    ),
    # Filters
    "fir_low31": low_pass(31, 0.3, 0.4, 0.02487709560587619),
    "fir_low197": low_pass(197, 0.2, 0.22, 0.02916667531163768, stop_weight=10),
    "fir_delay24": _fir_delay24(),
    # Awkward: active on half the interval, a narrow spike, and units that differ by 1e7
    "flat_majorant": Problem(
        *_linear([1 / 2, 1 / 8, 1 / 24]),
        [0, 0, 0],
        [(lambda x, w: polyval(w, x) - (1 + w - w**2 - 4 * np.maximum(w - 0.5, 0) ** 3), (0, 1))],
        7 / 12,
    ),
    "spike_gauss": Problem(
        *_squared_distance(2, 2),
        [0, 0],
        [
            (
                lambda x, w: _behind_tangent(x, w) - 0.3 * exp(-(((w - 0.9187) / 0.002) ** 2)),
                (0, pi / 2),
            )
        ],
        4.424018490998397,
    ),
    "scaled_x": _scaled_x(),
    # Boxes
    "watson7": Problem(*_squared_distance(0, 0, 0), [2, -1, 1], [(_watson7, [(0, 1)] * 2)], 1.0),
    "watson9": Problem(  # active along both diagonals
        *_linear([-4, 0, 0, -2 / 3, 0, -2 / 3]),
        np.ones(6),
        [(lambda x, w: 3 + (w[0] ** 2 - w[1] ** 2) ** 2 - _quadratic(x, w), [(-1, 1)] * 2)],
        -12.0,
    ),
    "cheb2d": _best_fit(
        6,
        lambda c, w: log(w[0] + w[1]) * sin(w[0]) - _quadratic(c, w),
        [(0, 1), (1, 2.5)],
        0.028063150494280285,
    ),
    "lyapunov": Problem(
        *_linear([1, 0, 1]), [1, 0, 1], [(_lyapunov_decay, [(0, pi), (-1, 1)])], 6.637152820292915
    ),
    "spike2d": Problem(
        lambda x: x[0] + (x[1] + x[2]) / 2 + x[1] ** 2 + x[2] ** 2,
        lambda x: np.array([1, 0.5 + 2 * x[1], 0.5 + 2 * x[2]]),
        [0, 0, 0],
        [(_above_bump, [(0, 1)] * 2)],
        0.8006452160583887,
    ),
    "price_s3": Problem(
        lambda x: x[:-1] @ x[1:],
        lambda x: np.append(x[1:], 0) + np.append(0, x[:-1]),
        np.ones(4),
        [(_price_s3, [(0, 2)] * 3)],
        -3.6742982699371254,
        other_minima=(-3.6405764746874176,),
    ),
    "robust3d": Problem(
        *_squared_distance(1, 0.8, 0.6, 0.9, 0.2, 0.7),
        np.ones(6),
        [(_spare_capacity, [(0, 2), (-1, 1), (0, 2)])],
        1.4211386961261783,
        bounds=[(0, 1)] * 6,
        finite=({"type": "eq", "fun": lambda x: x[0] - 2 * x[3]},),
    ),
}
