"""
A certified PID controller
==========================

This maximises the integral gain for a third-order plant with a delay, while the sensitivity stays
at or below 1.4. With ``certify=True`` that bound is proved at every frequency, from 0 to infinity.
The bound alone does not imply stability, so start from a stable loop, bound the gains and check the
Nyquist curve.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from scipy_ftr import SemiInfiniteConstraint, ftr, plot


def loop_times_s(x, s):
    kp, ki, kd = x
    return (kp * s + ki + kd * s**2 / (1 + 0.1 * s)) * np.exp(-s) / (1 + s) ** 3


def sensitivity(x, w):
    """abs(1 / (1 + loop)), with the integrator's pole at w = 0 multiplied out."""
    s = 1j * w
    return abs(s / (s + loop_times_s(x, s)))


robust = SemiInfiniteConstraint(sensitivity, -np.inf, 1.4, (0, np.inf))
res = minimize(
    lambda x: -x[1],
    [0.1, 0.05, 0.0],  # low gains, at which the loop is stable
    method=ftr,
    bounds=[(0, 2)] * 3,  # far higher gains can meet the limit too, with an unstable loop
    constraints=robust,
    options={"certify": True},
)
certificate = res.semi_infinite[0].certificate
print(f"kp, ki, kd = {res.x.round(4)}: {certificate.verdict}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), width_ratios=(2, 1), layout="constrained")
plot.constraint(robust, res, ax=left)
left.set(xlabel="frequency (rad/s)", ylabel="sensitivity", xlim=(1e-2, 1e2))
s = 1j * np.geomspace(0.1, 100, 1000)
curve = loop_times_s(res.x, s) / s
right.plot(curve.real, curve.imag)
right.add_patch(plt.Circle((-1, 0), 1 / 1.4, color="C3", alpha=0.15))
right.plot(-1, 0, "C3+")
right.set(xlabel="Re loop", ylabel="Im loop", xlim=(-1.8, 0.4), ylim=(-1.4, 0.8), aspect="equal")
plt.show()
