"""A CasADi model, from which `ftr` and IPOPT get the same sparse derivatives."""

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from scipy_ftr import ftr

MOST_STEPS = 3000


class Model:
    def __init__(self):
        self._unknowns, self._rows, self.objective = [], [], None

    def unknown(self, start, low=-np.inf, high=np.inf, first=None, last=None):
        """Add a vector or a matrix of variables, whose first and last rows may be fixed."""
        start, low, high = map(np.array, np.broadcast_arrays(np.atleast_1d(start), low, 1.0 * high))
        start, low = start.astype(float), low.astype(float)
        for row, value in ((0, first), (-1, last)):
            if value is not None:
                start[row] = low[row] = high[row] = value
        symbol = ca.SX.sym("x", *start.shape)
        self._unknowns.append((ca.vec(symbol), *(each.ravel("F") for each in (start, low, high))))
        return symbol

    def limit(self, values, low=0.0, high=0.0):
        zeros = np.zeros(values.numel())
        self._rows.append((ca.vec(values), low + zeros, high + zeros))

    def evolve(self, step, *pairs):
        """Tie each state to its rate by the trapezoidal rule."""
        for state, rate in pairs:
            self.limit(ca.diff(state) - 0.5 * step * (rate[:-1] + rate[1:]))

    def close(self):
        (x, *arrays), (c, *limits) = (
            zip(*self._unknowns, strict=True),
            zip(*self._rows, strict=True),
        )
        self.x, self.c = ca.vertcat(*x), ca.vertcat(*c)
        self.start, self.lb, self.ub = map(np.concatenate, arrays)
        self.low, self.high = map(np.concatenate, limits)
        return self

    def judged(self, x):
        """Return the objective and the largest violation."""
        f, c = (_numeric([self.x], each)(x) for each in (self.objective, self.c))
        return f[0], np.max(np.r_[0, self.low - c, c - self.high, self.lb - x, x - self.ub])

    def for_ftr(self):
        """Build the derivatives, and return a function that solves and gives x and the claim."""
        x, y = self.x, ca.SX.sym("y", self.c.numel())
        hessian, gradient = ca.hessian(self.objective, x)
        rows = NonlinearConstraint(
            _numeric([x], self.c),
            self.low,
            self.high,
            _numeric([x], ca.jacobian(self.c, x), is_sparse=True),
            _numeric([x, y], ca.hessian(ca.dot(y, self.c), x)[0], is_sparse=True),
        )
        objective, given = _numeric([x], self.objective), {"jac": _numeric([x], gradient)}
        given |= {"hess": _numeric([x], hessian, is_sparse=True), "constraints": rows}
        given |= {"bounds": Bounds(self.lb, self.ub), "options": {"maxiter": MOST_STEPS}}

        def solve():
            result = minimize(objective, self.start, method=ftr, **given)
            return result.x, result.success

        return solve

    def for_ipopt(self):
        settings = {"print_level": 0, "sb": "yes", "max_iter": MOST_STEPS, "bound_relax_factor": 0}
        problem = {"x": self.x, "f": self.objective, "g": self.c}
        solver = ca.nlpsol("peer", "ipopt", problem, {"print_time": False, "ipopt": settings})

        def solve():
            found = solver(x0=self.start, lbx=self.lb, ubx=self.ub, lbg=self.low, ubg=self.high)
            return found["x"].full().ravel(), solver.stats()["success"]

        return solve


def _numeric(inputs, output, is_sparse=False):
    """Call through CasADi's buffers, since its own conversions cost more than the models."""
    output = output.T if is_sparse else ca.densify(output)
    buffer, evaluate = ca.Function("f", inputs, [output]).buffer()
    pattern = np.array(output.row(), np.intc), np.array(output.colind(), np.intc)
    count, shape = output.nnz(), output.shape[::-1]

    def function(*arguments):
        arguments, values = [np.array(each, float) for each in arguments], np.empty(count)
        for place, argument in enumerate(arguments):
            buffer.set_arg(place, memoryview(argument))
        buffer.set_res(0, memoryview(values))
        evaluate()
        return sparse.csr_array((values, *pattern), shape) if is_sparse else values

    return function
