"""A model that is run by the objective, and only read by everything else."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.support import behind_tangents, eq, for_all, ineq, planted, seeds, solve

ENDINGS = [
    {},
    {"maxiter": 2},
    {"maxtime": 0},
    {"ftol": 1e-14},
    {"check_derivatives": True},
    {"sparse": True},
]


@settings(max_examples=100)
@given(
    seeds,
    st.tuples(st.booleans(), st.booleans(), st.booleans()),
    st.sampled_from(
        ["plain", "far", "skew", "kink", "noise", "infeasible", "semi-infinite", "stopped"]
    ),
    st.sampled_from(ENDINGS),
)
def test_derivatives_follow_a_run_and_the_last_run_is_at_the_answer(seed, given, kind, options):
    p, last = planted(seed), []
    n = p.start.size
    origin = 1e4 * (kind == "far")
    skew = np.vander(np.linspace(1, 2, n)) if kind == "skew" else np.eye(n)

    def plain(x):
        return skew @ (x - origin)

    def run(x):
        last[:] = x
        z = plain(x)
        return (
            p.f(z)
            + 5 * abs(z[0] - 1) * (kind == "kink")
            + 1e-8 * np.sin(1e12 * z[0]) * (kind == "noise")
        )

    def derivative(jac, is_given):
        def read(x):
            assert_array_equal(x, last)
            return jac(plain(x)) @ skew

        return read if is_given else None

    def stop(x):
        raise StopIteration

    constraints = [
        ineq(
            lambda x: p.in_balls(plain(x)) - 99 * (kind == "infeasible"),
            jac=derivative(p.in_balls_jac, given[1]),
        ),
        eq(lambda x: p.on_planes(plain(x)), jac=derivative(lambda z: p.planes, given[2])),
        *[for_all(behind_tangents, (0, 1))] * (kind == "semi-infinite"),
    ]
    gradient = derivative(
        lambda z: p.grad(z) + 5 * np.sign(z[0] - 1) * np.eye(n)[0] * (kind == "kink"), given[0]
    )
    if kind in ("noise", "far"):
        options = options | {"check_derivatives": False}
    callback = stop if kind == "stopped" else None
    res = solve(run, origin + p.start, constraints, jac=gradient, callback=callback, **options)
    assert_array_equal(res.x, last)
    assert type(res.fun) is np.float64
