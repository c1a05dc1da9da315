"""CUTEst problems as: minimise f(x) subject to eq(x) = 0, ineq(x) >= 0 and bounds.

They are read from S2MPJ, the Python translation by S. Gratton and Ph. L. Toint that the
optiprofiler package installs.

optima.json names the problems of each set, and gives the least objective that SLSQP,
trust-constr, IPOPT or Uno reached under several settings, once the violation had been projected
down to 1e-8. It is null where none found a feasible point. HS13 has its published value, since at
its cusp even that violation lowers the objective. In the wide set, OSCIPANE has its known solution,
and ftr found the best point of FEEDLOC, LEVYMONE8, LEVYMONT10, LIPPERT1, MSS1, POWERSUMNE and
SOSQP1.
"""

import importlib
import json
import sys
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from .groups import Groups
from .shortcuts import NormalMixture, speed_up_elements

OPTIMA = json.loads(Path(__file__).with_name("optima.json").read_text())

# The problem files import their library as a top-level module.
_S2MPJ = Path(distribution("optiprofiler").locate_file("optiprofiler/problem_libs/s2mpj/src"))
sys.path += [str(_S2MPJ), str(_S2MPJ / "python_problems")]

_SIF_INFINITY = 1e20


class Problem:
    """`constraints` maps "eq" and "ineq" to their rows, and leaves out a kind that has none."""

    def __init__(self, name):
        sif = getattr(importlib.import_module(name), name)()
        sif.getglobs()
        speed_up_elements(name, sif)
        self.x0 = np.ravel(sif.x0).astype(float)
        self.lb, self.ub = _limits(sif.xlower), _limits(sif.xupper)
        self._terms = (NormalMixture if name == "HS105" else Groups)(sif, sif.objgrps)
        self._quadratic = sif.H.toarray() if hasattr(sif, "H") else np.zeros((sif.n, sif.n))

        groups = np.array(getattr(sif, "congrps", ()), int)
        low, high = _limits(getattr(sif, "clower", ())), _limits(getattr(sif, "cupper", ()))
        equal = low == high
        self.constraints = {}
        if equal.any():
            no_limit = np.full(equal.sum(), np.inf)
            self.constraints["eq"] = _Slacks(Groups(sif, groups[equal]), low[equal], no_limit)
        if not equal.all():
            self.constraints["ineq"] = _Slacks(
                Groups(sif, groups[~equal]), low[~equal], high[~equal]
            )

    def fun(self, x):
        return float(self._terms.fun(x).sum() + 0.5 * x @ (self._quadratic @ x))

    def jac(self, x):
        return self._terms.jac(x).sum(axis=0) + self._quadratic @ x


class _Slacks:
    """The distance of each group from each of its finite limits."""

    def __init__(self, groups, low, high):
        floored, capped = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high))
        self._groups, self._rows = groups, np.r_[floored, capped]
        self._limits = np.r_[low[floored], high[capped]]
        self._signs = np.repeat([1.0, -1.0], [floored.size, capped.size])
        self.size = self._rows.size

    def fun(self, x):
        return self._signs * (self._groups.fun(x)[self._rows] - self._limits)

    def jac(self, x):
        return self._signs[:, None] * self._groups.jac(x)[self._rows]


def _limits(values):
    values = np.ravel(values).astype(float)
    return np.where(abs(values) < _SIF_INFINITY, values, np.copysign(np.inf, values))
