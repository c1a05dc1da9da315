"""What the user's functions raise and return reaches them, or is explained."""

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

from scipy_ftr import ftr


def solve_with(wrap, role):
    """A problem with every kind of function, of which `wrap` gets the one in `role`."""
    functions = {
        "objective": rosen,
        "gradient": rosen_der,
        "constraint": lambda x: 1 - x @ x,
        "Jacobian": lambda x: -2 * x,
        "semi-infinite": lambda x, w: 0.9 - x[0] * np.cos(w) - x[1] * np.sin(w),
        "one w at a time": lambda x, w: 0.95 - x[0] * float(w) - x[1] ** 2,
    }
    functions[role] = wrap(functions[role])
    given = {role: functions[role]}
    constraints = [
        {"type": "ineq", "fun": functions["constraint"], "jac": given.get("Jacobian")},
        {"type": "ineq", "fun": functions["semi-infinite"], "interval": (0, 2)},
    ]
    if role == "one w at a time":
        constraints[1] |= {"fun": functions[role], "vectorized": False}
    return ftr(functions["objective"], [0, 0], jac=given.get("gradient"), constraints=constraints)


class Budget:
    """Raises StopIteration once `calls` are used up, as a function that reads a stream does."""

    def __init__(self, calls):
        self.calls, self.used, self.stop = calls, 0, StopIteration("mine")

    def wrap(self, fun):
        def limited(*args):
            self.used += 1
            if self.used > self.calls:
                raise self.stop
            return fun(*args)

        return limited


@pytest.mark.parametrize(
    "role", ["objective", "gradient", "constraint", "Jacobian", "semi-infinite", "one w at a time"]
)
def test_stop_iteration_reaches_the_user_from_any_call(role):
    whole = Budget(np.inf)
    solve_with(whole.wrap, role)
    for calls in {*range(3), *np.linspace(0, whole.used - 1, 8, dtype=int)}:
        budget = Budget(calls)
        with pytest.raises(StopIteration) as caught:
            solve_with(budget.wrap, role)
        assert caught.value is budget.stop


@pytest.mark.parametrize("pair", [tuple, list])
@pytest.mark.parametrize("n", [1, 2])
def test_value_and_gradient_without_jac_true(pair, n):
    with pytest.raises(ValueError, match="jac=True"):
        minimize(lambda x: pair((x @ x, 2 * x)), np.ones(n), method=ftr)


def test_matrix_for_a_gradient():
    A, b = np.array([[1.0, 0], [0, 1], [1, 1]]), np.array([1.0, 2, 3])
    with pytest.raises(ValueError, match=r"shape \(3, 2\).*vector"):
        ftr(lambda x: np.sum((A @ x - b) ** 2), [0, 0], jac=lambda x: 2 * (A @ x - b)[:, None] * A)


@pytest.mark.parametrize(
    "reshape",
    [lambda g: g[None], lambda g: g[:, None], lambda g: np.append(g, 0)],
    ids=["row", "column", "too long"],
)
def test_gradient_in_a_shape_that_some_slsqp_takes(reshape):
    res = ftr(rosen, [0, 0], jac=lambda x: reshape(rosen_der(x)))
    assert np.array_equal(res.x, ftr(rosen, [0, 0], jac=rosen_der).x)
