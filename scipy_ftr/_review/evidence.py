"""Gathering what the verdict needs to know about a point."""

from math import inf
from typing import NamedTuple

import numpy as np

from .._base.kernels import dot, largest
from .._base.tolerances import CLEAR, FIRM, SUM_ROUNDING, VISIBLE
from .._method.engine import Engine, Handover
from .._method.optimality import (
    excess_violation,
    gain_unit,
    lagrangian_noise,
    objective_unit,
    reference_slope,
)
from .._method.steps import evaluate_step
from .._problem.final_search import FinalSearch
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._problem.scales import Scales
from .._step.region import Step
from .gain.measure import Gain, Tolerances, measure_gain
from .verdict import Evidence, verdict

_VANISHING = 1e-9  # a row's slope, relative to what is usual for it
_LOAD = 1e-4  # the share of the gradient from which a row counts as balancing it


class Findings(NamedTuple):
    """The evidence, and the details that a remedy needs."""

    evidence: Evidence
    searched: Point
    gain: Gain


class Examiner:
    def __init__(self, problem: Problem, final_search: FinalSearch) -> None:
        self._problem, self._final_search = problem, final_search
        self._catol = problem.options.catol

    def examine(self, engine: Engine, step: Step, ftol: float, trusts_model: bool) -> Findings:
        """Gather the evidence. The gain takes calls, so is left unknown if something is amiss."""
        state, bound = engine.handover(), engine.bound()
        model, scales = state.model, state.scales
        scanned = excess_violation(model, scales, self._catol)
        found = model.point if scanned > 0.0 else self._final_search.searched(model, step)
        noise = lagrangian_noise(model, step, scales)
        evidence = Evidence(
            scanned_excess=scanned,
            searched_excess=excess_violation(model, scales, self._catol, found.violations),
            is_resolved=all(scan.is_trusted for scan in found.scans),
            tolerance=ftol * objective_unit(model.point, scales) + VISIBLE * noise,
            noise=noise,
            variation=_variation(model, step, scales),
            rests_on_vanishing_gradient=_rests_on_vanishing_gradient(model, step, scales),
        )
        if bound is not None:
            evidence = evidence._replace(tolerance=max(evidence.tolerance, bound.tolerance))
        if verdict(evidence) is None:
            evidence = self._with_lowest(evidence, state, step)
        if verdict(evidence) is not None or step.relaxed:
            return Findings(evidence._replace(gain=inf), found, Gain(inf))
        aim = ftol * gain_unit(model, step, scales) + VISIBLE * noise
        most = model.point.standing()[0] - self._problem.goal.least
        if bound is not None or trusts_model or most <= aim:
            gain = Gain(bound.gain if bound else 0.0, evidence.tolerance, noise)
        else:
            tolerances = Tolerances(aim, evidence.tolerance, noise, evidence.variation)
            gain = measure_gain(self._problem, state, step, tolerances)
        # Skew coordinates inflate the rounding, and too large a size makes noise of a curvature.
        plain = ftol * scales.objective_unit(model.point.f) + scales.objective_noise(model.point.f)
        is_blurred = (noise := max(noise, gain.noise)) > plain
        amount = inf if gain.kink is not None else max(gain.predicted, gain.found)
        evidence = evidence._replace(
            gain=min(amount, most),
            aim=gain.tolerance,
            is_skew=gain.is_skew or (is_blurred and bound is None and not trusts_model),
            noise=noise,
        )
        if verdict(evidence._replace(is_skew=False)) is None:
            if bound is None and -dot(model.g, step.d) > CLEAR * evidence.tolerance:
                self._try_step(model, step)
            evidence = self._with_lowest(evidence, state, step)  # the probes may have met one
        return Findings(evidence, found, gain)

    def _try_step(self, model: Model, step: Step) -> None:
        """Try a step that a stall has left untried, since the probes may not span its direction."""
        point, best = evaluate_step(self._problem, model, step), self._problem.best
        known = 0.0 if best.lowest is None else _lower_by(best.lowest, model, step)
        if _lower_by(point, model, step) > known:
            best.lowest = point

    def _with_lowest(self, evidence: Evidence, state: Handover, step: Step) -> Evidence:
        """Add the lowest point of the run so far, which is searched if it matters."""
        problem, model = self._problem, state.model
        if (lowest := problem.best.lowest) is None or lowest.full is model.point.full:
            return evidence._replace(lower_by=0.0)
        lower_by = _lower_by(lowest, model, step)
        if lower_by > evidence.tolerance:
            lowest = self._final_search.searched_at(lowest)
            violations = lowest.goal.split(lowest.f, lowest.violations)[1]
            lower_by = _lower_by(lowest, model, step)
            is_feasible = excess_violation(model, state.scales, self._catol, violations) <= 0.0
            if not (is_feasible and lower_by > 0.0):
                problem.best.lowest, lower_by = None, 0.0
        return evidence._replace(lower_by=lower_by)


def _variation(model: Model, step: Step, scales: Scales) -> float:
    """Return how much f varies over the sizes of x, but no more than the run has seen."""
    f, unit = model.point.standing()[0], objective_unit(model.point, scales)
    seen = max(abs(f), abs(scales.first_f - f), 1.0 if scales.noise.at is None else unit)
    is_rounding = not scales.noise.objective > FIRM * SUM_ROUNDING * abs(f)
    if is_rounding and scales.first_f - f > 0.5 * abs(f):
        return seen  # the rounding of f is no constant's, but comes of its fall
    return min(seen, max(scales.noise.variation, reference_slope(model, step, scales)))


def _lower_by(other: Point, model: Model, step: Step) -> float:
    """Return how much lower a point is, less the worth of its violations by the multipliers."""
    lower_by = model.point.standing()[0] - other.standing()[0]
    if lower_by > 0.0 and largest(other.violations) > 0.0:
        violations = np.maximum(other.goal.split(other.f, other.violations)[1], 0.0)
        lower_by -= 2.0 * abs(step.multipliers).dot(violations[model.group])
    return lower_by


def _rests_on_vanishing_gradient(model: Model, step: Step, scales: Scales) -> bool:
    """Detect an active constraint with no gradient, beside which stationarity means nothing."""
    slopes = abs(model.A).dot(scales.x)
    if not np.count_nonzero(vanishing := slopes < _VANISHING * scales.usual_slopes[model.group]):
        return False
    force = abs(step.multipliers[vanishing]).dot(slopes[vanishing])
    return bool(force > _LOAD * reference_slope(model, step, scales))
