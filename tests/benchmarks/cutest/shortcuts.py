"""Faster forms of seven problems, on which a time limit would judge S2MPJ and not the solver."""

from functools import lru_cache

import numpy as np
from scipy.optimize import brentq


def speed_up_elements(name, sif):
    if name == "HS85":
        # Every element asks for the same table.
        compute = sif.extfunc
        table_at = lru_cache(1)(lambda entries: compute(sif, np.array(entries)))
        sif.extfunc = lambda _, x: table_at(tuple(x.flat))
    elif name in ("HS88", "HS89", "HS90", "HS91", "HS92"):
        sif.extfunc = _HeatError()


class _HeatError:
    """The error in temperature of the heat conduction problems, as a sum over 30 modes."""

    def __init__(self):
        def condition(mu):
            return mu * np.sin(mu) - np.cos(mu)

        mu = np.array([brentq(condition, a, a + 1, xtol=1e-15) for a in np.pi * np.arange(30)])
        amplitudes = 2 * np.sin(mu) / (mu + np.sin(mu) * np.cos(mu))
        overlap = np.sinc(np.add.outer(mu, mu) / np.pi) + np.sinc(np.subtract.outer(mu, mu) / np.pi)
        self._rates = mu**2
        self._linear = 2 * amplitudes * (np.cos(mu) - np.sin(mu) / mu)
        self._quadratic = np.outer(amplitudes * mu**2, amplitudes * mu**2) * overlap / 2

    def __call__(self, _, x):
        """The value and the gradient. No solver here asks for the Hessian."""
        x = x.ravel()
        time_left = np.cumsum(x[::-1] ** 2)[::-1]
        switches = np.r_[1.0, 2 * (-1.0) ** np.arange(1, x.size)]
        responses = np.cumsum(switches * np.exp(-np.outer(self._rates, time_left)), axis=1)
        modes = -(responses[:, -1] + (-1) ** x.size) / self._rates
        coupled = self._quadratic @ modes
        value = 2 / 15 + (self._linear + coupled) @ modes
        return value, 2 * x * ((self._linear + 2 * coupled) @ responses), None


class NormalMixture:
    """The groups of HS105's objective: minus the log-likelihood of each observation."""

    def __init__(self, sif, groups):
        first_elements = [int(sif.grelt[int(group)][0]) for group in groups]
        self._observations = np.array([[sif.elpar[element][0]] for element in first_elements])

    def fun(self, x):
        shares, _, densities = self._components(x)
        return -np.log(densities @ shares)

    def jac(self, x):
        shares, scores, densities = self._components(x)
        by_share = densities[:, :2] - densities[:, 2:]
        weighted = shares * densities / x[5:]
        slopes = np.hstack([by_share, weighted * scores, weighted * (scores**2 - 1)])
        return -slopes / (densities @ shares)[:, None]

    def _components(self, x):
        means, deviations = x[2:5], x[5:]
        scores = (self._observations - means) / deviations
        densities = np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * deviations)
        return np.array([x[0], x[1], 1 - x[0] - x[1]]), scores, densities
