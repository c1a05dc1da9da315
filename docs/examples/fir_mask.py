"""
An FIR filter under a mask
==========================

This designs a 61-tap band-pass filter with the least droop in its passband. The gain may never
exceed 1, even in the transition bands. One constraint on ``Bands`` covers both stopbands, where the
limit slopes from -45 dB to as low as -85 dB. ``scipy.signal.remez`` takes one weight for each band
and no hard limits, so it can express neither. Dividing the gain by the mask makes the tolerance
relative, however deep the mask.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from scipy_ftr import Bands, SemiInfiniteConstraint, ftr, plot

LOW, PASS, HIGH = 0.2, (0.28, 0.42), 0.5  # the band edges, as fractions of the Nyquist frequency
orders = np.arange(31)  # x holds the coefficient of each cosine, and then the droop


def gain(x, w):
    return np.cos(np.pi * np.outer(w, orders)) @ x[:-1]


def mask_db(w):
    return np.interp(w, [0, LOW, HIGH, 1], [-65, -45, -45, -85])


def share_of_mask(x, w):
    return gain(x, w) / 10 ** (mask_db(w) / 20)


stopbands = SemiInfiniteConstraint(share_of_mask, -1, 1, Bands((0, LOW), (HIGH, 1)), linear=True)
no_boost = SemiInfiniteConstraint(gain, -1, 1, (LOW, HIGH), linear=True)
droop = SemiInfiniteConstraint(lambda x, w: gain(x, w) + x[-1], 1, np.inf, PASS, linear=True)
res = minimize(lambda x: x[-1], np.zeros(32), method=ftr, constraints=[stopbands, no_boost, droop])
taps = np.concatenate([res.x[-2:0:-1] / 2, res.x[:1], res.x[1:-1] / 2])
print(f"{taps.size} taps, passband gain from {1 - res.fun:.5f} to 1")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
w = np.linspace(0, 1, 2000)
left.plot(w, 20 * np.log10(abs(gain(res.x, w))), label="filter")
mask = [0, LOW, LOW, HIGH, HIGH, 1], [*mask_db([0, LOW]), 0, 0, *mask_db([HIGH, 1])]
left.plot(*mask, "C3--", linewidth=1, label="mask")
left.set(xlabel="frequency / Nyquist", ylabel="gain (dB)", xlim=(0, 1), ylim=(-100, 5))
left.legend(fontsize="small")
plot.constraint(stopbands, res, ax=right)
right.set(xlabel="frequency / Nyquist", ylabel="gain / mask", ylim=(-1.15, 1.9))
plt.show()
