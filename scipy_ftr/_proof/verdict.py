"""The course of one certification: sample, trace, check the trace, search, report."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from flint import ctx

from .._base.arrays import Array
from .._inputs.semi_infinite import Spec
from .certificate import Certificate
from .enclosure import Encloser
from .formula import Node, Unsupported
from .program import Program, working_precision
from .sampling import Sampler
from .search import Search
from .tracing import trace

INTERVAL_TERMS, BOX_TERMS = 10, 4  # the length of the Taylor series
FIRST_SAMPLES, LAST_SAMPLES = 30, 3000
AGREEMENT = 1e-6  # between the formula and the function, relative to their size or to 1

# flint's precision and series length belong to the process, as do the warning filters.
_LOCK = threading.RLock()


def decide(spec: Spec, x: Array, tol: float, budget: int) -> Certificate:
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # fun is tried on kinds of w that it may not expect
        sampler = Sampler(spec, x)
        if witness := _scan(sampler, tol, FIRST_SAMPLES):
            return _violated(spec, *witness)
        try:
            search, refusal = _search(sampler, tol, budget)
        except Unsupported as error:
            reason, pieces = f"unsupported operation: {error}", [spec.box]
        else:
            if search.witness:
                return _violated(spec, *search.witness)
            pieces = [*map(np.array, search.undecided), *_tails(spec.box, sampler.box)]
            if not pieces:
                return Certificate("proved", bound=search.bound)
            reason = _reason(spec, search, refusal, budget)
        if witness := _scan(sampler, tol, LAST_SAMPLES):
            return _violated(spec, *witness)
    return Certificate("unknown", reason=reason, undecided=_undecided(spec, pieces))


def _scan(sampler: Sampler, tol: float, count: int) -> tuple[Array, float] | None:
    """The peak near the worst of `count` points and two corners, if that violates."""
    points = np.concatenate([sampler.spread(count), sampler.box.T])
    violations = [sampler.violation(point) for point in points]
    if max(violations) <= tol:
        return None
    low, high = sampler.box.T
    return sampler.climb(points[np.argmax(violations)], high / count - low / count)


def _search(sampler: Sampler, tol: float, budget: int) -> tuple[Search, str | None]:
    values, refusal = trace(sampler)
    sides = sampler.sides
    rows = [
        (float(limit) - values[output]) * float(sign)
        for output, limit, sign in zip(sides.output, sides.limit, sides.sign, strict=True)
    ]
    low, high = sampler.box.T
    terms = BOX_TERMS if np.count_nonzero(low < high) > 1 else INTERVAL_TERMS
    with _flint_settings(working_precision(values), terms):
        program = Program(values + rows, terms)
        _check_agreement(program, values, sampler)
        search = Search(Encloser(program, budget), sampler, tol)
        search.run(tuple(rows))
    return search, refusal


@contextmanager
def _flint_settings(precision: int, terms: int) -> Iterator[None]:
    saved = ctx.prec, ctx.cap
    ctx.prec, ctx.cap = precision, terms
    try:
        yield
    finally:
        ctx.prec, ctx.cap = saved


def _check_agreement(program: Program, values: list[Node], sampler: Sampler) -> None:
    """A last guard against code that tells a traced w from a float, as type(w) can."""
    encloser = Encloser(program, np.inf)
    points = sampler.probes
    exact = np.array([encloser.at_point(tuple(values), point.tolist()) for point in points], float)
    rounded = np.array([sampler.values(point) for point in points])
    defined = np.isfinite(exact)
    allowed = AGREEMENT * abs(exact).max(axis=0, where=defined, initial=1.0)
    if not (abs(exact - rounded) <= allowed)[defined].all():
        raise Unsupported(
            "code that gives other values on floats than its formula does, because it tests "
            "the type of w, keeps state or loses most digits to rounding"
        )


def _tails(box: Array, searched: Array) -> Iterator[Array]:
    """Boxes that cover what lies beyond the searched part of each infinite side."""
    for axis, end in np.argwhere(np.isinf(box)):
        tail = box.copy()
        tail[axis, 1 - end] = searched[axis, end]
        yield tail


def _reason(spec: Spec, search: Search, refusal: str | None, budget: int) -> str:
    reasons = []
    if search.obstacle:
        point, is_undefined = search.obstacle
        w = np.asarray(_public(spec, point)).tolist()
        if is_undefined and refusal:
            reasons.append(f"unsupported operation: {refusal}")
        elif is_undefined:
            reasons.append(f"fun is undefined or infinite at w = {w}")
        else:
            reasons.append(
                f"near w = {w}, fun is singular, jumps, or is within rounding error of tol"
            )
    if search.is_out_of_budget:
        reasons.append(f"the budget of {budget:,} is used up")
    if np.isinf(spec.box).any():
        reasons.append("no ball reaches an infinite end of the interval")
    return "; ".join(reasons)


def _violated(spec: Spec, point: Array, violation: float) -> Certificate:
    return Certificate("violated", w=_public(spec, point), violation=violation)


def _public(spec: Spec, point: Array) -> Any:
    return point.copy() if spec.is_box else float(point[0])


def _undecided(spec: Spec, pieces: list[Array]) -> Array:
    """The pieces in order, with neighbours on an interval joined."""
    ordered = np.array(sorted(piece.tolist() for piece in pieces))
    if spec.is_box:
        return ordered
    low, high = ordered[:, 0].T
    gaps = low[1:] > high[:-1]
    return np.column_stack([low[np.append(True, gaps)], high[np.append(gaps, True)]])
