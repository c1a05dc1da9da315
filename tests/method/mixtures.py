"""Random problems that mix the solver's features, and the invariants that every run must keep.

``python -m tests.method.mixtures 3000`` names the seeds among that many that break one.
"""

import sys
import warnings
from contextlib import ExitStack
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from scipy_ftr import Bands, ftr, minimax
from scipy_ftr._engines.sqp.engine import SQP
from scipy_ftr._method.engine import Kind
from scipy_ftr._method.loop import SHRINKAGE
from scipy_ftr._method.monitor import Monitor
from scipy_ftr._method.optimality import is_feasible
from scipy_ftr._method.steps import Subproblem
from scipy_ftr._step.region import violations_of
from tests.support import behind_tangents, eq, for_all, ineq

MAXITER = 40
CALLS_PER_VARIABLE = 4000  # far more than 40 iterations and all the remedies should take

OBJECTIVES = {
    "bowl": lambda d: 1 + d @ d + np.sum(np.cosh(d)),
    "valley": lambda d: 20 * (d[1] - d[0] ** 2) ** 2 + d[0] ** 2 + d[2:] @ d[2:],
    "waves": lambda d: np.sum(np.sin(3 * d)) + 0.1 * d @ d,
    "plane": lambda d: np.sum(d),
    "saddle": lambda d: d[0] * d[1] + np.sum(d**4),
    "kink": lambda d: d @ d + 3 * np.sum(np.sqrt(d * d)),
    "logarithm": lambda d: d @ d - np.log(2 + d[0]),
    "constant": lambda d: 0 * d[0],
}
OPTIONS = {
    "barrier": [None, None, True],
    "sparse": [None, None, True, False],
    "finite_diff": [None, None, "3-point"],
    "qp_solver": [None, None, None, "piqp"],
    "ftol": [None, None, 1e-2, 1e-13, 0.0],
    "initial_tr_radius": [None, None, 1e-4, 1e4],
    "maxfev": [None, None, None, 1, 30],
    "refine": [None] * 5 + [False],
    "keep_history": [None, True],
}
KINDS = [
    "ball",
    "guarded",
    "circle",
    "plane",
    "apart",
    "interval",
    "bands",
    "box",
    "region",
    "moving",
    "simulator",
]


class Broken(AssertionError):
    """An invariant, which is the first argument, does not hold."""


def require(holds, invariant):
    if not holds:
        raise Broken(invariant)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def complex_step(fun):
    return lambda x: np.transpose([fun(x + 1e-30j * e).imag * 1e30 for e in np.eye(x.size)])


def constraint(kind, plain, size, unit, is_given):
    """Each is of the first two variables, which `plain` gives in their own units."""
    finite = {
        "ball": lambda z: 1 - z[:2] @ z[:2],
        "guarded": lambda z: 1 - z[:2] @ z[:2],
        "circle": lambda z: 1 - z[:2] @ z[:2],
        "plane": lambda z: z[0] + z[1] - 0.5,
        "apart": lambda z: z[0] - 2,
    }
    if kind in finite:
        rows = complex_step(finite[kind])
        jac = (lambda x: size * rows(plain(x)) / unit) if is_given else None
        if kind == "guarded":
            value = lambda x: size * finite[kind](plain(x))  # noqa: E731
            return NonlinearConstraint(value, 0, np.inf, jac or "2-point", keep_feasible=True)
        form = eq if kind in ("circle", "plane") else ineq
        return form(lambda x: size * finite[kind](plain(x)), jac=jac)
    if kind in ("box", "region"):
        more = {"where": lambda x, w: 1 - w[0] ** 2 - w[1] ** 2} if kind == "region" else {}
        return for_all(lambda x, w: size * (1 - plain(x)[:2] @ w), [(-1, 1)] * 2, **more)
    interval = {
        "bands": Bands((0, 1), (2, 3)),
        "moving": lambda x: (0, 2 + np.tanh(plain(x)[0])),
    }.get(kind, (0, 3))
    more = {"vectorized": "grid"} if kind == "simulator" else {}
    return for_all(lambda x, w: size * behind_tangents(plain(x), w), interval, **more)


class Mixture(NamedTuple):
    run: object
    n: int
    description: str


def mixture(seed, largest_exponent):
    """The objective, the constraints and the variables may each be scaled by up to that power."""
    rng = np.random.default_rng(seed)
    n, name = rng.integers(2, 6), pick(rng, list(OBJECTIVES))
    kinds = rng.choice(KINDS, rng.integers(0, 3), replace=False).tolist()
    exponents = rng.uniform(-1, 1, 3) * largest_exponent * (rng.random(3) < [0.6, 0.4, 0.25])
    f_size, c_size, unit = 10**exponents
    aim, start = rng.uniform(-2, 2, n), rng.uniform(-0.7, 0.7, n) * (rng.random() < 0.7)
    lb, ub = np.full(n, -np.inf), np.full(n, np.inf)
    if rng.random() < 0.5:
        lb, ub = start - rng.choice([0, 0.1, 3], n), start + rng.choice([0, 1e-6, 3, 3], n)
    lb, ub = lb * unit, ub * unit
    derivatives = pick(rng, ["none", "none", "jac", "hess", "minimax"])
    options = {key: pick(rng, choices) for key, choices in OPTIONS.items()} | {"maxiter": MAXITER}
    if rng.random() < 0.08 and not {"circle", "plane"} & set(kinds):
        options |= {"variant": "paper", "sparse": None}

    def plain(x):
        require(((lb <= x) & (x <= ub)).all(), "bounds")
        return x / unit

    def objective(x):
        return f_size * OBJECTIVES[name](plain(x) - aim)

    def gradient(x):
        return f_size * complex_step(OBJECTIVES[name])(plain(x) - aim) / unit

    def run():
        given = {"bounds": Bounds(lb, ub), "options": options}
        given["constraints"] = [
            constraint(k, plain, c_size, unit, derivatives != "none") for k in kinds
        ]
        if derivatives == "minimax":
            error = lambda x, w: objective(x) + f_size * np.sin(3 * w + plain(x)[0])  # noqa: E731
            return minimax(error, start * unit, (0, 1), **given)
        if derivatives == "hess":  # which is right for none of the objectives
            given["hess"] = lambda x: sparse.identity(n) * (3 * f_size / unit / unit)
        jac = None if derivatives == "none" else gradient
        return minimize(objective, start * unit, method=ftr, jac=jac, **given)

    chosen = {key: value for key, value in options.items() if value is not None}
    return Mixture(
        run, n, f"seed {seed}: {name} {kinds} {derivatives} {exponents.round()} {chosen}"
    )


def watching(most_calls):
    """Patch the loop and the SQP, so that they check the invariants as they go."""
    observe, count, advance, solve = Monitor.observe, Monitor.count, SQP.advance, Subproblem.solve
    last = {"radius": np.inf, "rejected": False, "passes": 0}

    def observing(self, iterate, step, radius):
        require(not last["rejected"] or radius <= SHRINKAGE * last["radius"], "radius")
        last.update(radius=radius, rejected=False, passes=last["passes"] + 1)
        require(max(last["passes"], self._problem.evaluator.nfev) <= most_calls, "calls")
        return observe(self, iterate, step, radius)

    def counting(self, trial, is_taken):
        last["rejected"] = not is_taken
        count(self, trial, is_taken)

    def advancing(self, trial, radius):
        f, entries = trial.point.f / self.iterate.scales.f, self.iterate.filter.entries
        is_dominated = any(h_j <= trial.h and f_j <= f for h_j, f_j in entries)
        require(trial.kind is Kind.RESTORATION or not is_dominated, "filter")
        return advance(self, trial, radius)

    def solving(self, rows):
        """A step meets the rows, or if they are relaxed, leaves them no worse than no step does."""
        step, (model, scales) = solve(self, rows), (self.iterate.model, self.iterate.scales)
        weights, width = scales.groups[model.group], self.radius * scales.x
        before, after = (
            np.max(violations_of(c, rows.equalities) / weights, initial=0)
            for c in (rows.c, rows.c + rows.A.dot(step.d))
        )
        error = 1e-4 * np.max(abs(rows.A).dot(width) / weights, initial=0)
        require(not (abs(step.d) > 1.001 * width).any(), "qp")
        is_held = step.relaxed or is_feasible(model, scales, self.problem.options.catol)
        require(not after > (before if is_held else before / 2) + error, "qp")
        return step

    stack = ExitStack()
    stack.enter_context(patch.object(Monitor, "observe", observing))
    stack.enter_context(patch.object(Monitor, "count", counting))
    stack.enter_context(patch.object(SQP, "advance", advancing))
    stack.enter_context(patch.object(Subproblem, "solve", solving))
    return stack


def run_watched(seed, largest_exponent):
    problem = mixture(seed, largest_exponent)
    most_calls = CALLS_PER_VARIABLE * problem.n
    with watching(most_calls), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "x0 violates")
        result = problem.run()
    require(result.nfev <= most_calls, "calls")
    return result


if __name__ == "__main__":
    for each in range(*map(int, sys.argv[1:])):
        exponent = 250 if each % 2 else 6
        try:
            run_watched(each, exponent)
        except Exception as error:
            print(repr(error), mixture(each, exponent).description, flush=True)
