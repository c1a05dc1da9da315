"""
A convex fit with its error band
================================

This fits raw powers of a load with ``least_squares``, and keeps the curve rising and convex. The
band comes from ``res.cov``, which respects the active constraints.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial.polynomial import polyder, polyval, polyvander

from scipy_ftr import least_squares

load = np.linspace(0, 400, 25)
cost = 20 + 60 * np.exp((load - 400) / 70) + np.random.default_rng(1).normal(0, 3, load.size)

rising_and_convex = {
    "type": "ineq",
    "fun": lambda p, w: [polyval(w, polyder(p)), polyval(w, polyder(p, 2))],
    "interval": (0, 400),
}
free = least_squares(lambda p: polyval(load, p) - cost, np.zeros(7))
res = least_squares(lambda p: polyval(load, p) - cost, np.zeros(7), constraints=rising_and_convex)
print(f"cost {res.cost:.1f}, against {free.cost:.1f} with no constraint")

w = np.linspace(0, 400, 300)
powers = polyvander(w, 6)
_, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
for ax, fit, title in zip(axes, (free, res), ("no constraint", "rising and convex"), strict=True):
    curve, error = powers @ fit.x, np.sqrt(np.sum(powers @ fit.cov * powers, axis=1))
    ax.fill_between(w, curve - 2 * error, curve + 2 * error, alpha=0.25, label="2 standard errors")
    ax.plot(w, curve, label="fit")
    ax.plot(load, cost, "k.", label="synthetic data")
    ax.set(xlabel="load", title=title)
axes[0].set(ylabel="cost")
axes[0].legend(fontsize="small")
plt.show()
