"""
An SLSQP program with one word changed
======================================

This sizes a stepped steel cantilever for least volume, under limits on stress and sag. In SI units
the volume is about 1e-4 and the stress 1e8. SLSQP's ``ftol`` is absolute, so it reports success at
the start, and needs the problem rescaled. With ``method=ftr`` the same program reaches the optimum,
at less than half the volume.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from scipy_ftr import ftr

LOAD, WIDTH, MODULUS = 200.0, 0.01, 2.1e11  # N at the tip, m, Pa
MAX_STRESS, MAX_SAG = 1.6e8, 2e-3  # Pa, m
edges = np.linspace(0, 0.3, 11)  # of the steps, from the wall
arms = edges[-1] - edges


def volume(heights):
    return WIDTH * np.diff(edges) @ heights


def stress(heights):
    return 6 * LOAD * arms[:-1] / (WIDTH * heights**2)


def sag(heights):
    return 4 * LOAD / (MODULUS * WIDTH) * np.sum(-np.diff(arms**3) / heights**3)


problem = {
    "fun": volume,
    "x0": np.full(10, 0.03),
    "bounds": [(0.002, 0.05)] * 10,
    "constraints": [
        {"type": "ineq", "fun": lambda heights: MAX_STRESS - stress(heights)},
        {"type": "ineq", "fun": lambda heights: MAX_SAG - sag(heights)},
    ],
}
before = minimize(**problem, method="SLSQP")
res = minimize(**problem, method=ftr)

_, ax = plt.subplots(figsize=(10, 2.8), layout="constrained")
for name, beam, color in [("SLSQP", before, "0.8"), ("ftr", res, "C0")]:
    label = f"{name}: {1e6 * beam.fun:.1f} cm³, success={beam.success}"
    print(label)
    top = 1000 * beam.x / 2
    ax.stairs(top, 1000 * edges, baseline=-top, fill=True, color=color, label=label)
ax.set(xlabel="distance from the wall (mm)", ylabel="height (mm)", xlim=(0, 300), ylim=(-18, 26))
ax.legend(ncols=2, loc="upper center", frameon=False)
plt.show()
