"""
A monotone, positive fit
========================

This fits a polynomial of degree 11 to noisy synthetic data. One constraint with two entries keeps
its value at or above 0.01 and its slope at or above 0, between the data as well as at them.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial.chebyshev import chebder, chebfit, chebval
from scipy.optimize import minimize

from scipy_ftr import SemiInfiniteConstraint, ftr, plot

DEGREE, FLOOR = 11, 0.01
dose = np.linspace(-1, 1, 30)
response = 1 / (1 + np.exp(-8 * dose)) + np.random.default_rng(3).normal(0, 0.06, dose.size)


def squared_error(x):
    return np.sum((chebval(dose, x) - response) ** 2)


def value_and_slope(x, w):
    return [chebval(w, x), chebval(w, chebder(x))]


shape = SemiInfiniteConstraint(value_and_slope, [FLOOR, 0], np.inf, (-1, 1))
free = chebfit(dose, response, DEGREE)
res = minimize(squared_error, free, method=ftr, constraints=shape)
print(f"squared error {res.fun:.4f}, against {squared_error(free):.4f} with no constraint")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
w = np.linspace(-1, 1, 400)
left.plot(dose, response, "k.", label="synthetic data")
left.plot(w, chebval(w, free), color="0.65", linewidth=1, label="plain least squares")
left.plot(w, chebval(w, res.x), label="positive and rising")
left.set(xlabel="dose", ylabel="response")
left.legend(fontsize="small")
plot.constraint(shape, res, ax=right).set(xlabel="dose", ylabel="value (entry 0), slope (entry 1)")
right.legend(loc="upper left", fontsize="small")
plt.show()
