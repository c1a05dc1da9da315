import subprocess
import sys

import numpy as np
import pytest
import qpsolvers
from numpy.testing import assert_allclose

from scipy_ftr._step.qp import QP, USABLE, backend_chain, kkt_residual, solve_qp
from tests.support import BACKENDS, distance_to, ineq, solve

# quadprog cannot be interrupted, so a hang must be in a process of its own.
REPEATED_ROWS = """
import numpy as np
from scipy_ftr._step.qp import QP, backend_chain, solve_qp
for seed in range(400):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 11)
    G, root = np.tile(rng.normal(size=(2 * n, n)), (3, 1)), rng.normal(size=(n, n))
    h, size = G @ rng.uniform(-0.5, 0.5, n), 1e3 if seed % 2 else 1.0
    qp = QP(root @ root.T + np.eye(n), size * rng.normal(size=n), size * G, size * h,
            -np.ones(n), np.ones(n))
    solution = solve_qp(qp, backend_chain("quadprog"))
    assert solution is not None or size > 1, seed
"""


def halfplane_qp(P):
    G, h = np.ones((1, 2)), np.ones(1)
    return QP(P, -np.ones(2), G, h, -np.ones(2), np.ones(2))


def record_backends(monkeypatch, spoil=()):
    used, real = [], qpsolvers.solve_problem

    def spy(problem, name, **settings):
        used.append(name)
        solution = real(problem, name, **settings)
        if name in spoil:
            solution.x = solution.x + 0.1
        return solution

    monkeypatch.setattr(qpsolvers, "solve_problem", spy)
    return used


def test_quadprog_returns_on_repeated_rows():
    run = subprocess.run([sys.executable, "-c", REPEATED_ROWS], timeout=120, check=False)
    assert run.returncode == 0


def test_quadprog_refusing_a_singular_matrix_is_an_ordinary_failure():
    assert solve_qp(halfplane_qp(np.diag([1.0, 0.0])), backend_chain("quadprog")) is None


def test_an_answer_that_fails_the_kkt_check_goes_to_the_next_backend(monkeypatch):
    used = record_backends(monkeypatch, spoil=("daqp", "quadprog"))
    assert_allclose(solve_qp(halfplane_qp(np.eye(2)), backend_chain(None)).x, 0.5, atol=1e-8)
    assert used == ["daqp", "quadprog", "piqp"]


def large_qp(curvature, slack=0.1):
    """Its solution is 0 if there is no `slack`, and then every row binds."""
    G = np.random.default_rng(0).normal(size=(300, 60)) / 60
    return QP(
        curvature * np.eye(60),
        -G[:9].sum(axis=0),
        G,
        np.full(300, slack),
        -np.ones(60),
        np.ones(60),
    )


@pytest.mark.parametrize(
    ("curvature", "named", "spoil", "expected"),
    [
        (1e-9, None, (), ["piqp"]),
        (1e-9, None, ("piqp",), ["piqp", "daqp"]),
        (1e-9, "daqp", (), ["daqp"]),
        (1e-2, None, (), ["daqp"]),
    ],
)
def test_a_large_qp_that_is_nearly_an_lp_goes_to_piqp_first(
    monkeypatch, curvature, named, spoil, expected
):
    qp, used = large_qp(curvature), record_backends(monkeypatch, spoil)
    assert kkt_residual(qp, solve_qp(qp, backend_chain(named))) <= USABLE
    assert used[: len(expected)] == expected


def test_multipliers_are_not_spread_over_every_row_that_binds():
    solution = solve_qp(large_qp(1e-9, slack=0.0), backend_chain(None))
    assert_allclose(solution.x, 0.0, atol=1e-7)
    assert np.count_nonzero(solution.z) <= 60


@pytest.mark.parametrize("variant", ["default", "paper"])
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_named_backend_is_the_only_one_used(monkeypatch, backend, variant):
    used = record_backends(monkeypatch)
    below = ineq(lambda x: 1 - x.sum())
    res = solve(distance_to([1, 1]), [0, 0], below, qp_solver=backend, variant=variant)
    assert_allclose(res.x, 0.5, atol=1e-3)
    assert set(used) == {backend}


@pytest.mark.parametrize("missing", BACKENDS)
def test_a_backend_that_is_not_installed_is_skipped(monkeypatch, missing):
    monkeypatch.setattr(qpsolvers, "available_solvers", [b for b in BACKENDS if b != missing])
    assert missing not in dict(backend_chain(None))
    assert solve(distance_to([1, 1]), [0, 0], ineq(lambda x: 1 - x.sum())).success


def test_no_backend_at_all_says_what_to_install(monkeypatch):
    monkeypatch.setattr(qpsolvers, "available_solvers", [])
    with pytest.raises(ImportError, match="pip install daqp"):
        solve(distance_to([1]), [0])
