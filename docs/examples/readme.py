"""
A parabola above tan
====================

This finds the parabola of least area that stays above ``tan(w)`` on [0, 1]. The key ``interval``
makes an ordinary SciPy constraint hold at every ``w``. ``plot.constraint`` marks the two points of
contact, at 1/3 and 1.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from scipy_ftr import ftr, plot

above = {
    "type": "ineq",
    "fun": lambda x, w: x[0] + x[1] * w + x[2] * w**2 - np.tan(w),
    "interval": (0, 1),
}
res = minimize(lambda x: x[0] + x[1] / 2 + x[2] / 3, np.zeros(3), method=ftr, constraints=above)
print(f"area {res.fun:.6f}, touching at w = {res.semi_infinite[0].active_w.round(4)}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 2.8), layout="constrained")
w = np.linspace(0, 1, 200)
parabola = np.polyval(res.x[::-1], w)
left.plot(w, parabola, label="parabola")
left.plot(w, np.tan(w), "C3--", linewidth=1, label="tan w")
left.fill_between(w, parabola, alpha=0.1)
left.set(title="The parabola of least area above tan w", xlabel="w", xlim=(0, 1), ylim=(0, None))
left.legend(fontsize="small")
plot.constraint(above, res, ax=right).set(title="The constraint holds at every w")
plt.show()
