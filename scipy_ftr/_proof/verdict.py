"""The course of one certification: trace, check the trace, search, report."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from flint import ctx

from .._base.arrays import Array
from .._inputs.semi_infinite import Spec
from .certificate import Certificate
from .comparison import Comparison, compare, telling_points
from .enclosure import Encloser
from .formula import Formula, Node, Unsupported
from .program import Program, working_precision
from .region import with_domain
from .sampling import NeedsGrid, Sampler, worst
from .search import Search
from .tracing.advice import with_advice
from .tracing.paths import trace
from .witness import Witness, Witnesses

INTERVAL_TERMS, BOX_TERMS = 10, 4  # the length of the Taylor series
FIRST_SAMPLES, LAST_SAMPLES = 30, 3000
GROSS = 1e-6  # a violation by rounding alone that withholds a proof, relative to fun or to 1

_SIMULATOR = (
    "fun needs a whole grid of w at once, so its value at one w is no formula in that w; "
    "write it in closed form"
)

# flint's precision and series length belong to the process.
_LOCK = threading.RLock()


def decide(spec: Spec, x: Array, tol: float, budget: int) -> Certificate:
    spec = spec.at(x)
    low, high = spec.pieces[..., 0], spec.pieces[..., 1]
    if np.isnan(spec.pieces).any():
        return _unknown(spec, "an end of the interval is NaN at this x", spec.pieces)
    is_empty = ((low > high) | (low == np.inf) | (high == -np.inf)).any(axis=1)
    if is_empty.all():
        return Certificate("proved", bound=0.0)
    spec = replace(spec, pieces=spec.pieces[~is_empty])
    with _LOCK:
        try:
            sampler = Sampler(spec, x)
        except NeedsGrid:
            return _unknown(spec, _SIMULATOR, spec.pieces)
        return _Certification(spec, sampler, tol, budget).verdict()


class _Certification:
    def __init__(self, spec: Spec, sampler: Sampler, tol: float, budget: int) -> None:
        self._spec, self._sampler, self._tol, self._budget = spec, sampler, tol, budget
        self._formula = Formula()
        self._refusal: str | None = None  # on some branch, or of `where`
        self._points = sampler.boxes.corners()  # at which the function is compared and sampled

    def verdict(self) -> Certificate:
        try:
            if self._sampler.fun.returns_tensors:
                raise Unsupported(with_advice("code in jax or torch"))
            values, self._refusal, flow = trace(self._sampler.fun, self._formula)
            region = self._region()
            found = self._compared(values)
            flow.confirm(values, self._points)
        except Unsupported as error:
            witnesses = Witnesses(self._sampler, self._tol)
            if witness := witnesses.among(self._points) or self._scan(witnesses, FIRST_SAMPLES):
                return self._violated(witness)
            return self._given_up(witnesses, f"unsupported operation: {error}", self._spec.pieces)
        sides = self._sampler.sides
        rows = tuple(
            (float(limit) - values[output]) * float(sign)
            for output, limit, sign in zip(sides.output, sides.limit, sides.sign, strict=True)
        )
        low, high = self._spec.pieces[..., 0], self._spec.pieces[..., 1]
        terms = BOX_TERMS if (low < high).sum(axis=1).max() > 1 else INTERVAL_TERMS
        with _flint_settings(working_precision([*values, *region]), terms):
            return self._searched(Program([*rows, *region], terms), rows, region, found)

    def _region(self) -> tuple[Node, ...]:
        """Without a formula for it, the constraint may still be proved on the whole interval."""
        where, boxes = self._sampler.where, self._sampler.boxes
        if where is None:
            return ()
        try:
            region, refusal, flow = trace(where, self._formula)
            points = telling_points(self._formula.nodes, boxes)
            self._require_agreement(compare(where, region, points, 0.0))
            flow.confirm(region, points)
        except Unsupported as error:
            region, refusal = [self._formula.constant(np.nan)], str(error)
        self._refusal = self._refusal or (refusal and f"in where, {refusal}")
        return with_domain(region)

    def _compared(self, values: list[Node]) -> Comparison:
        sampler = self._sampler
        points = np.concatenate(
            [telling_points(self._formula.nodes, sampler.boxes), sampler.fun.probes]
        )
        self._points = points[[sampler.is_inside(point) for point in points]]
        found = compare(sampler.fun, values, self._points, self._tol)
        self._require_agreement(found)
        return found

    def _require_agreement(self, found: Comparison) -> None:
        if found.mismatch is None:
            return
        w = self._shown(found.mismatch)
        if found.is_batch:
            raise Unsupported(
                f"code whose value at w = {w} depends on the other w in the call; "
                "treat each w of an array separately"
            )
        raise Unsupported(
            f"code that gives another value at w = {w} than its formula does, because it tests "
            "the type of w or keeps state"
        )

    def _searched(
        self, program: Program, rows: tuple[Node, ...], region: tuple[Node, ...], found: Comparison
    ) -> Certificate:
        sampler, tol = self._sampler, self._tol
        witnesses = Witnesses(sampler, tol, Encloser(program, region, np.inf), rows)
        violations = worst(sampler.excesses_of(found.values))
        if witness := witnesses.among(self._points, violations):
            return self._violated(witness)
        search = Search(Encloser(program, region, self._budget), sampler.boxes, witnesses, tol)
        search.run(rows)
        if search.witness:
            return self._violated(search.witness)
        if search.undecided:
            return self._given_up(witnesses, self._reason(search), np.array(search.undecided))

        sizes = abs(found.values[np.isfinite(found.values)])
        is_gross = violations > tol + GROSS * max(np.median(sizes) if sizes.size else 0.0, 1.0)
        if not is_gross.any():
            return Certificate("proved", bound=search.bound)
        w = self._shown(self._points[violations.argmax()])
        reason = (
            "the formula holds in exact arithmetic, but rounding or overflow makes fun itself "
            f"violate it by {violations.max():.3g} at w = {w}"
        )
        return _unknown(self._spec, reason, np.repeat(self._points[is_gross, :, None], 2, axis=2))

    def _scan(self, witnesses: Witnesses, count: int) -> Witness | None:
        return witnesses.among(self._sampler.boxes.spread(count))

    def _given_up(self, witnesses: Witnesses, reason: str, pieces: Array) -> Certificate:
        witness = self._scan(witnesses, LAST_SAMPLES)
        return self._violated(witness) if witness else _unknown(self._spec, reason, pieces)

    def _reason(self, search: Search) -> str:
        reasons = []
        if search.obstacle:
            point, is_undefined = search.obstacle
            name = "fun" if self._spec.where is None else "fun or where"
            if is_undefined and self._refusal:
                reasons.append(f"unsupported operation: {self._refusal}")
            elif is_undefined:
                reasons.append(f"{name} is undefined or infinite at w = {self._shown(point)}")
            else:
                reasons.append(
                    f"near w = {self._shown(point)}, {name} is singular, jumps, or is within "
                    "rounding error of tol"
                )
        if search.is_out_of_budget:
            reasons.append(f"the budget of {self._budget:,} is used up")
        if search.has_open_tail:
            reasons.append("no bound was found towards an infinite end of the interval")
        return "; ".join(reasons)

    def _violated(self, witness: Witness) -> Certificate:
        w = witness.point.copy() if self._spec.is_box else witness.point.item()
        return Certificate("violated", w=w, violation=witness.violation)

    def _shown(self, point: Array) -> Any:
        return point.tolist() if self._spec.is_box else point.item()


@contextmanager
def _flint_settings(precision: int, terms: int) -> Iterator[None]:
    saved = ctx.prec, ctx.cap
    ctx.prec, ctx.cap = precision, terms
    try:
        yield
    finally:
        ctx.prec, ctx.cap = saved


def _unknown(spec: Spec, reason: str, pieces: Array) -> Certificate:
    """Return that verdict, with the pieces in order and neighbours on an interval joined."""
    undecided = np.array(sorted(pieces.tolist()))
    if not spec.is_box:
        low, high = undecided[:, 0, 0], np.maximum.accumulate(undecided[:, 0, 1])
        gaps = low[1:] > high[:-1]
        undecided = np.column_stack([low[np.append(True, gaps)], high[np.append(gaps, True)]])
    return Certificate("unknown", reason=reason, undecided=undecided)
