"""Eight sparse problems with exact derivatives. Each takes about the wanted number of variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import fsolve


class Nonlinear(NamedTuple):
    fun: Callable
    lb: float
    ub: float
    jac: Callable
    hess: Callable


class Linear(NamedTuple):
    A: sparse.csr_array
    lb: np.ndarray | float
    ub: np.ndarray | float


@dataclass
class Problem:
    x0: np.ndarray
    f: Callable
    grad: Callable
    hess: Callable
    lb: np.ndarray | float = -np.inf
    ub: np.ndarray | float = np.inf
    nonlinear: Nonlinear | None = None
    linear: Linear | None = None
    optimum: Callable | None = None  # where it can be found without a general solver
    semi_infinite: dict | None = None  # for ftr, in place of the equivalent `linear`
    has_logarithms: bool = False  # and so no value outside its bounds

    def violation(self, x):
        excesses = [0.0, self.lb - x, x - self.ub]
        if self.nonlinear:
            values = self.nonlinear.fun(x)
            excesses += [self.nonlinear.lb - values, values - self.nonlinear.ub]
        if self.linear:
            values = self.linear.A @ x
            excesses += [self.linear.lb - values, values - self.linear.ub]
        return np.max([np.max(excess) for excess in excesses])


def banded(diagonals, offsets=0, shape=None):
    return sparse.csr_array(sparse.diags(diagonals, offsets, shape))


def blocks(rows):
    return sparse.csr_array(sparse.bmat(rows, "csr"))


def control(size):
    """A Van der Pol oscillator by trapezoidal collocation, with limits on state and control."""
    k = size // 3
    difference = banded([-1.0, 1.0], [0, 1], (k - 1, k))
    trapezium = abs(difference) * (5 / (k - 1))
    weights = np.tile(np.ones(k - 1) @ trapezium, 3)

    def defects(z):
        speed, place, force = z.reshape(3, k)
        push = (1 - place**2) * speed - place + force
        return np.r_[difference @ speed - trapezium @ push, difference @ place - trapezium @ speed]

    def jac(z):
        speed, place, _ = z.reshape(3, k)
        by_speed = difference - trapezium @ banded(1 - place**2)
        by_place = trapezium @ banded(2 * speed * place + 1)
        return blocks([[by_speed, by_place, -trapezium], [-trapezium, difference, None]])

    def hess(z, v):
        (speed, place, _), t = z.reshape(3, k), 2 * (v[: k - 1] @ trapezium)
        cross, none = np.r_[t * place, np.zeros(k)], np.zeros(k)
        return banded([cross, np.r_[none, t * speed, none], cross], [-k, 0, k])

    lb, ub = np.repeat([-0.25, -np.inf, -0.75], k), np.repeat([np.inf, np.inf, 1.0], k)
    start = np.zeros(3 * k)
    lb[0] = ub[0] = 0
    lb[k] = ub[k] = start[k] = 1
    return Problem(
        start,
        lambda z: weights @ z**2,
        lambda z: 2 * weights * z,
        lambda z: banded(2 * weights),
        lb,
        ub,
        Nonlinear(defects, 0, 0, jac, hess),
    )


def chain(size):
    """A chain of rigid links, of length 4, hung from (0, 1) to (2, 2). The objective is linear."""
    k = size // 2
    link, t = 4 / (k + 1), np.arange(1, k + 1) / (k + 1)
    difference = banded([1.0, -1.0], [0, -1], (k + 1, k)) / link
    weight = np.repeat([0, link], k)

    def directions(z):
        return np.diff(np.r_[0, z[:k], 2]) / link, np.diff(np.r_[1, z[k:], 2]) / link

    def hess(z, v):
        each = difference.T @ banded(2 * v) @ difference
        return blocks([[each, None], [None, each]])

    def optimum():
        """The horizontal tension is constant, and the vertical one grows by each weight."""

        def links(tension):
            vertical = tension[1] + link * np.arange(k + 1)
            both = np.array([np.full(k + 1, tension[0]), vertical])
            return link * both / np.hypot(*both)

        tension = fsolve(lambda guess: links(guess).sum(axis=1) - [2, 1], [0.5, -1.5], xtol=1e-12)
        return link * (1 + links(tension)[1].cumsum()[:-1]).sum()

    lengths = Nonlinear(
        lambda z: sum(d * d for d in directions(z)) - 1,
        0,
        0,
        lambda z: blocks([[banded(2 * d) @ difference for d in directions(z)]]),
        hess,
    )
    return Problem(
        np.r_[2 * t, 1 + t - 5 * t * (1 - t)],
        lambda z: weight @ z,
        lambda z: weight.copy(),
        lambda z: sparse.csr_array((2 * k, 2 * k)),
        nonlinear=lengths,
        optimum=optimum,
    )


def obstacle(size):
    """A loaded membrane above an obstacle on the unit square: a QP with bounds alone."""
    k = round(size**0.5)
    h, line = 1 / (k + 1), banded([-1.0, 2.0, -1.0], [-1, 0, 1], (k, k))
    stiffness, t = sparse.csr_array(sparse.kronsum(line, line)), h * np.arange(1, k + 1)
    return Problem(
        np.ones(k * k),
        lambda u: u @ (stiffness @ u) / 2 - h * h * u.sum(),
        lambda u: stiffness @ u - h * h,
        lambda u: stiffness,
        lb=np.outer(np.sin(3.2 * t), np.sin(3.3 * t)).ravel(),
    )


def rosenbrock(n):
    """Chained Rosenbrock on n - 2 chained equalities. It has a local minimum near 6.2325."""

    def tridiagonal(middle, beside):
        return banded([beside, middle, beside], [-1, 0, 1])

    def grad(x):
        first, valley = x[:-1], x[:-1] ** 2 - x[1:]
        return np.r_[400 * first * valley + 2 * (first - 1), 0] - np.r_[0, 200 * valley]

    def hess(x):
        middle = np.r_[1200 * x[:-1] ** 2 - 400 * x[1:] + 2, 0] + np.r_[0, np.full(n - 1, 200)]
        return tridiagonal(middle, -400 * x[:-1])

    def links(x):
        a, b, c = x[:-2], x[1:-1], x[2:]
        return 3 * b**3 + 4 * b + 2 * c + np.sin(b) ** 2 - np.sin(c) ** 2 - a * np.exp(a - b) - 8

    def links_jac(x):
        a, b, c, e = x[:-2], x[1:-1], x[2:], np.exp(x[:-2] - x[1:-1])
        slopes = [-(1 + a) * e, 9 * b * b + np.sin(2 * b) + 4 + a * e, 2 - np.sin(2 * c)]
        return banded(slopes, [0, 1, 2], (n - 2, n))

    def links_hess(x, v):
        a, b, c, e = x[:-2], x[1:-1], x[2:], np.exp(x[:-2] - x[1:-1])
        bends = -(2 + a) * e, 18 * b + 2 * np.cos(2 * b) - a * e, -2 * np.cos(2 * c)
        middle = sum(np.pad(v * bend, (i, 2 - i)) for i, bend in enumerate(bends))
        return tridiagonal(middle, np.r_[v * (1 + a) * e, 0])

    return Problem(
        np.resize([-1.2, 1.0], n),
        lambda x: np.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2),
        grad,
        hess,
        nonlinear=Nonlinear(links, 0, 0, links_jac, links_hess),
    )


def beam(size):
    """The least volume of a stepped cantilever. The limit on the tip's sag is one dense row."""
    k = size // 2
    arms, identity = np.linspace(500, 0, k + 1), banded(np.ones(k))
    moments, weights = 6 * 5e4 * arms[:-1] / 14e3, -4 * 5e4 * np.diff(arms**3) / (2e7 * 2.5)
    volume = 500 / k * blocks([[None, identity], [identity, None]])

    def terms(z):
        b, h = z.reshape(2, k)
        return b, h, moments / (b * h**2), weights / (b * h**3)

    def stresses_and_sag(z):
        _, _, stress, sag = terms(z)
        return np.r_[stress, sag.sum()]

    def jac(z):
        b, h, stress, sag = terms(z)
        of_stress = banded([-stress / b, -2 * stress / h], [0, k], (k, 2 * k))
        return blocks([[of_stress], [sparse.csr_array([np.r_[-sag / b, -3 * sag / h]])]])

    def hess(z, v):
        b, h, stress, sag = terms(z)
        stress, sag = stress * v[:-1], sag * v[-1]
        cross = (2 * stress + 3 * sag) / (b * h)
        middle = np.r_[2 * (stress + sag) / b**2, (6 * stress + 12 * sag) / h**2]
        return banded([cross, middle, cross], [-k, 0, k])

    return Problem(
        np.repeat([5.0, 40.0], k),
        lambda z: z @ (volume @ z) / 2,
        lambda z: volume @ z,
        lambda z: volume,
        np.repeat([1.0, 5.0], k),
        100.0,
        Nonlinear(stresses_and_sag, -np.inf, 1, jac, hess),
        Linear(blocks([[-20 * identity, identity]]), -np.inf, 0),
    )


def transport(size):
    """Entropic optimal transport between two histograms. The redundant marginal is left out."""
    k, blur = round(size**0.5), 0.1
    t = np.linspace(0, 1, k)
    bumps = 0.2 + np.exp(-30 * (t - 0.3) ** 2), 0.2 + np.exp(-20 * (t - 0.7) ** 2)
    supply, demand = (k * bump / bump.sum() for bump in bumps)
    cost, totals = np.subtract.outer(t, t) ** 2, np.r_[supply, demand[:-1]]
    cells = np.arange(k * k)
    places = np.r_[cells // k, k + cells % k], np.tile(cells, 2)
    marginals = sparse.csr_array((np.ones(2 * k * k), places))[:-1]

    def f(x):
        return cost.ravel() @ x + blur * x @ np.log(x)

    def optimum():
        """By Sinkhorn's iteration."""
        kernel, right = np.exp(-cost / blur), np.ones(k)
        for _ in range(3000):
            left = supply / (kernel @ right)
            right = demand / (left @ kernel)
        return f((left[:, None] * kernel * right).ravel())

    return Problem(
        np.full(k * k, 1 / k),
        f,
        lambda x: cost.ravel() + blur * (np.log(x) + 1),
        lambda x: banded(blur / x),
        lb=1e-12,
        linear=Linear(marginals, totals, totals),
        optimum=optimum,
        has_logarithms=True,
    )


class _SplineFit:
    """Least squares to synthetic data that mostly rise."""

    def __init__(self, n, degree):
        knots = np.r_[np.zeros(degree), np.linspace(0, 1, n - degree + 1), np.ones(degree)]
        t = np.linspace(0, 1, 5 * n)
        y = t + 0.12 * np.sin(6 * np.pi * t) + np.random.default_rng(0).normal(0, 0.02, t.size)
        basis, weight = sparse.csr_array(BSpline.design_matrix(t, knots, degree)), 1000 / t.size
        hessian = sparse.csr_array(2 * weight * basis.T @ basis)
        self.objective = (
            np.zeros(n),
            lambda x: weight * np.sum((basis @ x - y) ** 2),
            lambda x: 2 * weight * ((basis @ x - y) @ basis),
            lambda x: hessian,
        )
        rates = degree / (knots[degree + 1 : -1] - knots[1:n])
        self._derivative = banded([-rates, rates], [0, 1], (n - 1, n))
        self._knots, self._degree = knots[1:-1], degree - 1

    def slope(self, x, w):
        return BSpline(self._knots, self._derivative @ x, self._degree)(w)

    def slope_jacobian(self, x, w):
        basis = BSpline.design_matrix(np.atleast_1d(w), self._knots, self._degree)
        return sparse.csr_array(basis @ self._derivative)

    def rising_at(self, count):
        return Linear(self.slope_jacobian(None, np.linspace(0, 1, count)), 0, np.inf)


def spline(n):
    """A cubic spline whose slope is nonnegative at three points in each interval."""
    fit = _SplineFit(n, 3)
    return Problem(*fit.objective, linear=fit.rising_at(3 * (n - 3) + 1))


def spline_sip(n):
    """A quadratic spline whose slope is nonnegative at every w, which the knots decide."""
    fit = _SplineFit(n, 2)
    rising = {"type": "ineq", "interval": (0, 1), "fun": fit.slope, "jac": fit.slope_jacobian}
    return Problem(*fit.objective, linear=fit.rising_at(n - 1), semi_infinite=rising)


PROBLEMS = {
    make.__name__: make
    for make in (control, chain, obstacle, rosenbrock, beam, transport, spline, spline_sip)
}
