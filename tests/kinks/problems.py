"""Problems with kinks as people write them. Each gives the arguments of `solve` and the least f."""

import numpy as np
from scipy.optimize import linprog, minimize

from tests.support import eq, for_all, ineq


def _smooth_twin(fun, x0, constraints=(), bounds=None):
    res = minimize(
        fun,
        x0,
        method="SLSQP",
        constraints=constraints,
        bounds=bounds,
        tol=1e-13,
        options={"maxiter": 2000},
    )
    return res.fun


def _regression(rng, n):
    A = rng.normal(size=(3 * n + 8, n))
    return A, A @ (rng.normal(size=n) * (rng.random(n) < 0.5)) + rng.laplace(size=len(A))


def _covariance(rng, n):
    loads = 0.1 * rng.normal(size=(n, 3))
    return loads @ loads.T + np.diag(rng.uniform(0.01, 0.09, n))


def _least_deviations(A, y):
    m, n = A.shape
    A = np.linalg.qr(A)[0]
    rows = np.block([[A, -np.eye(m)], [-A, -np.eye(m)]])
    return linprog(np.r_[np.zeros(n), np.ones(m)], rows, np.r_[y, -y], bounds=(None, None)).fun


def absolute_deviations(rng, n):
    A, y = _regression(rng, n)
    return {"fun": lambda x: abs(A @ x - y).sum(), "x0": np.zeros(n)}, _least_deviations(A, y)


def deviations_in_raw_powers(rng, n):
    t = np.linspace(10, 400, 40)
    A, y = np.vander(t, min(n, 5)), 50 * np.sqrt(t) + 9 * rng.laplace(size=t.size)
    return {"fun": lambda x: abs(A @ x - y).sum(), "x0": np.zeros(A.shape[1])}, _least_deviations(
        A, y
    )


def largest_deviation(rng, n):
    A, y = _regression(rng, n)
    one = np.ones((len(y), 1))
    best = linprog(
        np.r_[np.zeros(n), 1], np.block([[A, -one], [-A, -one]]), np.r_[y, -y], bounds=(None, None)
    )
    return {"fun": lambda x: abs(A @ x - y).max(), "x0": np.zeros(n)}, best.fun


def lasso(rng, n):
    A, y = _regression(rng, n)
    best = _smooth_twin(
        lambda z: np.mean((A @ (z[:n] - z[n:]) - y) ** 2) + 0.4 * z.sum(),
        np.zeros(2 * n),
        bounds=[(0, None)] * 2 * n,
    )
    return {
        "fun": lambda x: np.mean((A @ x - y) ** 2) + 0.4 * abs(x).sum(),
        "x0": np.zeros(n),
    }, best


def turnover(rng, n):
    cov, held = _covariance(rng, n), rng.dirichlet(np.full(n, 3.0))
    trade = np.hstack([np.eye(n), -np.eye(n)])
    best = _smooth_twin(
        lambda z: 100 * (held + trade @ z) @ cov @ (held + trade @ z),
        np.zeros(2 * n),
        [eq(lambda z: np.sum(trade @ z)), ineq(lambda z: 0.2 - z.sum())],
        [(0, 1)] * n + [(0, h) for h in held],
    )
    constraints = [eq(lambda w: w.sum() - 1), ineq(lambda w: 0.2 - abs(w - held).sum())]
    return {
        "fun": lambda w: w @ cov @ w,
        "x0": held,
        "constraints": constraints,
        "bounds": [(0, 1)],
    }, best / 100


def gross_exposure(rng, n):
    """An equality with kinks."""
    cov, gain = _covariance(rng, n), rng.normal(size=n) / 5

    def cost(w):
        return w @ cov @ w - gain @ w

    best = _smooth_twin(
        lambda z: cost(z[:n] - z[n:]),
        np.zeros(2 * n),
        ineq(lambda z: 0.3 - z.sum()),
        [(0, None)] * 2 * n,
    )
    return {
        "fun": cost,
        "x0": np.ones(n) / n,
        "constraints": eq(lambda w: abs(w).sum() - 0.3),
    }, best


def least_entry(rng, n):
    price = rng.uniform(1, 2, n)
    return {
        "fun": price.dot,
        "x0": np.zeros(n),
        "constraints": ineq(lambda x: x.min() + 3),
    }, -3 * price.sum()


def least_eigenvalue(rng, n):
    """The nearest positive semidefinite matrix."""
    k = int((2 * n) ** 0.5)
    upper, given = np.triu_indices(k), rng.normal(size=(k, k))
    given = (given + given.T) / 2 - 0.2 * np.eye(k)

    def matrix(x):
        M = np.zeros((k, k))
        M[upper] = M.T[upper] = x
        return M

    return {
        "fun": lambda x: np.sum((matrix(x) - given) ** 2),
        "x0": np.zeros(upper[0].size),
        "constraints": ineq(lambda x: np.linalg.eigvalsh(matrix(x))[0]),
    }, np.sum(np.minimum(np.linalg.eigvalsh(given), 0) ** 2)


def shortfall(rng, n):
    """The mean of the worst tenth of a portfolio's losses."""
    losses = -0.001 - 0.02 * rng.normal(size=(200, n))
    rows = np.hstack([losses, -np.ones((200, 1)), -np.eye(200)])
    best = linprog(
        np.r_[np.zeros(n), 1, np.full(200, 1 / 20)],
        rows,
        np.zeros(200),
        [np.r_[np.ones(n), np.zeros(201)]],
        [1],
        [(0, 1)] * n + [(None, None)] + [(0, None)] * 200,
    )
    return {
        "fun": lambda w: np.sort(losses @ w)[-20:].mean(),
        "x0": np.ones(n) / n,
        "constraints": eq(lambda w: w.sum() - 1),
        "bounds": [(0, 1)],
    }, best.fun


def worst_of_curved_pieces_on_a_sphere(rng, n):
    centres = rng.normal(size=(n + 2, n)) + 2

    def pieces(x):
        return np.log(1 + np.sum((x - centres) ** 2, axis=1))

    best = _smooth_twin(
        lambda z: z[-1],
        np.append(np.ones(n), 9),
        [ineq(lambda z: z[-1] - pieces(z[:-1])), eq(lambda z: z[:-1] @ z[:-1] - n)],
    )
    return {
        "fun": lambda x: pieces(x).max(),
        "x0": np.ones(n),
        "constraints": eq(lambda x: x @ x - n),
    }, best


def limits_joined_by_minimum(rng, n):
    heights, place = rng.uniform(1, 2, n), rng.uniform(0.3, 0.7)

    def least(x, w):
        return np.min(np.subtract.outer(x - heights, -((w - place) ** 2)), axis=0)

    return {
        "fun": np.sum,
        "x0": np.full(n, 4.0),
        "constraints": for_all(least, (0, 1)),
    }, heights.sum()


PROBLEMS = [
    absolute_deviations,
    deviations_in_raw_powers,
    largest_deviation,
    lasso,
    turnover,
    gross_exposure,
    least_entry,
    least_eigenvalue,
    shortfall,
    worst_of_curved_pieces_on_a_sphere,
    limits_joined_by_minimum,
]
