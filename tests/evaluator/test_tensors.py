"""Functions that are written in JAX or PyTorch."""

import subprocess
import sys

import numpy as np
import pytest

from scipy_ftr import certify, minimax
from tests.support import for_all, ineq, solve

AREA, COST = 0.6490421, np.array([1, 1 / 2, 1 / 3])


def with_jax(double, jit):
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", double)
    shapes, compiled = [], jax.jit if jit else lambda function: function

    def above(x, w):
        shapes.append(np.shape(w))
        return jnp.polyval(x[::-1], jnp.asarray(w)) - jnp.tan(w)

    area = lambda x: jnp.dot(x, COST)  # noqa: E731
    constraint = for_all(compiled(above), (0, 1), jac=compiled(jax.jacfwd(above)))
    res = solve(compiled(area), np.zeros(3), constraint, jax.grad(area), check_derivatives=True)
    assert res.success
    assert res.fun == pytest.approx(AREA, abs=1e-7 if double else 1e-5)
    assert len(set(shapes)) <= 4

    error = compiled(lambda x, w: jnp.polyval(x, jnp.asarray(w)) - jnp.exp(w))
    res = minimax(error, np.zeros(4), (-1, 1), absolute=True)
    assert res.success
    assert res.fun == pytest.approx(5.52837e-3, rel=1e-3)

    certificate = certify(constraint, [1.0, 1.0, 1.0])
    assert certificate.verdict == "unknown"
    assert "JAX" in certificate.reason


@pytest.mark.parametrize(("double", "jit"), [(False, True), (True, True), (False, False)])
def test_jax(double, jit):
    """It runs apart, as JAX starts threads, after which no other test could safely fork."""
    call = f"from tests.evaluator.test_tensors import with_jax; with_jax({double}, {jit})"
    run = subprocess.run(
        [sys.executable, "-W", "error", "-c", call], capture_output=True, text=True
    )
    assert not run.returncode, run.stderr


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("requires_grad", [False, True])
def test_pytorch(dtype, requires_grad):
    torch = pytest.importorskip("torch")
    singles = []

    def tensor(values):
        return torch.tensor(values, dtype=getattr(torch, dtype), requires_grad=requires_grad)

    def above(x, w):
        singles.append(np.size(w) == 1)
        w = tensor(np.atleast_1d(w))
        return torch.stack([w**0, w, w**2], dim=1) @ tensor(x) - torch.tan(w)

    constraints = [for_all(above, (0, 1)), ineq(lambda x: [tensor(x)[0] + 1, tensor(x)[1] + 1])]
    res = solve(lambda x: tensor(x) @ tensor(COST), np.zeros(3), constraints)
    assert res.success
    assert res.fun == pytest.approx(AREA, abs=1e-5)
    assert sum(singles) < 30
    assert minimax(above, np.zeros(3), (0, 1), absolute=True).fun == pytest.approx(0.0400, abs=5e-3)
    assert "PyTorch" in certify(constraints[0], np.ones(3)).reason
