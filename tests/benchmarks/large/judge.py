"""How far an answer is from the optimum."""

import math

from .problems import PROBLEMS

RIGHT, CLOSE = 1e-5, 1e-3  # gaps
_VIOLATION = 1e-6

# From IPOPT with exact Hessians and tol=1e-11, at 100, 1,000, 10,000 and 100,000 variables.
_OPTIMA = {
    "control": (3.75094182485, 3.61681275452, 3.6151980442, 3.61518154305),
    "obstacle": (1.95075489102, 1.96170932788, 1.96298374329, 1.96329107828),
    "rosenbrock": (6.23245863244,) * 4,
    "beam": (63704.4731174, 63665.6239047, 63665.112063, 63665.1062382),
    "spline": (1.19274656559, 1.17914968474, 1.18254772467, 1.18035673823),
    "spline_sip": (1.19181787096, 1.17894817513, 1.18246865478, 1.18034663811),
}


def gap(name, size, x):
    """The excess of f over the optimum, relative to that or to 1. Infinite if x is infeasible."""
    problem = PROBLEMS[name](size)
    if not problem.violation(x) <= _VIOLATION:
        return math.inf
    best = problem.optimum() if problem.optimum else _OPTIMA[name][round(math.log10(size)) - 2]
    return float((problem.f(x) - best) / max(1, abs(best)))
