"""The verdict on an answer, relative to the size of the optimum, and without any code of ftr's."""

from enum import Enum
from functools import partial

import numpy as np

from .peaks import highest

_ROUNDING = 1e-14
_FAR_BELOW = 0.01  # of the optimum, which only a point outside the intended region can be
_MANY_CONSTRAINTS = 9  # from this many, each is scanned more coarsely


class Verdict(Enum):
    SOLVED = "Solved"
    FALSE = "False successes"
    ELSEWHERE = "Another minimum"
    FAILED = "No success claimed"
    STOPPED = "Out of time"


def judge(problem, x, claimed, reported):
    """`reported` is the solver's own value of the objective, or of the largest error."""
    if not claimed:
        return Verdict.FAILED
    value, optimum = true_value(problem, x), problem.optimum
    tolerance = problem.rtol * abs(optimum) + _ROUNDING
    if not violation(problem, x) <= problem.catol:
        return Verdict.FALSE
    if value < optimum - _FAR_BELOW * abs(optimum):  # such as an unstable controller
        return Verdict.ELSEWHERE
    if value <= optimum + tolerance:
        return Verdict.SOLVED
    is_honest = value <= reported + max(tolerance, problem.rtol * abs(reported))
    return Verdict.ELSEWHERE if is_honest and not problem.unimodal else Verdict.FALSE


def true_value(problem, x):
    if problem.fun:
        return float(problem.fun(x))
    if problem.has_pole and problem.has_pole(x):
        return np.inf
    size = np.abs if problem.absolute else np.asarray
    return highest(lambda w: size(problem.error(x, w)), problem.interval, problem.kinks)


def violation(problem, x):
    scan = highest if len(problem.semi_infinite) < _MANY_CONSTRAINTS else partial(highest, m=5001)
    excesses = [
        scan(lambda w, slack=slack: -slack(x, w), interval)
        for slack, interval in problem.semi_infinite
    ]
    excesses += [abs(equality(x)).max() for equality in problem.equalities]
    for entry, (low, high) in zip(x, problem.bounds or (), strict=False):
        excesses += [0 if low is None else low - entry, 0 if high is None else entry - high]
    return np.max(excesses, initial=0)
