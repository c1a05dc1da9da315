"""
A sweep with warm starts
========================

This tightens a filter's ripple in 30 steps. Each solve starts at the last ``x``. With
``warm_start`` it also gets the last curvature and active frequencies, which halves the calls.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from scipy_ftr import SemiInfiniteConstraint, ftr

TERMS, RIPPLES = 10, np.geomspace(0.1, 0.005, 30)


def gain(x, w):
    return np.cos(np.multiply.outer(w, np.arange(TERMS))) @ x


def log_leakage(x):
    return np.log(np.mean(gain(x, np.linspace(1.3, np.pi, 200)) ** 2))


def sweep(is_warm):
    results = []
    for ripple in RIPPLES:
        flat = SemiInfiniteConstraint(gain, 1 - ripple, 1 + ripple, (0, 0.8))
        last = results[-1] if results else None
        x0, options = (
            last.x if last else np.eye(TERMS)[0],
            {"warm_start": last if is_warm else None},
        )
        results.append(minimize(log_leakage, x0, method=ftr, constraints=flat, options=options))
    return results


cold, warm = sweep(False), sweep(True)
res = warm[-1]
print(f"{sum(each.nfev for each in warm)} calls, against {sum(each.nfev for each in cold)}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
left.semilogx(RIPPLES, [10 * each.fun / np.log(10) for each in warm], ".-")
left.set(xlabel="passband ripple", ylabel="mean leakage (dB)")
right.semilogx(RIPPLES, [each.nit for each in cold], ".-", color="0.65", label="from the last x")
right.semilogx(RIPPLES, [each.nit for each in warm], ".-", label="with warm_start too")
right.set(xlabel="passband ripple", ylabel="iterations", ylim=(0, None))
right.legend(fontsize="small")
plt.show()
