"""Problems and independent checks that several test modules share."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import minimize, nnls

from scipy_ftr import ftr

BACKENDS = ["daqp", "quadprog", "piqp"]
seeds = st.integers(0, 2**32 - 1)


def solve(fun, x0, constraints=(), jac=None, bounds=None, callback=None, **options):
    return minimize(
        fun,
        x0,
        jac=jac,
        bounds=bounds,
        constraints=constraints,
        callback=callback,
        method=ftr,
        options=options,
    )


def eq(fun, **more):
    return {"type": "eq", "fun": fun, **more}


def ineq(fun, **more):
    return {"type": "ineq", "fun": fun, **more}


def for_all(fun, interval, **more):
    return ineq(fun, interval=interval, **more)


def distance_to(centre):
    return lambda x: np.sum((x - np.asarray(centre)) ** 2)


def behind_tangents(x, w):
    """The unit disc."""
    return 1 - x[0] * np.cos(w) - x[1] * np.sin(w)


def above_tan(x, w):
    return x[0] + x[1] * w + x[2] * w**2 - np.tan(w)


def area(x):
    return x @ [1, 1 / 2, 1 / 3]


def highest(curve, interval, **options):
    """Solve for the least level that lies above the curve."""
    above = for_all(lambda x, w: x[0] - curve(w), interval)
    return solve(lambda x: x[0], [0.0], above, **options)


def dense_violation(fun, x, interval, points=1_000_001):
    return max(0.0, -np.min(fun(x, np.linspace(*interval, points))))


class Planted(NamedTuple):
    """A convex quadratic on balls and planes, built around its solution."""

    solution: np.ndarray
    start: np.ndarray
    hessian: np.ndarray
    slope: np.ndarray
    planes: np.ndarray
    centres: np.ndarray
    radii: np.ndarray

    def f(self, x):
        d = x - self.solution
        return self.slope @ d + 0.5 * d @ self.hessian @ d

    def grad(self, x):
        return self.slope + self.hessian @ (x - self.solution)

    def on_planes(self, x):
        return self.planes @ (x - self.solution)

    def in_balls(self, x):
        return self.radii**2 - np.sum((x - self.centres) ** 2, axis=1)

    def in_balls_jac(self, x):
        return -2 * (x - self.centres)


def planted(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    solution, root = rng.uniform(-2, 2, n), rng.normal(size=(n, n))
    normals = np.linalg.qr(rng.normal(size=(n, n)))[0]
    planes, active = rng.integers(0, n // 2 + 1), rng.integers(0, n // 2 + 1)
    towards = np.vstack([normals[planes : planes + active], rng.normal(size=(2, n))])
    radii = np.linalg.norm(towards, axis=1) + np.r_[np.zeros(active), 0.5, 2.0]
    weights = np.r_[rng.normal(size=planes), rng.uniform(0.5, 2, active)]
    return Planted(
        solution,
        rng.uniform(-3, 3, n),
        root @ root.T + np.eye(n),
        weights @ normals[: planes + active],
        normals[:planes],
        solution + towards,
        radii,
    )


def kkt_error(gradient, equality_normals, values, normals):
    """The stationarity error left by least-squares multipliers on the nearly active rows."""
    columns = np.vstack([equality_normals, -equality_normals, normals[values < 1e-6]]).T
    error = nnls(columns, gradient)[1] if columns.size else np.linalg.norm(gradient)
    return error / max(1.0, np.linalg.norm(gradient))
