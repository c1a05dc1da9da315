"""IPOPT through CasADi, on the same Python functions that the other solvers get."""

import casadi
import numpy as np

from .meter import OutOfTime

_DIFFERENCE_STEP = np.sqrt(np.finfo(float).eps)


def solve_with_ipopt(meter, maxiter):
    problem, n = meter.problem, meter.problem.x0.size
    x, no_parameters = casadi.MX.sym("x", n), casadi.MX.sym("p", 0)
    callbacks = []  # CasADi keeps no reference to them

    def symbolic(function, rows, columns=1):
        callbacks.append(_Callback(function, n, (rows, columns)))
        return callbacks[-1](x)

    def derivative(name, rows, expression):
        # IPOPT ignores the value that comes first, so it costs no evaluation here.
        return casadi.Function(name, [x, no_parameters], [casadi.MX.zeros(rows), expression])

    fun, jac = _with_derivative(*meter.objective, problem.ub)
    values, jacobians, upper = [casadi.MX(0, 1)], [casadi.MX(0, n)], []
    for kind, pair in meter.constraints.items():
        rows = problem.constraints[kind].size
        rows_fun, rows_jac = _with_derivative(*pair, problem.ub)
        values.append(symbolic(rows_fun, rows))
        jacobians.append(symbolic(rows_jac, rows, n))
        upper += [0 if kind == "eq" else np.inf] * rows

    options = {
        "grad_f": derivative("grad_f", 1, symbolic(jac, n)),
        "jac_g": derivative("jac_g", len(upper), casadi.vertcat(*jacobians)),
        "inputs_check": False,
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {
            "hessian_approximation": "limited-memory",
            "bound_relax_factor": 0.0,
            "max_iter": maxiter,
            "max_cpu_time": float(meter.seconds_allowed),
            "print_level": 0,
            "sb": "yes",
        },
    }
    program = {"x": x, "f": symbolic(fun, 1), "g": casadi.vertcat(*values)}
    solver = casadi.nlpsol("ipopt", "ipopt", program, options)
    meter.start(interrupt=False)  # building the graph is not IPOPT's time
    solution = solver(x0=problem.x0, lbx=problem.lb, ubx=problem.ub, lbg=0, ubg=upper)
    if solver.stats()["return_status"] == "Maximum_CpuTime_Exceeded":
        raise OutOfTime
    return solution["x"].full().ravel(), solver.stats()["success"]


def _with_derivative(fun, jac, ub):
    """Without `jac`, forward differences that reuse the latest value, as SciPy's do."""
    if jac is not None:
        return fun, jac
    latest = {}

    def remembering(x):
        latest.update(x=x.copy(), value=fun(x))
        return latest["value"]

    def differences(x):
        base = latest["value"] if np.array_equal(x, latest.get("x")) else fun(x)
        steps = _DIFFERENCE_STEP * np.maximum(1, abs(x))
        steps[x + steps > ub] *= -1
        return np.transpose([fun(x + move) - base for move in np.diag(steps)]) / steps

    return remembering, differences


class _Callback(casadi.Callback):
    def __init__(self, function, n, shape):
        super().__init__()
        self._function, self._n, self._shape = function, n, shape
        self.construct("callback", {})

    def get_sparsity_in(self, _):
        return casadi.Sparsity.dense(self._n, 1)

    def get_sparsity_out(self, _):
        return casadi.Sparsity.dense(*self._shape)

    def has_eval_buffer(self):
        return True

    def eval_buffer(self, inputs, outputs):
        if outputs[0] is not None:
            value = self._function(np.frombuffer(inputs[0]))
            np.frombuffer(outputs[0])[:] = np.ravel(value, order="F")
        return 0
