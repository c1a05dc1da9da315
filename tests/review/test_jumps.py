"""Shooting through an adaptive integrator, whose step control makes small jumps."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from scipy_ftr._base.status import Status
from scipy_ftr._method.engine import Outcome, Reason, Trial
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
    assert res.maxcv < 1e-3
    assert res.fun == pytest.approx(1.5, rel=2e-2)


def test_a_large_step_in_the_objective_excuses_nothing():
    res = solve(lambda x: -x[0] + 5.0 * (x[0] > 1) + (x[1] - 30) ** 2 / 900, [0.0, 0.0])
    assert not res.success or res.fun == pytest.approx(-1, abs=1e-4) or res.fun < -1


@pytest.mark.parametrize(
    ("fun", "is_jump"),
    [(lambda x: abs(x - 1e-5), False), (lambda x: -x + 1e-4 * (x > 1e-5), True)],
)
def test_an_error_that_outlasts_the_steps_is_a_jump_only_if_it_outlasts_bisection(
    monkeypatch, fun, is_jump
):
    """The rejected steps shrink in one variable only, and cross the trouble in the other."""
    stops = []

    def two_rejections(engine, reviewer, monitor):
        iterate, progress = engine.iterate, engine._progress
        for length in (2e-2, 2e-4):
            point = engine._problem.evaluate(np.array([1e-4, length]))
            progress.note_rejection(iterate, Trial(iterate.model, None, point, 0.0))
        stops.append(progress.stop(Reason.STALLED))
        raise KeyboardInterrupt

    monkeypatch.setattr("scipy_ftr._solve.iterate", two_rejections)
    with pytest.raises(KeyboardInterrupt):
        solve(lambda x: 1 + fun(x[0]) - x[1], [0.0, 0.0], jac=lambda x: [-1, -1])
    assert (stops[0].jumps is not None) == is_jump


def test_a_run_that_has_met_an_equality_does_not_end_as_infeasible(monkeypatch):
    """An engine that jumps have misled can wander off to a stationary point of the violation."""

    def wander_off(engine, reviewer, monitor):
        problem, step = engine._problem, engine.propose(1.0)
        monitor.observe(engine.iterate, step, 1.0)
        far = problem.first_model(problem.evaluate(np.zeros(2)), np.ones(2))
        return Outcome(Status.INFEASIBLE, far, step)

    monkeypatch.setattr("scipy_ftr._solve.iterate", wander_off)
    res = solve(lambda x: x[0], [1.0, 1e-6], eq(lambda x: x @ x - 1))
    assert res.status == Status.STALLED
    assert 0 < res.maxcv < 1e-11


@pytest.mark.parametrize("start", [(1e-6, 1e-9), (1e-5, 1e-10), (1e-7, 1e-9)])
def test_a_pole_just_past_a_bound_is_no_jump(start):
    """The cheapest coil and capacitor that resonate at 2.4 GHz, in henries and farads."""
    tuned = eq(lambda x: 1 / (2 * np.pi * np.sqrt(x[0] * x[1])) - 2.4e9)
    bounds = [(1e-12, None), (1e-15, None)]
    res = solve(lambda x: 0.05 + 2e6 * x[0] + 5e9 * x[1], start, tuned, bounds=bounds)
    assert res.success, res.message
    assert res.fun == pytest.approx(0.05 + 1e8 / (np.pi * 2.4e9))
