"""Runs that would creep along for hundreds of steps, or stop at a saddle."""

from types import SimpleNamespace

import numpy as np
import pytest

from scipy_ftr._default.latitude import note_latitude
from tests.support import eq, ineq, solve


def test_only_variables_that_moved_and_left_their_columns_alone_get_latitude():
    def model(x):
        jacobian = np.array([[2 * x[0], 1, 0], [0, 3, 2 * x[2]]])
        return SimpleNamespace(point=SimpleNamespace(x=x), A=jacobian, c=np.ones(2), rows=[])

    scales = SimpleNamespace(x=np.ones(3))
    state = SimpleNamespace(model=model(np.ones(3)), scales=scales, latitude=1.0, is_curved=False)
    moved = model(np.array([2.0, 2.0, 1.0]))
    note_latitude(state, moved, SimpleNamespace(relaxed=True), 1e-10)
    assert (state.latitude > 1).tolist() == [False, True, False]
    note_latitude(state, moved, SimpleNamespace(relaxed=False), 1e-10)
    assert state.latitude == 1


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
