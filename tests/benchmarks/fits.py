"""Fits beside SciPy's `least_squares`, with its defaults and no derivatives but where named."""

import numpy as np
import scipy.optimize
from scipy import sparse

import scipy_ftr

from .page import Report, listing, table
from .timing import least_time, mean_ratio

DRAWS = 10
# Each model, its parameters and the range of t.
MODELS = {
    "decay": (lambda t, p: p[0] * np.exp(-p[1] * t) + p[2], [2.5, 1.3, 0.5], (0, 4)),
    "two decays": (
        lambda t, p: p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t),
        [3, 4, 2, 0.4],
        (0, 6),
    ),
    "saturation": (lambda t, p: p[0] * t / (p[1] + t), [2e-4, 6e-5], (1e-5, 1e-3)),
    "logistic": (lambda t, p: p[0] / (1 + np.exp(p[1] - p[2] * t)), [72, 2.6, 0.067], (9, 80)),
    "peak": (
        lambda t, p: p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2)) + p[3],
        [90, 60, 25, 10],
        (0, 150),
    ),
    "quotient": (
        lambda t, p: (p[0] + p[1] * t) / (1 + p[2] * t + p[3] * t * t),
        [1, 0.1, 2e-3, 2e-5],
        (0, 400),
    ),
    "Arrhenius": (lambda t, p: p[0] * np.exp(-p[1] / t), [1e6, 5e3], (300, 400)),
}


def run():
    small = {
        f"{name} {seed}": _draw(*model, seed)
        for name, model in MODELS.items()
        for seed in range(DRAWS)
    }
    groups = {"Small fits": small} | {name: {name: problem} for name, problem in _large().items()}
    rows, missed = [], []
    for title, problems in groups.items():
        ours, theirs = (
            {name: _measured(solver, *each) for name, each in problems.items()}
            for solver in (scipy_ftr, scipy.optimize)
        )
        least = {name: min(ours[name]["cost"], theirs[name]["cost"]) for name in problems}
        solved = [
            {name: run for name, run in runs.items() if run["cost"] <= 1.0001 * least[name] + 1e-20}
            for runs in (ours, theirs)
        ]
        ratios = [
            mean_ratio(*({name: run[key] for name, run in runs.items()} for runs in solved))
            for key in ("calls", "seconds")
        ]
        rows.append([title, len(problems), *map(len, solved), *ratios])
        missed += [name for name in problems if name not in solved[0]]
    header = ["Fits", "Count", "Ours solves", "SciPy solves", "Calls / SciPy's", "Time / SciPy's"]
    return Report([table(header, rows), f"Solved only by SciPy: {listing(missed)}."])


def _draw(model, truth, ends, seed):
    rng, t = np.random.default_rng(seed), np.linspace(*ends, 50)
    y = model(t, truth)
    y = y + 0.02 * abs(y).max() * rng.normal(size=t.size)
    return lambda p: model(t, p) - y, truth * rng.uniform(0.7, 1.4, len(truth)), {}


def _large(n=10_000):
    rng, t = np.random.default_rng(0), np.linspace(0, 10, 10**6)

    def peaks(p):
        return p[0] + sum(p[i] * np.exp(-(((t - p[i + 1]) / p[i + 2]) ** 2)) for i in (1, 4, 7))

    truth = np.array([0.5, 2, 2, 0.5, 3, 5, 0.7, 1, 8, 0.4])
    y = peaks(truth) + 0.1 * rng.normal(size=t.size)
    data = np.sin(np.arange(n) / 50) + 0.1 * rng.normal(size=n)
    D = sparse.diags([-5.0, 5], [0, 1], (n - 1, n), format="csr")
    pattern = {"jac_sparsity": sparse.vstack([sparse.eye(n), D])}

    def smoothing(x):
        return np.r_[np.sinh(x) - data, D @ x]

    def broyden(x):
        return (3 - x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]

    def tridiagonal(x):
        return sparse.diags(
            [-np.ones(n - 1), 3 - 2 * x, -2 * np.ones(n - 1)], [-1, 0, 1], format="csr"
        )

    return {
        "A million residuals, 10 parameters": (lambda p: peaks(p) - y, 1.05 * truth, {}),
        "Smoothing, 10,000 parameters": (smoothing, np.zeros(n), pattern),
        "The same within bounds": (smoothing, np.zeros(n), pattern | {"bounds": (-0.5, 0.5)}),
        "Broyden's 10,000 equations, with jac": (broyden, -np.ones(n), {"jac": tridiagonal}),
    }


def _measured(solver, residuals, x0, settings):
    calls = []

    def solve():
        calls.clear()
        with np.errstate(all="ignore"):
            return solver.least_squares(lambda p: calls.append(0) or residuals(p), x0, **settings)

    result, seconds = least_time(solve)
    return {"cost": np.sum(residuals(result.x) ** 2) / 2, "calls": len(calls), "seconds": seconds}
