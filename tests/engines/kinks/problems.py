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


def least_deviations(A, y):
    m, n = A.shape
    A = np.linalg.qr(A)[0]
    rows = np.block([[A, -np.eye(m)], [-A, -np.eye(m)]])
    return linprog(np.r_[np.zeros(n), np.ones(m)], rows, np.r_[y, -y], bounds=(None, None)).fun


def absolute_deviations(rng, n):
    A, y = _regression(rng, n)
    return {"fun": lambda x: abs(A @ x - y).sum(), "x0": np.zeros(n)}, least_deviations(A, y)


def deviations_in_raw_powers(rng, n):
    t = np.linspace(10, 400, 40)
    A, y = np.vander(t, min(n, 5)), 50 * np.sqrt(t) + 9 * rng.laplace(size=t.size)
    return {"fun": lambda x: abs(A @ x - y).sum(), "x0": np.zeros(A.shape[1])}, least_deviations(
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


def hinge_loss(rng, n):
    A, y = _regression(rng, n)
    A = A * np.sign(y)[:, None]
    # The dual has bounds only.
    best = -_smooth_twin(
        lambda a: np.sum((a @ A) ** 2) / 4 - a.sum(), np.zeros(len(A)), bounds=[(0, 1)] * len(A)
    )
    return {"fun": lambda x: np.maximum(1 - A @ x, 0).sum() + x @ x, "x0": np.zeros(n)}, best


def norms_that_vanish(rng, n):
    """A group lasso."""
    given = rng.normal(size=(max(n // 3, 1), 3)) * 0.6
    lengths = np.linalg.norm(given, axis=1)
    best = np.where(lengths > 1, lengths - 0.5, lengths**2 / 2).sum()

    def cost(x):
        x = x.reshape(given.shape)
        return np.sum((x - given) ** 2) / 2 + np.linalg.norm(x, axis=1).sum()

    return {"fun": cost, "x0": np.ones(given.size)}, best


def total_variation(rng, n):
    y, D = np.sign(np.sin(np.arange(n) / 4)) + 0.3 * rng.normal(size=n), np.diff(np.eye(n), axis=0)
    best = -_smooth_twin(
        lambda a: np.sum((a @ D) ** 2) / 4 - a @ D @ y, np.zeros(n - 1), bounds=[(-1, 1)] * (n - 1)
    )
    return {"fun": lambda x: np.sum((x - y) ** 2) + abs(np.diff(x)).sum(), "x0": y}, best


def drawdown(rng, n):
    paths = np.cumsum(0.002 + 0.02 * rng.normal(size=(40, n)), axis=0)
    early, late = np.triu_indices(40, 1)
    falls = paths[early] - paths[late]
    limit = 0.9 * falls.mean(axis=1).max()
    best = linprog(
        np.r_[-paths[-1], 50],
        np.c_[falls, -np.ones(len(falls))],
        np.full(len(falls), limit),
        [np.r_[np.ones(n), 0]],
        [1],
    )

    def cost(w):
        wealth = paths @ w
        return 50 * max((np.maximum.accumulate(wealth) - wealth).max() - limit, 0) - wealth[-1]

    budget = eq(lambda w: w.sum() - 1)
    return {"fun": cost, "x0": np.ones(n) / n, "constraints": budget, "bounds": [(0, 1)]}, best.fun


def tabulated_costs(rng, n):
    """Dispatch of power in watts, with costs from np.interp."""
    power = np.linspace(0, 4e6, 5)
    rates = np.sort(rng.uniform(0.02, 0.09, (n, 4)))
    tables = np.c_[np.zeros(n), 1e6 * rates.cumsum(axis=1)]
    cheapest = np.sort(rates.ravel())
    return {
        "fun": lambda x: sum(np.interp(p, power, t) for p, t in zip(x, tables, strict=True)),
        "x0": np.zeros(n),
        "constraints": eq(lambda x: x.sum() - (2 * n + 0.5) * 1e6),
        "bounds": [(0, 4e6)],
    }, 1e6 * (cheapest[: 2 * n].sum() + 0.5 * cheapest[2 * n])


def clipped_revenue(rng, n):
    caps, prices = rng.uniform(0.5, 1.5, n), rng.uniform(1, 3, n)
    x = np.minimum(caps, prices / 2)
    return {
        "fun": lambda x: x @ x - prices @ np.clip(x, 0, caps),
        "x0": np.full(n, 0.1),
    }, x @ x - prices @ x


def curved_valleys(rng, n):
    """Not convex."""
    pairs = max(n // 5, 1)
    return {
        "fun": lambda x: np.sum(10 * abs(x[pairs:] - x[:pairs] ** 2) + abs(1 - x[:pairs])),
        "x0": rng.uniform(-1.5, 1.5, 2 * pairs),
    }, 0.0


def concave_kinks(rng, n):
    """The start is on them, where a blend of the gradients vanishes."""
    k, pull = n // 2, rng.uniform(0.5, 1, n // 2)
    return {
        "fun": lambda x: x @ x - pull @ abs(x[:k]) + abs(x[k:] - 0.2).sum(),
        "x0": np.zeros(n),
    }, -pull @ pull / 4 + 0.04 * (n - k)


def phase_retrieval(rng, n):
    """Not convex, and with far more kinks at the solution than variables."""
    A, x = rng.normal(size=(6 * n, n)), rng.normal(size=n)
    y = (A @ x) ** 2
    return {"fun": lambda z: abs((A @ z) ** 2 - y).mean(), "x0": x + 0.3 * rng.normal(size=n)}, 0.0


def deviations_in_raw_units(rng, n):
    A, y = _regression(rng, n)
    units = 10 ** rng.uniform(-3, 3, n)
    return {
        "fun": lambda x: 1e4 * abs(A @ (x / units) - y).sum(),
        "x0": np.zeros(n),
    }, 1e4 * least_deviations(A, y)


def deviations_far_from_the_origin(rng, n):
    A, y = _regression(rng, n)
    origin = rng.uniform(1e3, 1e5, n)
    return {"fun": lambda x: abs(A @ (x - origin) - y).sum(), "x0": origin}, least_deviations(A, y)


def deviations_in_high_powers(rng, n):
    t = np.linspace(0, 1, 50)
    A, y = np.vander(t, min(n, 8)), np.sin(9 * t) + 0.1 * rng.laplace(size=t.size)
    x0 = np.zeros(A.shape[1])
    return {"fun": lambda x: abs(A @ x - y).sum(), "x0": x0}, least_deviations(A, y)


def deviations_with_a_subgradient(rng, n):
    A, y = _regression(rng, n)
    return {
        "fun": lambda x: abs(A @ x - y).sum(),
        "jac": lambda x: np.sign(A @ x - y) @ A,
        "x0": np.zeros(n),
    }, least_deviations(A, y)


def basis_pursuit(rng, n):
    A = rng.normal(size=(n // 2, n))
    y = A[:, 0] - 2 * A[:, 1]
    best = linprog(np.ones(2 * n), A_eq=np.c_[A, -A], b_eq=y).fun
    exact = eq(lambda x: A @ x - y)
    return {"fun": lambda x: abs(x).sum(), "x0": np.zeros(n), "constraints": exact}, best


def largest_eigenvalue(rng, n):
    """Less a linear term, which plants a solution at which it is a triple one."""
    parts = rng.normal(size=(n, 8, 8))
    parts += parts.transpose(0, 2, 1)
    base, pull = np.diag([1.0, 1, 1, 0, 0, -1, -1, -2]), parts[:, range(3), range(3)].mean(axis=1)
    return {
        "fun": lambda x: np.linalg.eigvalsh(base + parts.T @ x)[-1] - pull @ x + x @ x,
        "x0": np.ones(n),
    }, 1.0


def sparse_fit_on_an_interval(rng, n):
    """A kink in the objective, and a smooth semi-infinite constraint."""
    n, w = min(n, 20), np.linspace(0, 3, 6001)
    shift = rng.uniform(0.5, 1)

    def waves(w):
        return np.cos(np.multiply.outer(w, np.arange(n)))

    def floor(w):
        return np.exp(-4 * (w - shift) ** 2)

    cost = np.r_[5, np.ones(n - 1) / 2]
    best = linprog(np.tile(cost, 2), np.c_[-waves(w), waves(w)], -floor(w)).fun
    above = for_all(lambda x, w: waves(w) @ x - floor(w), (0, 3))
    return {"fun": lambda x: cost @ abs(x), "x0": np.zeros(n), "constraints": above}, best


def penalty_held_at_zero(rng, n):
    """A feasible set in which the constraint is 0 throughout."""
    caps = rng.uniform(1, 2, n)
    return {
        "fun": lambda x: np.sum((x - 1.5) ** 2),
        "x0": np.zeros(n),
        "constraints": ineq(lambda x: -np.maximum(x - caps, 0).sum()),
    }, np.sum(np.minimum(caps - 1.5, 0) ** 2)


def largest_entry_fixed(rng, n):
    """An equality with kinks that x presses on from the concave side."""
    given = rng.uniform(-1, 1, n)
    given[0] = 1.2

    def cost(x):
        return np.sum((x - given) ** 2) + 0.5 * abs(x[1:]).sum()

    x = np.r_[2, np.sign(given[1:]) * np.maximum(abs(given[1:]) - 0.25, 0)]
    return {"fun": cost, "x0": given, "constraints": eq(lambda x: x.max() - 2)}, cost(x)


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
    hinge_loss,
    norms_that_vanish,
    total_variation,
    drawdown,
    tabulated_costs,
    clipped_revenue,
    curved_valleys,
    concave_kinks,
    phase_retrieval,
    deviations_in_raw_units,
    deviations_far_from_the_origin,
    deviations_in_high_powers,
    deviations_with_a_subgradient,
    basis_pursuit,
    largest_eigenvalue,
    sparse_fit_on_an_interval,
    penalty_held_at_zero,
    largest_entry_fixed,
]
