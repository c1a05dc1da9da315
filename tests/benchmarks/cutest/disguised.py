"""The Hock-Schittkowski problems in other units, origins and bases, and with noise."""

import zlib
from functools import partial
from types import SimpleNamespace

import numpy as np

from ..page import Report, listing, table
from .contest import compete, limits
from .problems import OPTIMA

SECONDS = 3
SEED = 0
CONTENDERS = ("ftr", "SLSQP")


class Disguised:
    """A problem in y, where x = origin + basis @ y, and with each function times a factor."""

    def __init__(self, problem, origin=0.0, basis=None, factors=(1, 1, 1), constant=0.0, noise=0.0):
        self._problem, self._origin = problem, origin
        self._basis = np.eye(problem.x0.size) if basis is None else basis
        self._constant, self._noise = constant, noise
        self.x0 = np.linalg.solve(self._basis, problem.x0 - origin)
        units = abs(self._basis.diagonal())  # only unbounded problems have a basis that mixes
        self.lb, self.ub = (problem.lb - origin) / units, (problem.ub - origin) / units
        factor = dict(zip(("objective", "eq", "ineq"), factors, strict=True))
        self._objective = self._in_y(problem, factor["objective"])
        self.jac = self._objective.jac
        self.constraints = {
            kind: self._in_y(rows, factor[kind]) for kind, rows in problem.constraints.items()
        }

    def plain(self, y):
        """Rounding must not take the point over a bound."""
        return np.clip(self._origin + self._basis @ y, self._problem.lb, self._problem.ub)

    def fun(self, y):
        wobble = zlib.crc32(y.tobytes()) / 2**31 - 1  # the same y gives the same value
        return self._objective.fun(y) * (1 + self._noise * wobble) + self._constant

    def _in_y(self, source, factor):
        return SimpleNamespace(
            fun=lambda y: factor * source.fun(self.plain(y)),
            jac=lambda y: factor * source.jac(self.plain(y)) @ self._basis,
        )


def _random_units(problem, random):
    return np.diag(10 ** random.uniform(-5, 5, problem.x0.size))


def _units(problem, random):
    basis = _random_units(problem, random)
    return Disguised(problem, basis=basis, factors=10 ** random.uniform(-6, 6, 3))


def _zero(problem, random):
    start = np.clip(problem.x0, problem.lb, problem.ub)
    return Disguised(problem, start, _random_units(problem, random))


def _far(problem, random):
    return Disguised(problem, -(10 ** random.uniform(2, 6, problem.x0.size)))


def _skew(problem, random):
    if np.isfinite([problem.lb, problem.ub]).any():
        return None
    n = problem.x0.size
    left, right = np.linalg.qr(random.normal(size=(2, n, n)))[0]
    return Disguised(problem, basis=left * np.geomspace(1e-3, 1e3, n) @ right)


DISGUISES = {
    "Units": _units,
    "Zero": _zero,
    "Far": _far,
    "Skew": _skew,
    "Constant": lambda problem, _: Disguised(problem, constant=1e5),
    "Noisy": lambda problem, _: Disguised(problem, noise=1e-9),
}


def run():
    scores = {
        (title, given): compete(
            OPTIMA["hs"], CONTENDERS, SECONDS, given == "yes", partial(_seeded, disguise)
        )
        for given in ("yes", "no")
        for title, disguise in DISGUISES.items()
        if (title, given) != ("Noisy", "yes")
    }
    rows = [[*key, *_counts([by_solver])] for key, by_solver in scores.items()]
    columns = ("solves", "false successes", "out of time")
    header = [f"{solver}: {column}" for solver in CONTENDERS for column in columns]
    false = [
        f"{name} ({title.lower()}{', no derivatives' * (given == 'no')})"
        for (title, given), by_solver in scores.items()
        for name in by_solver["ftr"].false_successes
    ]
    by_disguise = [
        [title, *_counts([each for key, each in scores.items() if key[0] == title])]
        for title in DISGUISES
    ]
    totals = ["All", *_counts(scores.values())]
    return Report(
        [
            table(["Disguise", "Problems", *header], [*by_disguise, totals]),
            limits(SECONDS),
            f"The false successes of ftr: {listing(false)}.",
        ],
        packages=("optiprofiler",),
        details=[table(["Disguise", "Derivatives", "Problems", *header], rows)],
    )


def _seeded(disguise, problem, name):
    return disguise(problem, np.random.default_rng([SEED, zlib.crc32(name.encode())]))


def _counts(contests):
    counts = [sum(len(contest["ftr"].tried) for contest in contests)]
    for solver in CONTENDERS:
        scores = [contest[solver] for contest in contests]
        counts += [
            sum(len(score.seconds) - score.unclaimed for score in scores),
            sum(len(score.false_successes) for score in scores),
            sum(len(score.stopped) for score in scores),
        ]
    return counts
