"""What can be tried at a doubtful stop. A remedy gives an engine to go on with, if it has one."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, generic_vector
from .._base.kernels import largest
from .._base.tolerances import CENTRAL_STEP, CLEAR, NOISE_ALLOWANCE, VISIBLE
from .._curvature.model import Hessian
from .._engines.roster import Roster
from .._method.engine import Engine, Handover, Reason, Stop
from .._method.optimality import allowed_violations
from .._method.steps import evaluate_towards
from .._probe.far import far_descent
from .._probe.kinks import kink_at
from .._probe.noise import survey
from .._probe.sites import ModelProbe
from .._problem.final_search import FinalSearch
from .._problem.model import Point
from .._problem.scales import Noise
from .._step.region import Step, violations_of
from .evidence import Findings

DISPLACEMENTS = (0.12, 0.48, 1.92)  # in sizes: from the point, and then twice from the start
BEARABLE_NOISE = 1e-11  # relative to a function's size; it leaves forward differences usable
_LONGEST_DIFFERENCE = 0.05  # in sizes; a central difference is then good to about 1e-3


class Case(NamedTuple):
    """A stop, and what the review has found there."""

    engine: Engine
    step: Step
    stop: Stop
    findings: Findings


class Remedies:
    def __init__(self, roster: Roster, final_search: FinalSearch) -> None:
        self._roster, self._final_search = roster, final_search
        self._problem, self._options = roster.problem, roster.problem.options
        self.in_all: Counter[Remedy] = Counter()
        self.tried: Counter[Remedy] = Counter()  # since the run last made progress
        self.kink: int | None = None  # the function in which one was last followed

    def go_on(self, case: Case) -> Engine | None:
        """Go to the lower point that the review has found, with the Hessian that it measured."""
        (model, scales, hessian), gain = case.engine.handover()[:3], case.findings.gain
        if hessian is None or gain.conjugates is None or gain.kink is not None:
            return None
        if gain.conjugates.size:
            hessian = hessian.corrected(gain.conjugates, scales.sizes(model.point.x))
        if gain.lower is not None:
            lower = self._problem.variables.clip(gain.lower)
            point = evaluate_towards(self._problem, model.point.x, lower)
            return self.resume(case.engine, point, None if gain.is_saddle else hessian)
        is_stall = case.stop.reason is not Reason.CONVERGED
        return None if is_stall else self._roster.smooth(Handover(model, scales, hessian))

    def allow_for_noise(self, case: Case) -> Engine | None:
        """Record the noise, and go over to central differences with a step that suits it."""
        problem, engine, catol = self._problem, case.engine, self._options.catol
        model, scales, hessian = engine.handover()[:3]
        is_far_off = case.findings.evidence.scanned_excess > NOISE_ALLOWANCE * catol
        is_clean = case.stop.reason is Reason.INFEASIBLE and case.stop.jumps is None
        if is_far_off and is_clean and not problem.is_differenced:
            return None  # noise could excuse nothing, and has spoilt neither a slope nor a step
        probe, old = ModelProbe(problem, model), scales.noise
        jumps = old.jumps if case.stop.jumps is None else case.stop.jumps
        noise, size, is_stepped = survey(probe, scales.sizes(model.point.x), jumps)
        groups = model.largest_by_group(noise[1:] * (model.c <= 1e3 * noise[1:] + 1e-6 * size[1:]))
        is_noisier = noise[0] > VISIBLE * scales.objective_noise(model.point.f)
        is_noisier |= bool((groups > VISIBLE * old.groups).any())
        excused = np.minimum(groups, NOISE_ALLOWANCE * catol)
        is_stepped |= old.is_stepped
        found = Noise(
            groups, excused, noise[0], size[0], model.point.x, old.shortest_step, is_stepped, jumps
        )
        scales.adopt_noise(found, model)
        scales.usual_slopes = model.largest_by_group(size[1:])
        if is_stepped:
            problem.differences.go_forward()
        elif problem.is_differenced:
            matters = np.append(True, model.c <= 0.1 * size[1:]) & (size > CLEAR * noise)
            relative = largest(noise[matters] / size[matters])
            wanted = min(max(CENTRAL_STEP, relative ** (1 / 3)), _LONGEST_DIFFERENCE)
            if problem.differences.go_central(wanted):
                self._reopen(Remedies.go_on, Remedies.return_to_lowest)
                if relative <= BEARABLE_NOISE:
                    return self.resume(engine, model.point, hessian)
                # Short differences of a noisy function said nothing of its scale or curvature.
                scales.steepest = size[0]
                scales.adopt_noise(found._replace(shortest_step=wanted**2), model)
                return self.resume(engine, model.point)
        return self.resume(engine, model.point, hessian) if is_noisier else None

    def measure_geometry(self, case: Case) -> Engine | None:
        """Rescale the variables. This comes before the noise, which high curvature looks like."""
        return self.in_new_geometry(case.engine, case.step, case.stop)

    def confirm_geometry(self, case: Case) -> Engine | None:
        """Measure it at the answer itself, since one from further back may not suit it."""
        return self.measure_geometry(case)

    def follow_kinks(self, case: Case) -> Engine | None:
        start, kink = case.engine.handover(), case.stop.kink
        if kink is None:
            kink = kink_at(ModelProbe(self._problem, start.model), start.scales, case.step)
        if kink is None:
            return None
        self.kink = kink
        return self._roster.nonsmooth(start, kink)

    def start_afresh(self, case: Case) -> Engine | None:
        """Forget H, the filter and the weights, any of which may have gone stale."""
        return self.resume(case.engine, case.engine.iterate.model.point)

    def displace(self, case: Case) -> Engine | None:
        """Step aside from a singular point, or from a local minimum of the violation."""
        iterate, variables = case.engine.iterate, self._problem.variables
        if not (case.step.relaxed or case.findings.evidence.rests_on_vanishing_gradient):
            return None
        tries = self.in_all[Remedies.displace]
        base = iterate.model.point.x if tries == 1 else variables.coordinates(variables.start)
        move = (
            DISPLACEMENTS[tries - 1] * iterate.scales.sizes(base) * generic_vector(base.size, tries)
        )
        return self._resume_at(case.engine, base + variables.inward(base, move))

    def look_far(self, case: Case) -> Engine | None:
        """Go to where the worst row is met, if its value is too large for any step to change."""
        model, scales = case.engine.handover()[:2]
        if not model.c.size:
            return None
        probe, before = ModelProbe(self._problem, model), violations_of(model.c, model.equalities)
        worst = int(before.argmax())

        def rise(move: Array) -> float:
            after = violations_of(model.c + probe.change(move)[1:], model.equalities)
            return max(after.item(worst), 0.0) - before.item(worst)

        far = far_descent(probe, scales.sizes(probe.x), rise, probe.rounding(scales)[1 + worst])
        return None if far is None else self._resume_at(case.engine, probe.x + far)

    def return_to_lowest(self, case: Case) -> Engine | None:
        problem, variables = self._problem, self._problem.variables
        if (lowest := problem.best.lowest) is None:
            return None
        point = problem.scanned(lowest.moved_to(variables.coordinates(lowest.full[variables.free])))
        # Its violation may be all that makes it lower.
        problem.best.lowest = None if point.standing()[1] > 0.0 else point
        return self.resume(case.engine, point)

    def drop_weights(self, case: Case) -> Engine | None:
        """Go on unweighted, so that the violation that is reported is least in the user's units."""
        scales = case.engine.iterate.scales
        if not case.step.relaxed or scales.groups.size < 2:
            return None
        scales.is_unweighted = True
        return self.start_afresh(case)

    def refine_scans(self, case: Case) -> Engine | None:
        return self.with_sharper_scans(case.engine, case.findings.searched)

    def note_kink(self) -> None:
        """Let a first kink be followed, even if an earlier search here found none."""
        if self.kink is None:
            self._reopen(Remedies.follow_kinks)

    def with_sharper_scans(self, engine: Engine, found: Point) -> Engine | None:
        """Teach the scans the violations that the final search has `found`."""
        if not self._options.refine:
            return None
        model, scales, hessian = engine.handover()[:3]
        self._final_search.refine_scans(
            found, allowed_violations(model, scales, self._options.catol)
        )
        return self.resume(engine, self._problem.scanned(model.point), hessian)

    def with_mended_scans(self, engine: Engine, is_stall: bool) -> Engine | None:
        model = engine.iterate.model
        if not (model.rows and self._final_search.mend_scans(model, is_stall)):
            return None
        return self.resume(engine, self._problem.scanned(model.point))

    def in_new_geometry(self, engine: Engine, step: Step, stop: Stop | None) -> Engine | None:
        if (following := self._roster.remeasured(engine, step, stop)) is not None:
            self._reopen(Remedies.allow_for_noise, Remedies.go_on, Remedies.return_to_lowest)
        return following

    def resume(
        self,
        engine: Engine,
        point: Point,
        hessian: Hessian | None = None,
    ) -> Engine | None:
        """Start the smooth engine at a point, with a new model, weights and filter."""
        last = engine.handover()
        if not point.is_defined():
            return None
        if (model := self._problem.first_model(point, last.scales.sizes(point.x))) is None:
            return None
        if engine.bound() is not None:  # the kinks have not gone away
            self._reopen(Remedies.follow_kinks)
        last.scales.reweigh(model)
        guess = last.guess if point is last.model.point and not model.rows else None
        return self._roster.smooth(Handover(model, last.scales, hessian, guess))

    def _reopen(self, *remedies: "Remedy") -> None:
        """Allow remedies again, as they may do better with what has just been learnt."""
        for remedy in remedies:
            self.tried[remedy] = 0

    def _resume_at(self, engine: Engine, x: Array) -> Engine | None:
        return self.resume(engine, self._problem.evaluate(self._problem.variables.clip(x)))


Remedy = Callable[[Remedies, Case], Engine | None]
