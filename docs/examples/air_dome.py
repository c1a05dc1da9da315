"""
Fourteen thousand variables
===========================

This finds the roof of least area that encloses a given volume under two beams. It gives only the
gradient. ``ftr`` finds that the Hessian is sparse, estimates it from a few gradients at each step,
and is not slowed by the one dense row, the volume.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from scipy_ftr import ftr

NODES, SIDE, VOLUME = 120, 40.0, 9000.0  # along each side; m; m³
cell = SIDE / (NODES + 1)
east, north = np.meshgrid(*[np.linspace(0, SIDE, NODES + 2)] * 2)


def roof(x):
    return np.pad(x.reshape(NODES, NODES), 1)


def area_and_gradient(x):
    z = roof(x)
    slope_east, slope_north = np.diff(z[:-1], axis=1) / cell, np.diff(z[:, :-1], axis=0) / cell
    stretch = np.sqrt(1 + slope_east**2 + slope_north**2)
    pull = np.diff(slope_east / stretch, axis=1)[1:] + np.diff(slope_north / stretch, axis=0)[:, 1:]
    return cell**2 * stretch.sum(), -cell * pull.ravel()


# The undersides of two round beams of radius 3 m, which clear the floor by 7 m.
off_beam = np.minimum(abs(east - 15), abs(north - 22))[1:-1, 1:-1].ravel()
ceiling = np.where(off_beam < 3, 10 - np.sqrt(abs(9 - off_beam**2)), np.inf)
volume = LinearConstraint(np.full(NODES**2, cell**2), VOLUME, VOLUME)

# No Hessian is given. ftr finds its pattern, and then differences it with a few gradients a step.
res = minimize(
    area_and_gradient,
    np.zeros(NODES**2),
    jac=True,
    method=ftr,
    bounds=Bounds(0, ceiling),
    constraints=volume,
)
print(f"{res.fun:.1f} m² of roof, in {res.nit} iterations and {res.njev} gradients")

figure = plt.figure(figsize=(10, 4), layout="constrained")
view, plan = figure.add_subplot(121, projection="3d"), figure.add_subplot(122)
view.plot_surface(east, north, roof(res.x), cmap="viridis", rcount=61, ccount=61)
view.set(xlabel="east (m)", ylabel="north (m)", zticks=[0, 5, 10])
view.set_box_aspect((1, 1, 0.4))
heights = plan.contourf(east, north, roof(res.x), 14, cmap="viridis")
figure.colorbar(heights, label="height (m)")
touching = roof(res.x == ceiling)
plan.plot(east[touching], north[touching], "r.", markersize=2, label="against a beam")
plan.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
plan.legend(loc="lower right", fontsize="small", markerscale=4)
plt.show()
