"""The PID controller with the most integral gain whose sensitivity is proved to stay below 1.4."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from scipy_ftr import SemiInfiniteConstraint, ftr, plot


def loop(x, w):
    kp, ki, kd = x
    s = 1j * w
    return (kp + ki / s + kd * s / (1 + 0.1 * s)) * np.exp(-s) / (1 + s) ** 3


def sensitivity(x, w):
    return abs(1 / (1 + loop(x, w)))


robust = SemiInfiniteConstraint(sensitivity, -np.inf, 1.4, (1e-2, 1e2))  # a proof needs finite ends
res = minimize(
    lambda x: -x[1],
    [0.1, 0.05, 0.0],  # low gains, at which the loop is stable
    method=ftr,
    bounds=[(0, None)] * 3,
    constraints=robust,
    options={"certify": True},
)
certificate = res.semi_infinite[0].certificate
print(f"kp, ki, kd = {res.x.round(4)}: {certificate.verdict}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), width_ratios=(2, 1), layout="constrained")
plot.constraint(robust, res, ax=left).set(xlabel="frequency (rad/s)", ylabel="sensitivity")
curve = loop(res.x, np.geomspace(0.1, 100, 1000))
right.plot(curve.real, curve.imag)
right.add_patch(plt.Circle((-1, 0), 1 / 1.4, color="C3", alpha=0.15))
right.plot(-1, 0, "C3+")
right.set(xlabel="Re loop", ylabel="Im loop", xlim=(-1.8, 0.4), ylim=(-1.4, 0.8), aspect="equal")
plt.show()
