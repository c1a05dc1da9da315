"""Doubts about a run that does not stop: its scans, its lengths or its basis may mislead it."""

from math import inf

import numpy as np

from .._base.kernels import dot, norm
from .._base.tolerances import CENTRAL_STEP, FIRM, FORWARD_STEP, LONG_SUM_ROUNDING, OUT_OF_SIGHT
from .._engines.roster import Roster
from .._inputs.options import DEFAULT_FTOL
from .._method.engine import Engine
from .._method.optimality import lagrangian_noise, residual
from .._probe.geometry import has_parallel_columns
from .._probe.sites import ModelProbe
from .._problem.final_search import FinalSearch
from .._problem.model import Model
from .._step.region import Step
from .remedies import Remedies

# Counts of steps tried. Each interval grows, so that the looks cost a fixed share of a run.
_LONG_RUN = 24  # twice what most semi-infinite problems take
_RAY = 10.0  # times the way of one such interval, at the first look along it and then each time
_SHARE = 0.1  # of a step, over which it is a parabola; and of its slope, that an error may be
_FIRST_LOOK = 6  # at the columns of such a constraint, which costs one gradient
_PATIENCE, _PATIENCE_PER_VARIABLE = 60, 4  # before the geometry is measured, at a few calls each


class Audit:
    def __init__(self, roster: Roster, final_search: FinalSearch, remedies: Remedies) -> None:
        self._roster, self._final_search, self._remedies = roster, final_search, remedies
        self._next_mending, self._next_look = _LONG_RUN, _FIRST_LOOK
        self._most_valleys, self._next_ray = 0, _LONG_RUN
        self._earlier: Model | None = None  # at the last look for a ray
        self._suspect: tuple[Model, Step] | None = None
        self._patience = 1

    def mended(self, engine: Engine, step: Step, trials: int) -> Engine | None:
        """Return an engine to go on with, if something was amiss."""
        if following := self._roster.successor(engine, step, None, trials):
            return following
        if trials >= self._next_ray and (
            following := self._along_the_way(engine, trials)
            or self._reweighed(engine)
            or self._with_better_slopes(engine, step)
        ):
            return following
        is_doubtful = self._doubts_geometry(engine, step, trials)
        if is_doubtful and (following := self._remedies.in_new_geometry(engine, step, None)):
            return following
        model = engine.iterate.model
        if not model.rows:
            return None
        self._note_lost_valley(model, step)
        if trials < self._next_mending:
            return None
        self._next_mending = 3 * trials // 2
        return self._remedies.with_mended_scans(engine, is_stall=False) or self._search_suspect(
            engine
        )

    def _along_the_way(self, engine: Engine, trials: int) -> Engine | None:
        """Follow the run's recent course for as long as f falls in proportion.

        The error in any Hessian keeps the steps short along a ray that has no curvature.
        """
        problem, (model, scales, hessian) = self._roster.problem, engine.handover()[:3]
        earlier, self._earlier, self._next_ray = self._earlier, model, trials + _LONG_RUN
        if earlier is None or earlier.basis is not model.basis or engine.iterate.h > DEFAULT_FTOL:
            return None
        here, way = model.point, model.point.x - earlier.point.x
        fall, furthest, multiple = earlier.point.f - here.f, here, _RAY
        if not (fall > 0.0 and dot(model.g, way) < -0.5 * fall):
            return None
        far = OUT_OF_SIGHT * problem.first_size
        while not problem.goal.has_run_off(furthest.f, furthest.full, scales.first_f, far):
            point = problem.evaluate(problem.variables.clip(here.x + multiple * way))
            is_feasible = scales.violation(point) <= max(
                DEFAULT_FTOL, LONG_SUM_ROUNDING * norm(multiple * way / scales.x)
            )
            if not (is_feasible and -inf < point.f < here.f - 0.5 * multiple * fall):
                break
            furthest, multiple = point, _RAY * multiple
        return None if furthest is here else self._remedies.resume(engine, furthest, hessian)

    def _reweighed(self, engine: Engine) -> Engine | None:
        """Start a new filter once x has so outgrown the weights that rounding is a violation."""
        model, scales, hessian = engine.handover()[:3]
        slopes = model.group_slopes(scales.x)
        is_outgrown = (FORWARD_STEP * slopes > scales.groups).any() and not scales.is_unweighted
        return self._remedies.resume(engine, model.point, hessian) if is_outgrown else None

    def _with_better_slopes(self, engine: Engine, step: Step) -> Engine | None:
        """Go over to central differences if forward ones misjudge the slope along the step."""
        problem, (model, _, hessian) = self._roster.problem, engine.handover()[:3]
        if step.relaxed or not (problem.is_differenced and problem.differences.scheme == "2-point"):
            return None
        probe, weights = ModelProbe(problem, model), np.append(1.0, -step.multipliers)
        move = _SHARE * step.d
        error = weights.dot(2.0 * probe.surprise(move) - 0.5 * probe.surprise(2.0 * move))
        if not abs(error) > _SHARE * abs(
            dot(residual(model, step), move)
        ) + FIRM * lagrangian_noise(model, step, engine.iterate.scales):
            return None
        problem.differences.go_central(CENTRAL_STEP)
        return self._remedies.resume(engine, model.point, hessian)

    def _note_lost_valley(self, model: Model, step: Step) -> None:
        """Suspect the lowest iterate that has lost a valley, as a hidden violation lowers f."""
        valleys = sum([len(scan.valleys) for scan in model.point.scans])
        self._most_valleys = max(self._most_valleys, valleys)
        is_lowest = self._suspect is None or model.point.f <= self._suspect[0].point.f
        if valleys < self._most_valleys and is_lowest:
            self._suspect = model, step

    def _search_suspect(self, engine: Engine) -> Engine | None:
        if self._suspect is None:
            return None
        (model, step), self._suspect = self._suspect, None
        found, violation = self._final_search.searched(model, step), engine.iterate.scales.violation
        is_missed = violation(found) > 2.0 * violation(model.point) + DEFAULT_FTOL
        return self._remedies.with_sharper_scans(engine, found) if is_missed else None

    def _doubts_geometry(self, engine: Engine, step: Step, trials: int) -> bool:
        problem, model = self._roster.problem, engine.iterate.model
        # Learning a Hessian takes steps for each variable, but restoration should not.
        learning = 0 if step.relaxed else _PATIENCE_PER_VARIABLE * problem.n
        if trials >= self._patience * (_PATIENCE + learning):
            self._patience *= 2
            return True
        if trials < self._next_look or not model.rows or problem.is_sparse:
            return False
        self._next_look = 3 * trials // 2 + _FIRST_LOOK
        return has_parallel_columns(problem, model, engine.iterate.scales.x)
