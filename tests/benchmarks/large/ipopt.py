"""IPOPT through CasADi, on the same Python functions and with their sparsity."""

import casadi
import numpy as np
from scipy import sparse

from .solvers import MAXITER


def solve_with_ipopt(problem, with_hessians, **settings):
    """Without Hessians it uses L-BFGS."""
    n, rows = problem.x0.size, _Rows(problem)
    x, no_parameters = casadi.MX.sym("x", n), casadi.MX.sym("p", 0)
    factor, weights = casadi.MX.sym("factor"), casadi.MX.sym("weights", rows.lb.size)
    rng = np.random.default_rng(0)
    generic = abs(problem.x0) + rng.uniform(0.1, 0.2, n)
    callbacks = []  # CasADi keeps no reference to them

    def dense(function, size):
        callbacks.append(_Callback(function, [n], casadi.Sparsity.dense(size, 1)))
        return callbacks[-1](x)

    def patterned(function, sample, *inputs):
        sample = sparse.csc_array(sample).sorted_indices()
        at = sample.indices, np.arange(n).repeat(np.diff(sample.indptr))
        pattern = casadi.Sparsity(*sample.shape, sample.indptr.tolist(), sample.indices.tolist())
        sizes = [each.numel() for each in inputs]
        callbacks.append(_Callback(lambda *given: function(*given)[at], sizes, pattern))
        return callbacks[-1](*inputs)

    def derivative(name, size, expression):
        # IPOPT ignores the value that comes first, so it costs no evaluation here.
        return casadi.Function(name, [x, no_parameters], [casadi.MX.zeros(size), expression])

    program = {"x": x, "f": dense(problem.f, 1)}
    options = {"grad_f": derivative("grad_f", 1, dense(problem.grad, n))}
    if rows.lb.size:
        program["g"] = dense(rows.values, rows.lb.size)
        jacobian = patterned(rows.jacobian, rows.jacobian(generic), x)
        options["jac_g"] = derivative("jac_g", rows.lb.size, jacobian)
    if with_hessians:
        sample = sparse.triu(rows.hessian(generic, rng.uniform(1, 2, 1 + rows.lb.size)))
        hessian = patterned(rows.hessian, sample, x, casadi.vertcat(factor, weights))
        inputs = [x, no_parameters, factor, weights]
        options["hess_lag"] = casadi.Function("hess_lag", inputs, [hessian])
    options["ipopt"] = {
        "hessian_approximation": "exact" if with_hessians else "limited-memory",
        "bound_relax_factor": 0.0,
        "max_iter": MAXITER,
        "print_level": 0,
        "sb": "yes",
        **settings,
    }
    options |= {"no_nlp_grad": True, "calc_lam_p": False}
    quiet = {"print_time": False, "show_eval_warnings": False}
    solver = casadi.nlpsol("ipopt", "ipopt", program, options | quiet)
    solution = solver(x0=problem.x0, lbx=problem.lb, ubx=problem.ub, lbg=rows.lb, ubg=rows.ub)
    return solution["x"].full().ravel(), solver.stats()["success"]


class _Rows:
    """A problem's nonlinear constraints, and then its linear ones."""

    def __init__(self, problem):
        self._hess, self._nonlinear, self._linear = problem.hess, problem.nonlinear, problem.linear
        self._curved = self._nonlinear.fun(problem.x0).size if self._nonlinear else 0
        parts = [(self._curved, self._nonlinear)] if self._nonlinear else []
        parts += [(self._linear.A.shape[0], self._linear)] if self._linear else []
        self.lb = np.concatenate([[], *(np.zeros(size) + part.lb for size, part in parts)])
        self.ub = np.concatenate([[], *(np.zeros(size) + part.ub for size, part in parts)])

    def values(self, x):
        curved = self._nonlinear.fun(x) if self._nonlinear else []
        return np.r_[curved, self._linear.A @ x if self._linear else []]

    def jacobian(self, x):
        parts = [self._nonlinear.jac(x)] if self._nonlinear else []
        parts += [self._linear.A] if self._linear else []
        return sparse.csr_array(sparse.vstack(parts, "csr"))

    def hessian(self, x, weights):
        """The first weight is the objective's."""
        total = weights[0] * self._hess(x)
        if self._nonlinear:
            total = total + self._nonlinear.hess(x, weights[1 : 1 + self._curved])
        return sparse.csr_array(total)


class _Callback(casadi.Callback):
    def __init__(self, function, sizes, pattern):
        super().__init__()
        self._function, self._sizes, self._pattern = function, sizes, pattern
        self.construct("callback", {})

    def get_n_in(self):
        return len(self._sizes)

    def get_sparsity_in(self, i):
        return casadi.Sparsity.dense(self._sizes[i], 1)

    def get_sparsity_out(self, _):
        return self._pattern

    def has_eval_buffer(self):
        return True

    def eval_buffer(self, inputs, outputs):
        if outputs[0] is not None:
            np.frombuffer(outputs[0])[:] = self._function(*map(np.frombuffer, inputs))
        return 0
