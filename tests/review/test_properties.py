"""Properties of whole solves, on generated problems whose solution is known."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

from tests.support import (
    behind_tangents,
    dense_violation,
    distance_to,
    eq,
    for_all,
    ineq,
    kkt_error,
    planted,
    seeds,
    solve,
)

factors = st.integers(-8, 8).map(lambda power: 10.0**power)


def solve_planted(p, derivatives, f_factor=1.0, c_factor=1.0, units=1.0, copies=(1.0,)):
    def scaled(fun, jac, factor):
        gradient = (lambda y: factor * jac(y / units) / units) if derivatives else None
        return {"fun": lambda y: factor * fun(y / units), "jac": gradient}

    constraints = []
    for copy in copies:
        constraints.append(eq(**scaled(p.on_planes, lambda x: p.planes, copy * c_factor)))
        constraints.append(ineq(**scaled(p.in_balls, p.in_balls_jac, copy * c_factor)))
    res = solve(x0=p.start * units, constraints=constraints, **scaled(p.f, p.grad, f_factor))
    assert res.success, res.message
    assert_allclose(res.x / units, p.solution, atol=1e-4)
    return res


@given(seeds, st.booleans(), factors)
def test_the_units_of_f_do_not_matter(seed, derivatives, factor):
    assert solve_planted(planted(seed), derivatives, f_factor=factor).maxcv <= 1e-8


@given(seeds, st.booleans(), factors)
def test_the_units_of_constraints_do_not_matter(seed, derivatives, factor):
    assert solve_planted(planted(seed), derivatives, c_factor=factor).maxcv <= 1e-5 * factor


@given(seeds, st.booleans(), st.integers(-6, 6))
def test_the_units_of_x_do_not_matter(seed, derivatives, power):
    p = planted(seed)
    units = 10.0 ** (power + np.random.default_rng(seed).uniform(-1, 1, p.start.size))
    assert solve_planted(p, derivatives, units=units).maxcv <= 1e-8


@given(seeds, st.booleans())
def test_repeating_constraints_does_not_matter(seed, derivatives):
    assert solve_planted(planted(seed), derivatives, copies=(1.0, 1.0, 3.7)).nit <= 50


@given(seeds)
def test_objects_give_what_dicts_give(seed):
    p = planted(seed)
    level = p.planes @ p.solution
    objects = [NonlinearConstraint(lambda x: -p.in_balls(x), -np.inf, 0)]
    objects += [LinearConstraint(p.planes, level, level)] if level.size else []
    res, dicts = solve(p.f, p.start, objects), solve_planted(p, derivatives=False)
    assert_allclose(res.x, dicts.x, atol=1e-5)
    assert_allclose(res.multipliers, dicts.multipliers, atol=1e-4)


@given(seeds, st.booleans())
def test_success_implies_the_kkt_conditions_on_nonconvex_problems(seed, derivatives):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    waves, quadrics = rng.normal(size=(4, n)), rng.normal(size=(3, n, n))
    quadrics += quadrics.swapaxes(1, 2)
    offsets = rng.normal(size=3)

    def grad(x):
        return np.cos(waves @ x) @ waves + 0.2 * x

    def rows(x):
        return 0.5 * (quadrics @ x) @ x + offsets + x[0]

    def normals(x):
        return quadrics @ x + np.eye(n)[0]

    res = solve(
        lambda x: np.sin(waves @ x).sum() + 0.1 * x @ x,
        rng.uniform(-2, 2, n),
        [
            eq(lambda x: rows(x)[0], jac=(lambda x: normals(x)[0]) if derivatives else None),
            ineq(lambda x: rows(x)[1:], jac=(lambda x: normals(x)[1:]) if derivatives else None),
        ],
        jac=grad if derivatives else None,
    )
    values, A = rows(res.x), normals(res.x)
    if res.success:
        assert max(abs(values[0]), -values[1:].min()) <= 1e-8
        # A gain of ftol goes with a slope of about its square root.
        assert kkt_error(grad(res.x), A[:1], values[1:], A[1:]) <= 1e-3
        assert_allclose(res.multipliers @ A, grad(res.x), atol=1e-4)
    else:
        assert res.status in (10, 12)
        assert res.maxcv > 1e-8


@given(seeds)
def test_a_planted_contact_point_is_found(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    solution, contact, weight = rng.normal(size=n), rng.uniform(0.05, 0.95), rng.uniform(0.5, 2)

    def basis(w):
        return np.cos(np.multiply.outer(w, np.arange(n)) * 2)

    def above(x, w):
        return basis(w) @ (x - solution) + (w - contact) ** 2 - 0.1 * distance_to(solution)(x)

    target = solution - weight * basis(contact) / 2
    res = solve(distance_to(target), rng.uniform(-2, 2, n), for_all(above, (0, 1)))
    assert res.success
    assert dense_violation(above, res.x, (0, 1), 100_001) <= 1e-8
    assert_allclose(res.x, solution, atol=1e-4)
    assert_allclose(res.semi_infinite[0].active_w, [contact], atol=1e-3)
    assert_allclose(res.semi_infinite[0].multipliers, [weight], rtol=1e-3)


PEAKS = [
    lambda u: np.exp(-4 * u**2),
    lambda u: np.maximum(0, 1 - 2 * abs(u)),
    lambda u: np.maximum(0, 1 - 4 * u**2) ** 2,
]


@given(st.floats(0, 1), st.floats(0.01, 1), st.sampled_from(PEAKS), st.sampled_from([0, 0.05]))
def test_a_peak_a_thousandth_wide_is_never_missed(place, height, peak, travel):
    def below(x, w):
        return behind_tangents(x, w) - height * peak((w - place - travel * x[0]) / 1e-3)

    res = solve(distance_to([2, 2]), [0, 0], for_all(below, (0, 1)))
    assert res.success or travel
    assert not res.success or dense_violation(below, res.x, (0, 1), 400_001) <= 2e-8
