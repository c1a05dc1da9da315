"""
A path clear of obstacles
=========================

This minimises the mean squared speed of a path that keeps its distance from three discs at every
instant. It starts from a straight line through all three. The method is local, so the start decides
on which side each is passed. With ``keep_history=True``, ``plot.convergence`` and ``plot.filter``
show how the run went.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from scipy_ftr import SemiInfiniteConstraint, ftr, plot

GOAL, CLEARANCE = np.array([10.0, 0.0]), 0.2
centres, radii = np.array([[2.5, -0.4], [5.2, 0.7], [7.8, -0.5]]), np.array([0.9, 1.1, 0.8])
rates = np.pi * np.arange(1, 7)  # x holds the amplitudes of these sines, for each coordinate


def position(x, t):
    return np.outer(GOAL, t) + x.reshape(2, -1) @ np.sin(np.outer(rates, t))


def effort(x):
    """The mean squared speed."""
    return GOAL @ GOAL + np.sum((x.reshape(2, -1) * rates) ** 2) / 2


def gaps(x, t):
    return np.linalg.norm(position(x, t) - centres[:, :, None], axis=1) - radii[:, None]


clear = SemiInfiniteConstraint(gaps, CLEARANCE, np.inf, (0, 1))
res = minimize(effort, np.zeros(12), method=ftr, constraints=clear, options={"keep_history": True})
print(f"effort {res.fun:.4f}, closest at t = {res.semi_infinite[0].active_w.round(3)}")

_, axes = plt.subplots(2, 2, figsize=(10, 6), height_ratios=(2, 3), layout="constrained")
scene = axes[0, 0]
for i, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
    scene.add_patch(plt.Circle(centre, radius, color=f"C{i}", alpha=0.5))
scene.plot(*position(res.x, np.linspace(0, 1, 300)), "k-o", markevery=[0, -1], markersize=4)
scene.set(title="The path", aspect="equal")
plot.constraint(clear, res, ax=axes[0, 1]).set(title="plot.constraint", xlabel="time", ylabel="gap")
plot.convergence(res, ax=axes[1, 0]).set(title="plot.convergence")
plot.filter(res, ax=axes[1, 1]).set(title="plot.filter")
plt.show()
