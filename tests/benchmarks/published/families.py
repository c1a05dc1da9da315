"""The forms that the published problems take. Feasible means ``slack(x, w) >= 0``."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy import cos, exp, inf, log, pi, sin, sqrt
from numpy.polynomial.chebyshev import chebroots, chebtrim, chebval
from numpy.polynomial.legendre import legder, leggauss, legroots
from numpy.polynomial.polynomial import polypow, polyroots, polyval, polyvander
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline, CubicSpline
from scipy.linalg import hankel, svdvals
from scipy.special import factorial


@dataclass(frozen=True)
class Problem:
    """Minimise `fun`, or else the largest `error` on `interval`."""

    x0: Sequence[float]
    optimum: float
    fun: Callable | None = None
    error: Callable | None = None
    interval: Sequence | None = None
    absolute: bool = True
    semi_infinite: Sequence[tuple[Callable, Sequence]] = ()  # (slack, interval)
    equalities: Sequence[Callable] = ()
    bounds: list | None = None
    # The rest is for the judge.
    unimodal: bool = True
    has_pole: Callable | None = None  # of x: whether a denominator vanishes on the interval
    kinks: tuple[float, ...] = ()
    rtol: float = 1e-4
    catol: float = 1e-6


def chebyshev(target, degree, interval=(-1, 1), **more):
    def error(x, w):
        return chebval(_centred(w, interval), x) - target(w)

    return Problem(np.zeros(degree + 1), error=error, interval=interval, **more)


def powers(target, degree, interval=(-1, 1), **more):
    def error(x, w):
        return polyval(w, x) - target(w)

    return Problem(np.zeros(degree + 1), error=error, interval=interval, **more)


def trigonometric(target, degree, **more):
    def error(x, w):
        angles = np.outer(np.arange(1, degree + 1), w)
        return x[0] + x[1::2] @ cos(angles) + x[2::2] @ sin(angles) - target(w)

    return Problem(np.zeros(2 * degree + 1), error=error, interval=(-pi, pi), **more)


def total_degree(target, degree, box, **more):
    exponents = itertools.product(range(degree + 1), repeat=len(box))
    terms = np.array([term for term in exponents if sum(term) <= degree])

    def error(x, w):
        basis = 1.0
        for side, exponent in zip(w, terms.T, strict=True):
            basis = basis * polyvander(side, degree)[:, exponent]
        return basis @ x - target(*w)

    return Problem(np.zeros(len(terms)), error=error, interval=box, **more)


def rational(target, degree, interval=(-1, 1), **more):
    """p / q in Chebyshev bases, with q's constant term 1, from p = 0 and q = 1."""

    def denominator(x):
        return np.r_[1, x[degree + 1 :]]

    def error(x, w):
        t = _centred(w, interval)
        return chebval(t, x[: degree + 1]) / chebval(t, denominator(x)) - target(w)

    return Problem(
        np.zeros(2 * degree + 1),
        error=error,
        interval=interval,
        unimodal=False,
        has_pole=lambda x: _any_real_in(chebroots(chebtrim(denominator(x))), -1, 1),
        **more,
    )


def decay_on_half_line(n, **more):
    """exp(-w) by p / q in powers of w, from p = 1 and q = (1 + w / n)**n."""
    return Problem(
        np.r_[1, np.zeros(n), polypow([1, 1 / n], n)[1:]],
        error=lambda x, w: polyval(w, x[: n + 1]) / polyval(w, np.r_[1, x[n + 1 :]]) - exp(-w),
        interval=(0, inf),
        unimodal=False,
        has_pole=lambda x: _any_real_in(polyroots(np.r_[1, x[n + 1 :]]), 0, 1e12),
        **more,
    )


def exponential_sum(terms, end, **more):
    """1 / w on [1, end], from the trapezium rule in the logarithm of the rate."""
    rates = np.geomspace(1 / end, 3, terms)
    return Problem(
        np.r_[rates * log(rates[1] / rates[0]), rates],
        error=lambda x, w: x[:terms] @ exp(-np.outer(x[terms:], w)) - 1 / w,
        interval=(1, end),
        bounds=[(0, None)] * (2 * terms),
        unimodal=False,
        rtol=1e-3,
        **more,
    )


def polynomial_above(floor, n, **more):
    """A weighted least-norm polynomial that stays above `floor` on [0, 1]."""
    weights = 1 / np.arange(1, n + 1)
    return Problem(
        np.full(n, 2.0),
        fun=lambda x: weights @ (x**2 / 2 + x),
        semi_infinite=[(lambda x, w: polyval(w, x) - floor(w), (0, 1))],
        rtol=1e-6,
        **more,
    )


def equiripple(degree, bands, **more):
    """A filter of 2 * degree + 1 taps. Bands are (from, to, gain, weight), in units of pi."""

    def error(x, t):
        return np.array(
            [
                weight * (chebval(cos(pi * (a + (b - a) * t)), x) - gain)
                for a, b, gain, weight in bands
            ]
        )

    return Problem(np.zeros(degree + 1), error=error, interval=(0, 1), **more)


def power_mask(n, ripple_db, passband, stopband, **more):
    """The least power in the stop band. x is the filter's autocorrelation."""
    top = 10 ** (ripple_db / 10)
    return Problem(
        np.zeros(n),
        error=_spectrum,
        interval=stopband,
        absolute=False,
        semi_infinite=[
            (lambda x, w: top - _spectrum(x, w), passband),
            (lambda x, w: _spectrum(x, w) - 1 / top, passband),
            (_spectrum, (0, pi)),
        ],
        rtol=1e-3,
        catol=2e-8,
        **more,
    )


def pink_noise(n, band, **more):
    """A spectrum within the least factor x[-1] of 1 / w."""
    return Problem(
        np.r_[1, np.zeros(n - 1), 40],
        fun=lambda x: x[-1],
        semi_infinite=[
            (lambda x, w: x[-1] - w * _spectrum(x[:-1], w), band),
            (lambda x, w: x[-1] * w * _spectrum(x[:-1], w) - 1, band),
        ],
        bounds=[(None, None)] * n + [(0, None)],
        **more,
    )


def modulus(error, n, interval, **more):
    return Problem(
        np.zeros(n), error=lambda x, w: abs(error(x, w)), interval=interval, absolute=False, **more
    )


def line_array(n, spacing, **more):
    """Unit gain at 60 degrees, and the least side lobe more than 10 degrees from it."""

    def gain(x, degrees):
        phases = 2j * pi * spacing * np.multiply.outer(np.arange(n), cos(np.radians(degrees)))
        return (x[:n] + 1j * x[n:]) @ exp(phases)

    def aim(x):
        miss = gain(x, 60) - 1
        return np.array([miss.real, miss.imag])

    def lobes(x, t):
        return np.array([gain(x, 50 * t), gain(x, 70 + 110 * t)])

    return modulus(lobes, 2 * n, (0, 1), equalities=[aim], **more)


def exp_on_circle(m, n):
    """Type (m, n) on |z| = 1. The Caratheodory-Fejer singular value is a sharp lower bound."""

    def error(x, w):
        z = exp(1j * w)
        return polyval(z, x[: m + 1]) / polyval(z, np.r_[1, x[m + 1 :]]) - exp(z)

    bound = svdvals(hankel(1 / factorial(np.arange(m - n + 1, 40))))[n]
    return modulus(error, m + n + 1, (0, pi), optimum=bound, unimodal=n == 0, rtol=1e-3)


def longest_stable_step(stages, spectrum, interval, step):
    """Of a first-order Runge-Kutta method. x holds its stability polynomial, scaled by the step."""

    def slack(x, w):
        return 1 - abs(polyval(spectrum(w), np.r_[1, x])) ** 2

    return Problem(np.zeros(stages), -step, lambda x: -x[0], semi_infinite=[(slack, interval)])


def saddle(fun, n, box, **more):
    """`fun` is -|w|**2 plus terms linear in w, so its maximum has a closed form."""
    return Problem(
        np.zeros(n),
        error=fun,
        interval=box,
        absolute=False,
        bounds=[(-5, 5)] * n,
        unimodal=False,
        rtol=1e-6,
        **more,
    )


def abatement(wind, limit, **more):
    """The least total cut in ten stacks' emissions that keeps the ground level under a limit."""
    east = np.c_[[-3000, -2600, -1100, 1000, 1000, 2700, 3000, -2000, 0, 1500]]
    north = np.c_[[-2500, -300, -1700, -2500, 2200, 1000, -1600, 2500, 0, -1600]]
    height = np.c_[np.repeat([183, 160, 152.4, 121.9, 91.4], 2)]
    rate, speed = np.repeat([2882.6, 2391.3, 2173.9, 1173.9, 1304.3], 2), 5.64

    def slack(x, w):
        u, v = w[0] - east, w[1] - north
        along, across = np.maximum(u * cos(wind) - v * sin(wind), 1), u * sin(wind) + v * cos(wind)
        wide, deep = 0.08 * along / sqrt(1 + 1e-4 * along), 0.06 * along / sqrt(1 + 1.5e-3 * along)
        plumes = exp(-((across / wide) ** 2 + (height / deep) ** 2) / 2) / (
            pi * wide * deep * speed
        )
        return 1 - (rate * (1 - x)) @ plumes / limit

    ground = [(slack, [(-2e4, 2e4)] * 2)]
    return Problem(
        np.zeros(10), fun=np.sum, semi_infinite=ground, bounds=[(0, 1)] * 10, rtol=1e-5, **more
    )


def centring(area, outline, x0, **more):
    """The largest body inside a parabola and two lines."""
    walls = [lambda u, v: u + v**2, lambda u, v: 0.75 - u / 4 - v, lambda u, v: v + 1]
    inside = [(lambda x, w, wall=wall: wall(*outline(x, w)), (0, 2 * pi)) for wall in walls]
    return Problem(
        x0, fun=lambda x: -area(x), semi_infinite=inside, unimodal=False, rtol=1e-5, **more
    )


def d_optimal(degree):
    """The dual of D-optimal polynomial regression, whose support is the Gauss-Lobatto nodes."""
    k = degree + 1
    rows, columns = np.tril_indices(k)

    def slack(x, w):
        factor = np.zeros((k, k))
        factor[rows, columns] = x
        return k - ((polyvander(w, degree) @ factor) ** 2).sum(axis=1)

    support = polyvander(np.r_[-1, legroots(legder(np.eye(k)[-1])), 1], degree)
    return Problem(
        np.eye(k)[rows, columns],
        optimum=2 * np.linalg.slogdet(support)[1] - k * log(k),
        fun=lambda x: -2 * log(x[rows == columns]).sum(),
        semi_infinite=[(slack, (-1, 1))],
        bounds=[(1e-6 if on_diagonal else None, None) for on_diagonal in rows == columns],
        rtol=1e-6,
    )


def pid(plant, n, peak=1.4, **more):
    """The largest integral gain x[1] with |S| and |T| at most `peak`, from zero gains."""

    def loop(x, w):
        s = 1j * w
        return (x[0] + x[1] / s + (x[2] * s if n == 3 else 0)) * plant(s)

    return Problem(
        np.zeros(n),
        fun=lambda x: -x[1],
        semi_infinite=[
            (lambda x, w: peak - abs(1 / (1 + loop(x, w))), (1e-2, 1e2)),
            (lambda x, w: peak - abs(loop(x, w) / (1 + loop(x, w))), (1e-2, 1e2)),
        ],
        unimodal=False,
        rtol=1e-5,
        **more,
    )


def optimal_control(rates, start, n, path_slack, end_state=None, accuracy=1e-8, **more):
    """The control is a Chebyshev series on [0, 1], and the last state is the cost."""

    @lru_cache(4 * n)
    def simulate(coefficients):
        x, orders = np.array(coefficients), np.arange(n)

        def motion(t, y):
            return rates(y, x @ cos(orders * np.arccos(min(1, 2 * t - 1))))

        tolerances = {"rtol": accuracy, "atol": accuracy / 100}
        return solve_ivp(motion, (0, 1), start, dense_output=True, **tolerances).sol

    def state(x, t):
        return simulate(tuple(x))(t)

    return Problem(
        np.zeros(n),
        fun=lambda x: state(x, 1)[-1],
        semi_infinite=[(lambda x, t: path_slack(state(x, t), t), (0, 1))],
        equalities=[lambda x: state(x, 1)[:-1] - end_state] if end_state else (),
        rtol=max(1e-5, 100 * accuracy),
        **more,
    )


def under_a_parabola(limited, n, **more):
    """A damped mass, whose position (0) or speed (1) is limited."""
    return optimal_control(
        lambda y, u: [y[1], u - y[1], y[0] ** 2 + y[1] ** 2 + 0.005 * u**2],
        [0, -1, 0],
        n,
        lambda y, t: 8 * (t - 0.5) ** 2 - 0.5 - y[limited],
        **more,
    )


def time_optimal(joints, n, pieces, **more):
    """The least time along a path, from rest to rest. x holds a spline of the squared speed."""
    random = np.random.RandomState(9)
    path = CubicSpline(np.linspace(0, 1, 5), random.randn(5, joints))
    top_speed, top_acceleration = 10 + 20 * random.rand(joints), 10 + 2 * random.rand(joints)
    knots = np.r_[0, 0, 0, np.linspace(0, 1, n), 1, 1, 1]
    # The time is singular at both ends, so it is integrated in an angle.
    nodes, weights = leggauss(400)
    angles = pi * (nodes + 1) / 2
    basis = BSpline.design_matrix((1 - cos(angles)) / 2, knots, 3).toarray()[:, 1:-1]
    weights = weights * pi / 4 * sin(angles)

    def squared_speed(x):
        return BSpline.construct_fast(knots, np.r_[0, x, 0], 3)

    def limits(j):
        def speed(x, s):
            return 1 - (path(s, 1)[..., j] / top_speed[j]) ** 2 * squared_speed(x)(s)

        def acceleration(x, s):
            b = squared_speed(x)
            actual = path(s, 2)[..., j] * b(s) + path(s, 1)[..., j] * b(s, 1) / 2
            return actual / top_acceleration[j]

        return speed, lambda x, s: 1 - acceleration(x, s), lambda x, s: 1 + acceleration(x, s)

    intervals = list(itertools.pairwise(np.linspace(0, 1, pieces + 1)))
    slacks = [slack for j in range(joints) for slack in limits(j)]
    return Problem(
        np.full(n, 0.01),
        fun=lambda x: weights @ (basis @ x) ** -0.5,
        semi_infinite=list(itertools.product(slacks, intervals)),
        bounds=[(1e-6, None)] * n,
        rtol=1e-5,
        **more,
    )


def _centred(w, interval):
    return (2 * w - interval[0] - interval[1]) / (interval[1] - interval[0])


def _any_real_in(roots, low, high):
    return bool(((roots.imag == 0) & (low <= roots.real) & (roots.real <= high)).any())


def _spectrum(autocorrelation, w):
    return 2 * chebval(cos(w), autocorrelation) - autocorrelation[0]
