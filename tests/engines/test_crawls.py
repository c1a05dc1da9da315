"""Runs that would creep along for hundreds of steps, or stop at a saddle."""

import numpy as np
import pytest

from tests.support import eq, ineq, solve


def test_a_saddle_is_left_where_few_of_many_directions_are_free():
    n, free = 60, 12
    curvatures = np.r_[-0.01, np.linspace(0.1, 1, free - 1), np.zeros(n - free)]
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]

    def f(x):
        y = rotation @ x
        return curvatures @ y**2 + y[0] ** 4

    def grad(x):
        y = rotation @ x
        return (2 * curvatures * y + 4 * y[0] ** 3 * (np.arange(n) == 0)) @ rotation

    held = eq(lambda x: rotation[free:] @ x, jac=lambda x: rotation[free:])
    res = solve(f, rotation[1:free].sum(axis=0), held, grad)
    assert res.success
    assert res.fun == pytest.approx(-2.5e-5, abs=1e-6)


@pytest.mark.parametrize("start", [(2, 2, 1), (3, -2, 0), (-1, 3, 2)])
def test_the_largest_of_three_convex_pieces(start):
    def pieces(z):
        x, y, level = z
        return level - np.array([x**2 + y**4, (2 - x) ** 2 + (2 - y) ** 2, 2 * np.exp(y - x)])

    res = solve(lambda z: z[2], start, ineq(pieces), maxtime=20)
    assert res.success
    assert res.fun == pytest.approx(1.9522245, abs=1e-6)
    assert res.nfev < 200
