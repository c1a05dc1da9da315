"""
A design that is robust over a box
==================================

This finds the lightest tuned absorber that holds a machine's amplitude to 6 times its nominal
static deflection. The limit applies over a 2-D box: every forcing frequency in a band, and every
stiffness within 15% of the nominal one.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from scipy_ftr import SemiInfiniteConstraint, ftr, plot

FREQUENCIES, STIFFNESSES = (0.6, 1.4), (0.85, 1.15)  # relative to the machine's nominal ones


def amplitude(x, w):
    """Of a machine of unit mass under a unit force, with the absorber attached."""
    mass, tuning, damping = x
    frequency, stiffness = w
    s = 1j * frequency
    link = tuning**2 + 2 * damping * tuning * s
    return abs(1 / (s**2 + 0.02 * s + stiffness + mass * s**2 * link / (s**2 + link)))


calm = SemiInfiniteConstraint(amplitude, -np.inf, 6, [FREQUENCIES, STIFFNESSES])
bounds = [(0.01, 1), (0.5, 1.5), (0.01, 1)]
res = minimize(lambda x: x[0], [0.2, 1.0, 0.2], method=ftr, bounds=bounds, constraints=calm)
print(f"mass, tuning, damping = {res.x.round(4)}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
plot.constraint(calm, res, ax=left).set(xlabel="frequency", ylabel="stiffness")
frequency = np.linspace(*FREQUENCIES, 400)
for stiffness in np.linspace(*STIFFNESSES, 3):
    right.plot(frequency, amplitude(res.x, (frequency, stiffness)), label=f"{stiffness:.2f}")
right.axhline(calm.ub, color="C3", linestyle="--", linewidth=1)
right.set(xlabel="frequency", ylabel="amplitude", xlim=FREQUENCIES)
right.legend(title="stiffness", fontsize="small")
plt.show()
