"""Shooting through an adaptive integrator, whose step control makes small jumps."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.support import eq, solve


@pytest.mark.parametrize("spring", [0.3, 0.5])
def test_a_cost_through_solve_ivp(spring):
    def cost(u, **accuracy):
        def motion(t, z):
            push = np.interp(t, np.linspace(0, 6, 4), u)
            return [z[1], push - spring * z[0], z[0] ** 2 + z[1] ** 2 + 5 * push**2]

        return solve_ivp(motion, (0, 6), [1, -1, 0], **accuracy).y[2, -1]

    def exact(u):
        return cost(u, rtol=1e-8, atol=1e-10)

    res = solve(cost, np.zeros(4))
    assert res.success
    assert res.nit < 40
    assert exact(res.x) == pytest.approx(solve(exact, res.x, ftol=1e-4).fun, rel=1e-2)


def test_an_end_condition_through_solve_ivp():
    def miss(u):
        knots = np.linspace(0, 2, 5)
        return solve_ivp(lambda t, y: [y[1], np.interp(t, knots, u)], (0, 2), [0, 0]).y[:, -1] - [
            1,
            0,
        ]

    res = solve(
        lambda u: np.sum(u[:-1] ** 2 + u[:-1] * u[1:] + u[1:] ** 2) / 6, np.zeros(5), eq(miss)
    )
    assert res.success
    assert res.fun == pytest.approx(1.5, rel=2e-2)


def test_a_large_step_in_the_objective_excuses_nothing():
    res = solve(lambda x: -x[0] + 5.0 * (x[0] > 1) + (x[1] - 30) ** 2 / 900, [0.0, 0.0])
    assert not res.success or res.fun == pytest.approx(-1, abs=1e-4) or res.fun < -1
