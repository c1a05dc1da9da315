"""Convex problems with known answers, in a random origin, units and basis.

``python -m tests.review.disguises 4000`` counts the false successes and failures among that many.
"""

import sys
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds
from scipy.special import logsumexp

from tests.support import eq, for_all, ineq, solve

WELL_CONDITIONED = 1e3


class Convex(NamedTuple):
    """The minimum is at z = 0, where f = 0. A constraint is (kind, fun, jac, interval)."""

    n: int
    f: object
    grad: object
    constraints: list


def _objective(rng, n, slope):
    """Convex, with the gradient `slope` at 0."""
    M = rng.normal(size=(n + 2, n)) / n**0.5 + np.eye(n + 2, n)
    kind = rng.integers(3)
    if kind == 0:
        return lambda z: slope @ z + 0.5 * np.sum((M @ z) ** 2), lambda z: slope + M.T @ (M @ z)
    if kind == 1:
        return (
            lambda z: slope @ z + np.sum((M @ z) ** 2) / 8 + np.sum(np.hypot(1, z) - 1),
            lambda z: slope + M.T @ (M @ z) / 4 + z / np.hypot(1, z),
        )
    M = np.vstack([M, -M])
    return (
        lambda z: slope @ z + logsumexp(M @ z) - np.log(len(M)) + z @ z / 8,
        lambda z: slope + np.exp(M @ z - logsumexp(M @ z)) @ M + z / 4,
    )


def _finite(rng):
    n = int(rng.choice([1, 2, 3, 4, 6, 9, 14]))
    normals = np.linalg.qr(rng.normal(size=(n, n)))[0]
    planes, active = rng.integers(0, n // 2 + 1), rng.integers(0, (n + 1) // 2 + 1)
    flat, centres = normals[:planes], normals[planes : planes + active]
    slope = np.r_[rng.normal(size=planes), rng.uniform(0.5, 2, active)] @ normals[: planes + active]
    centres = np.vstack([centres, rng.normal(size=(rng.integers(0, 3), n))])
    slack = np.r_[np.zeros(active), np.ones(len(centres) - active)]
    constraints = [(eq, lambda z: flat @ z, lambda z: flat, None)] * bool(planes)
    if len(centres):
        balls = lambda z: slack + 2 * centres @ z - z @ z  # noqa: E731
        constraints.append((ineq, balls, lambda z: 2 * (centres - z), None))
    if active and rng.random() < 0.25:
        return Convex(n, lambda z: slope @ z, lambda z: slope, constraints)
    return Convex(n, *_objective(rng, n, slope), constraints)


def _linear(rng):
    n = int(rng.choice([2, 3, 5, 8]))
    A = np.vstack([np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, n))])
    slope, slack = rng.uniform(0.5, 2, n) @ A[:n], np.r_[np.zeros(n), np.ones(n)]
    rows = (ineq, lambda z: A @ z + slack, lambda z: A, None)
    return Convex(n, lambda z: slope @ z, lambda z: slope, [rows])


def _semi_infinite(rng):
    n, contact = int(rng.choice([2, 3, 5, 7])), rng.uniform(0.1, 0.9)

    def waves(w):
        return np.cos(np.pi * np.multiply.outer(w, np.arange(n)))

    above = (
        for_all,
        lambda z, w: waves(w) @ z + 4 * (w - contact) ** 2,
        lambda z, w: waves(w),
        (0, 1),
    )
    return Convex(n, *_objective(rng, n, rng.uniform(0.5, 2) * waves(contact)), [above])


class Outcome(NamedTuple):
    result: object
    is_right: bool
    condition: float
    description: str


def solve_disguised(seed, **options):
    rng = np.random.default_rng(seed)
    family = (_finite, _finite, _linear, _semi_infinite)[rng.integers(4)]
    p = family(rng)
    n, (has_origin, has_units, has_basis, at_zero, given, has_factor) = p.n, rng.random(6) < 0.5
    units = 10 ** rng.uniform(-6, 6, n) if has_units else np.ones(n)
    origin = rng.choice([-1, 1], n) * 10 ** rng.uniform(0, 7, n) * has_origin
    condition = 10 ** rng.uniform(0, 9) if has_basis and n > 1 else 1.0
    left, right = np.linalg.qr(rng.normal(size=(2, n, n)))[0] if condition > 1 else [np.eye(n)] * 2
    shrink = (
        np.geomspace(1, 1 / condition, n)
        if rng.random() < 0.7
        else np.r_[np.ones(n - 1), 1 / condition]
    )
    to_plain = left * shrink @ right
    factor = 10 ** rng.uniform(-6, 4) if has_factor else 1.0
    first = rng.uniform(-2, 2, n)
    start = np.zeros(n) if at_zero else units * (origin + rng.normal(size=n))
    anchor = start if not (at_zero and has_origin and condition == 1) else units * origin

    def plain(x):
        return first + to_plain @ ((x - anchor) / units)

    def wrapped(fun, jac, times=1.0):
        return {
            "fun": lambda x, *w: times * fun(plain(x), *w),
            "jac": (lambda x, *w: times * jac(plain(x), *w) @ to_plain / units) if given else None,
        }

    constraints = [
        kind(**wrapped(fun, jac), **({"interval": interval} if interval else {}))
        for kind, fun, jac, interval in p.constraints
    ]
    constant = factor * rng.choice([0, 0, 1, 1e3])
    objective = wrapped(lambda z: p.f(z) + constant / factor, p.grad, factor)
    if rng.random() < 0.3:  # bounds that are not active
        answer = anchor - units * np.linalg.solve(to_plain, first)
        room = (units + abs(answer - start)) * 10 ** rng.uniform(0, 2, (2, n))
        options["bounds"] = Bounds(
            np.minimum(start, answer) - room[0], np.maximum(start, answer) + room[1]
        )
    res = solve(x0=start, constraints=constraints, **objective, **options)
    z, violation = plain(res.x), 0.0
    for kind, fun, _, interval in p.constraints:
        values = fun(z, np.linspace(*interval, 20_001)) if interval else fun(z)
        violation = max(violation, np.max(abs(values) if kind is eq else -values))
    # ftol is absolute, so an f that is small is known only relative to how far it has fallen.
    unit = max(1.0, min(1 / factor, max(abs(p.f(plain(start))), constant / factor)))
    is_right = violation <= 2e-6 and p.f(z) <= 2e-5 * unit
    description = (
        f"seed {seed}: {family.__name__[1:]} n={n} {origin.any()=:d} {has_units=:d} {at_zero=:d} "
        f"{given=:d} {condition=:.0e} {factor=:.0e} gave f={p.f(z):.1e} {violation=:.1e} "
        f"status={res.status} nit={res.nit} nfev={res.nfev}"
    )
    return Outcome(res, is_right, condition, description)


if __name__ == "__main__":
    tally = Counter()
    for each in range(*map(int, sys.argv[1:])):
        res, is_right, condition, description = solve_disguised(each)
        word = "solved" if res.success and is_right else "false" if res.success else "failed"
        tally[word, "well" if condition <= WELL_CONDITIONED else "ill"] += 1
        if word != "solved":
            print(word, description, flush=True)
    for (word, kind), count in sorted(tally.items()):
        print(f"{word}, {kind}-conditioned: {count}")
