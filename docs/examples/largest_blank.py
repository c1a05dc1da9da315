"""
A region that moves
===================

This finds the largest ellipse that can be cut from an offcut with a curved edge and a hole. The
index set is the ellipse itself: ``where`` says which points lie in it, and ``fun`` that those must
be metal. The picture shows the start dashed and the offcut in red.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from scipy_ftr import ftr, plot

SHEET = [(-0.5, 8.5), (-0.5, 4.5)]


def in_metal(x, w):
    """Each value is >= 0 on the good side of one edge."""
    u, v = w
    return [v, u - 0.3 * v, 8 - u, 4 - 0.04 * (u - 2) ** 2 - v, np.hypot(u - 6, v - 0.6) - 0.5]


def in_blank(x, w):
    """x holds the centre, the two semi-axes and the tilt."""
    u, v, cos, sin = w[0] - x[0], w[1] - x[1], np.cos(x[4]), np.sin(x[4])
    return 1 - ((cos * u + sin * v) / x[2]) ** 2 - ((cos * v - sin * u) / x[3]) ** 2


fits = {"type": "ineq", "fun": in_metal, "interval": SHEET, "where": in_blank}
start, bounds = [3, 2, 0.6, 0.4, 0], [*SHEET, (0.1, 5), (0.1, 5), (None, None)]
res = minimize(lambda x: -np.pi * x[2] * x[3], start, method=ftr, bounds=bounds, constraints=fits)
print(f"area {-res.fun:.4f}, touching at\n{res.semi_infinite[0].active_w.T.round(3)}")

_, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
plot.constraint(fits, res, ax=ax).set(aspect="equal")
w = np.array(np.meshgrid(*(np.linspace(a, b, 400) for a, b in SHEET)))
ax.contour(*w, np.min(in_metal(res.x, w), axis=0), [0], colors="C3")
ax.contour(*w, in_blank(start, w), [0], colors="w", linestyles="--", linewidths=1)
plt.show()
