"""A dense convex problem of any size: least risk less gain, for weights that stay spread out."""

import numpy as np
from scipy.optimize import minimize


class Portfolio:
    """The weights lie in [0, 1] and sum to 1, with ``n * x @ x <= 2``."""

    def __init__(self, n):
        rng = np.random.default_rng(n)
        factors = rng.standard_normal((n, n // 2 + 1))
        self.n = n
        self.risk = factors @ factors.T + 0.05 * n * np.eye(n)
        self.gain = rng.uniform(0, 1, n)

    def solve(self, method, options=None):
        n = self.n
        return minimize(
            self._cost,
            np.full(n, 1 / n),
            method=method,
            jac=self._gradient,
            bounds=[(0, 1)] * n,
            constraints=[
                {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: np.ones(n)},
                {"type": "ineq", "fun": self._spread, "jac": lambda x: -2 * n * x},
            ],
            options=options,
        )

    def is_solved_by(self, x, tolerance=1e-6):
        violation = max(-x.min(), abs(x.sum() - 1), -self._spread(x))
        return violation <= tolerance and self._cost(x) - self._lower_bound(x) <= tolerance

    def _cost(self, x):
        return x @ self.risk @ x - self.gain @ x

    def _gradient(self, x):
        return 2 * self.risk @ x - self.gain

    def _spread(self, x):
        return 2 - self.n * x @ x

    def _lower_bound(self, x):
        """The least value of the Lagrangian, which bounds the optimum for any multipliers."""
        normals = np.column_stack([np.ones(self.n), -2 * self.n * x])
        held, gradient = x > 1e-7, self._gradient(x)
        budget, spread = np.linalg.lstsq(normals[held], gradient[held], rcond=None)[0]
        spread = max(spread, 0)
        floors = np.where(held, 0, gradient - normals @ [budget, spread]).clip(min=0)
        hessian = self.risk + spread * self.n * np.eye(self.n)
        pull = self.gain + budget + floors
        return budget - 2 * spread - pull @ np.linalg.solve(hessian, pull) / 4
