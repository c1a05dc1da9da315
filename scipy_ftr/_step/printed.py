"""The subproblem as the paper prints it."""

import numpy as np

from .._base.arrays import Array
from .._base.kernels import eigenpairs, largest
from .qp import QP, Chain, Solution, solve_qp
from .region import LEAST_CURVATURE, Linearization, PrintedStep, Region


def printed_step(
    rows: Linearization,
    H: Array,
    region: Region,
    gamma0: float,
    gamma_w: float,
    chain: Chain,
) -> PrintedStep:
    """Solve subproblem (3) of the paper, whose multipliers satisfy its identity (11).

    z has no curvature, which the backends dislike. So it is given some about its last value,
    until that stops changing: a proximal iteration, whose limit is the exact solution.
    """
    n, c = rows.g.size, rows.c
    c = np.append(0.0, np.where(c < 0.0, c + largest(-c), c))
    A = np.concatenate([-rows.g[None], rows.A])
    tilt = np.append(gamma0, np.full(rows.c.size, gamma_w))
    # No solution is longer than this, however large the radius has grown.
    longest = 2.0 * np.linalg.norm(rows.g) / max(eigenpairs(H)[0][0], 1e-300)
    width = np.minimum(region.width, 2.0 * longest)
    region = Region(width, region.bounds)
    depths = (c + abs(A).dot(width)) / tilt
    z_size = float(depths.min())  # no z below minus this is feasible
    if not z_size > 0.0:
        multipliers = np.where(np.arange(c.size) == depths.argmin(), gamma0 / tilt, 0.0)
        return PrintedStep(np.zeros(n), multipliers[1:], np.zeros(n), False, 0, 0.0, multipliers[0])

    G = -np.concatenate([A * width, tilt[:, None] * z_size], axis=1)
    reach = abs(G).sum(axis=1)
    kept = (c <= reach).nonzero()[0]
    G, h, unit = G[kept] / reach[kept, None], c[kept] / reach[kept], gamma0 * z_size
    P = np.zeros((n + 1, n + 1))
    P[:n, :n] = H * width * width[:, None] / unit + LEAST_CURVATURE * np.eye(n)
    P[n, n] = 1e-3
    lb = np.append(region.lb, -2.0)
    ub = np.append(region.ub, 1.0)
    size = max(1.0, largest(P.diagonal()))

    z, last = 0.0, Solution(np.zeros(n + 1), np.zeros(kept.size), np.zeros(n + 1))
    for _ in range(20):
        q = np.append(np.zeros(n), 1.0 - P[n, n] * z)
        solution = solve_qp(QP(P / size, q / size, G, h, lb, ub), chain)
        if solution is None:
            break
        last, change, z = solution, abs(solution.x[n] - z), solution.x[n]
        if change <= 1e-8:
            break
    multipliers = np.zeros(c.size)
    multipliers[kept] = last.z * (size * unit) / reach[kept]
    d, at_bounds = region.unscale(last.x[:n], last.z_box[:n], size * unit)
    return PrintedStep(
        d, multipliers[1:], at_bounds, False, kept.size, min(z, 0.0) * z_size, multipliers[0]
    )
