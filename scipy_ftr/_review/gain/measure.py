"""The sum of slope**2 / (2 curvature) over conjugate tangents, which no basis changes.

The run's last steps vouch for some of them, and the others are probed.
"""

from dataclasses import dataclass, field
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.kernels import dot, euclidean, norm
from ..._base.matrices import scaled
from ..._curvature.newton import Newton
from ..._method.engine import Handover
from ..._method.optimality import objective_unit
from ..._problem.problem import Problem
from ..._step.region import Step
from ..._step.saddle import negative_curvature
from .explored import SPREAD, explored_gain
from .flat import far_look, reach_of
from .lagrangian import ABOVE_NOISE, FAINT, FIRM, Lagrangian, Line
from .tangents import Tangents

# How many probes.
_MOST_EXPLORABLE = 100  # variables; in more, a few steps explore next to nothing
_FEWEST, _MOST = 2, 40
_PER_PROBE = 8  # gradients that the run has taken, for each further probe
_FEW = 4  # unknown directions that are all probed; twice that where a probe is cheap beside a step
_FEW_FREE = 0.25  # of many variables: no more tangents than this are all probed
_SOFTER = 4.0  # probing goes on while each direction is this much softer than those before

# How long, in sizes.
_RISE = 100.0  # tolerances, that a probe should climb by H
_SHORTEST, _LONGEST, _LONGEST_IN_NOISE = 1e-3, 0.03, 0.3
_CLEAR = 1e3  # times its error, by which a probe should change the gradient
_NOISY = 1e-7  # relative to the slope

# What a curvature means, relative to the largest.
_SOFT = 1e-2  # below this, a trace of the stiffer directions can feign it
_RESOLVED_GIVEN, _RESOLVED_DIFFERENCED = 1e-11, 1e-6  # the least that can be told from none
_NEGATIVE = 1e-4  # the least that makes a saddle
_BEND = 0.03  # of the change in slope along a line: what its higher terms may add to the slope
_LOST = 1e-2  # of the size of f: the most error in a slope that leaves it any meaning
_EXCUSABLE = 1e3  # tolerances, or one part in that many of f: a slope that an error may explain
_UNREALISED = 0.9  # of a flat direction's reach, once a run along it has gained nothing

# When the sizes are in doubt.
_BELIED, _ABSURD = 1e3, 1e8  # times the plausible curvature; the second voids all that was measured
_FORETOLD = 0.3  # the relative error up to which a known Hessian explains a curvature
_UNEVEN = 1e-4  # a curvature, relative to the largest, that may be a mere trace of it
_FALLEN = 1e4  # times its size: after such a fall in f, lengths that were measured are stale


class Probe(NamedTuple):
    direction: Array  # of unit length
    slope: float  # the most that it could be, in magnitude
    curvature: float
    gain: float


@dataclass(slots=True)
class Gain:
    amount: float
    flat: float = 0.0  # the part of it that is a mere slope times a distance
    probes: list[Probe] = field(default_factory=list)
    saddle: Array | None = None  # a direction of negative curvature
    has_doubtful_lengths: bool = False

    def once_tried(self) -> float:
        """What stands of the amount after a run has gone on, and found none of it."""
        return self.amount - _UNREALISED * self.flat


def measure_gain(
    problem: Problem, state: Handover, step: Step, tolerance: float, noise: float, is_thorough: bool
) -> Gain:
    lagrangian = Lagrangian(problem, state, step, noise)
    is_lost = lagrangian.error > _LOST * lagrangian.size and state.scales.noise.at is None
    if is_lost or not isfinite(lagrangian.error):
        return Gain(inf)
    # A violation that is allowed lowers f, and leaves no gain.
    slack = np.maximum(step.multipliers * state.model.c, 0.0).sum()
    gain = Gain(float(slack) + abs(dot(step.bound_multipliers, step.d)))
    tangents = Tangents(lagrangian)
    if tangents.generic_direction(0) is None:
        return gain

    probes_all = _has_few_of_many_free(problem, tangents)
    if state.secants and problem.n <= _MOST_EXPLORABLE and not probes_all:
        gain.amount += explored_gain(lagrangian, tangents, state.secants, tolerance)
    _Prober(lagrangian, tangents, state, tolerance, gain).run(
        probes_all or (is_thorough and problem.n <= _MOST)
    )

    scales, point = state.scales, state.model.point
    size = max(abs(point.f), objective_unit(point, scales))
    is_stale = scales.lengths.is_measured and abs(scales.measured_f - point.f) > _FALLEN * size
    if problem.variables.basis is not None:  # which should have left no direction far softer
        is_stale |= tangents.softest < _UNEVEN * tangents.stiffest
    implausibility = tangents.stiffest / lagrangian.plausible_curvature
    if implausibility > _BELIED and _is_foretold(lagrangian, tangents, state, gain.probes):
        implausibility = 0.0
    gain.has_doubtful_lengths |= is_stale or implausibility > _BELIED
    return Gain(inf, probes=gain.probes) if implausibility > _ABSURD else gain


def _is_foretold(
    lagrangian: Lagrangian, tangents: Tangents, state: Handover, probes: list[Probe]
) -> bool:
    """Whether a known Hessian gave the curvature along every probe, and along its own step.

    However large that is, it is then no kink, and the step shows what the soft directions gain.
    """
    hessian, sizes = state.hessian, lagrangian.sizes
    if not isinstance(hessian, Newton) or hessian.remainder is not None:
        return False
    measured = [(probe.direction, probe.curvature) for probe in probes]
    newton = tangents.project(lagrangian.step.d / sizes)
    if length := euclidean(newton):
        if (line := lagrangian.line(newton * (_LONGEST / length))) is None:
            return False
        measured.append((line.direction, line.curvature))
    return all(
        abs(hessian.along(direction * sizes) - curvature) <= _FORETOLD * curvature
        for direction, curvature in measured
    )


def _has_few_of_many_free(problem: Problem, tangents: Tangents) -> bool:
    """Whether it is cheap to probe every tangent of a wide problem, so that no saddle hides."""
    count = np.count_nonzero(tangents.free) - tangents.normals.shape[0]
    is_cheap = not (problem.is_differenced or problem.is_sparse)
    return bool(
        is_cheap and problem.n > _MOST and 0 < count <= min(_FEW_FREE * problem.n, _MOST // 2)
    )


class _Prober:
    """Adds to a gain what lies along the unknown directions."""

    def __init__(
        self,
        lagrangian: Lagrangian,
        tangents: Tangents,
        state: Handover,
        tolerance: float,
        gain: Gain,
    ) -> None:
        self._lagrangian, self._tangents, self._hessian = lagrangian, tangents, state.hessian
        self._tolerance, self._gain = tolerance, gain
        self._flat_reach = 0.0

    def run(self, probes_all: bool) -> None:
        tangents, gain = self._tangents, self._gain
        if (direction := self._downward_by_hessian()) is None:
            direction = tangents.next_direction(2)
        fewest = _MOST if probes_all or direction is None else self._fewest()
        for count in range(1, _MOST + 1):
            if direction is None or not self._probe(direction, 2 + count, count >= fewest):
                break
            if gain.once_tried() > self._tolerance:
                break
            direction = tangents.next_direction(2 + count)

        # What is left unseen is taken to be as soft as the softest that was seen.
        left = euclidean(tangents.unknown_part(tangents.gradient))
        if left > FIRM * FAINT * norm(tangents.gradient):
            curved = 0.5 * left * left / tangents.softest
            gain.amount += max(curved, left * self._flat_reach)
            gain.flat += max(0.0, left * self._flat_reach - curved)

    def _downward_by_hessian(self) -> Array | None:
        """A few probes would miss one such direction among many, but a known Hessian shows it."""
        hessian, sizes, tangents = self._hessian, self._lagrangian.sizes, self._tangents
        if not isinstance(hessian, Newton) or hessian.remainder is not None:
            return None
        return negative_curvature(
            scaled(hessian.known, sizes, sizes), tangents.normals, tangents.free
        )

    def _fewest(self) -> int:
        """In proportion to the run's own cost, but all if few are unknown."""
        problem = self._lagrangian.problem
        is_cheap = problem.objective.has_gradient or bool(problem.semis)
        fewest = _FEWEST + is_cheap + problem.models // _PER_PROBE
        if not fewest < problem.n <= _MOST:
            return fewest
        if problem.models and self._tangents.unknown_dimension() <= _FEW * (1 + is_cheap):
            return _MOST
        return fewest

    def _probe(self, direction: Array, seed: int, may_be_last: bool) -> bool:
        """Says whether to probe further."""
        lagrangian, tangents = self._lagrangian, self._tangents
        line = lagrangian.parabola(direction * self._length(direction), self._tolerance)
        if line is None:  # the bounds forbid it
            tangents.remember(direction)
            return True
        is_last = tangents.generic_direction(seed, line.direction) is None
        is_last |= may_be_last and self._is_ordinary(line.curvature)
        needs_product = not is_last or line.curvature < _SOFT * tangents.stiffest
        if needs_product and line.product is None and isfinite(line.curvature):
            line.product = lagrangian.product(line.end)
        if not isfinite(line.curvature) or (needs_product and line.product is None):
            self._gain.amount = inf
            return False

        product = line.direction
        if line.product is not None:
            product = tangents.project(line.product)
            tangents.stiffest = max(tangents.stiffest, euclidean(product))
            tangents.responses = np.maximum(tangents.responses, abs(product))
        tangents.stiffest = max(tangents.stiffest, line.curvature)
        is_curved = self._count(line)
        tangents.remember(product if is_curved else line.direction)
        return not (is_last or (may_be_last and not is_curved))

    def _count(self, line: Line) -> bool:
        """Add the line's gain, and say whether it met a curvature that can be relied on."""
        lagrangian, tangents, gain = self._lagrangian, self._tangents, self._gain
        by_gradient, curvature = dot(lagrangian.gradient, line.direction), line.curvature
        by_values = abs(by_gradient + line.slope_error) - 3.0 * lagrangian.noise / line.length
        slope, resolution = max(abs(by_gradient), by_values), self._resolution(line)
        if curvature < -_NEGATIVE * max(tangents.stiffest, lagrangian.force) - resolution:
            gain.saddle = line.direction if gain.saddle is None else gain.saddle

        if is_curved := curvature > resolution:
            tangents.softest = min(tangents.softest, curvature)
            tangents.moves.append(line.direction / curvature**0.5)
            amount = slope**2 / (2.0 * curvature)
        else:
            sure = max(
                abs(by_gradient) - self._excusable_slope(),
                by_values - _BEND * abs(curvature) * line.length,
            )
            amount = self._flat_gain(line, sure)
            if line.is_parabola(self._tolerance) and not lagrangian.problem.is_differenced:
                slope = abs(by_gradient)  # the values add only a stiff direction's bend
        gain.amount += amount
        gain.probes.append(Probe(line.direction, slope, curvature, amount))
        return is_curved

    def _resolution(self, line: Line) -> float:
        """The curvature that errors could feign."""
        lagrangian, tangents = self._lagrangian, self._tangents
        share = _RESOLVED_DIFFERENCED if lagrangian.problem.is_differenced else _RESOLVED_GIVEN
        resolution = share * max(tangents.stiffest, lagrangian.force)
        if line.product is not None and 0.0 < line.curvature < _SOFT * tangents.stiffest:
            resolution += 2.0 * sum(dot(move, line.product) ** 2 for move in tangents.moves)
        if tangents.moves:  # which are conjugate to it only as far as their products were right
            resolution += (FIRM * lagrangian.error / line.length) ** 2 / tangents.stiffest
        return resolution + 4.0 * lagrangian.noise / line.length**2

    def _excusable_slope(self) -> float:
        """By its error. Less of that until the noise is measured, which may lessen it."""
        lagrangian = self._lagrangian
        most = _EXCUSABLE * self._tolerance
        if lagrangian.scales.noise.at is not None:
            most = max(most, abs(lagrangian.model.point.f) / _EXCUSABLE)
        return min(FIRM * lagrangian.error, most)

    def _flat_gain(self, line: Line, slope: float) -> float:
        lagrangian, gain = self._lagrangian, self._gain
        distance, is_vouched = reach_of(lagrangian, line)
        self._flat_reach = max(self._flat_reach, distance)
        at_most = max(slope, abs(dot(lagrangian.gradient, line.direction))) * distance
        if not (gain.has_doubtful_lengths or (is_vouched and at_most <= self._tolerance)):
            look = far_look(lagrangian, line)
            slope, gain.has_doubtful_lengths = max(slope, look.slope), not look.is_idle
        gain.flat += (amount := max(slope - FAINT * lagrangian.force, 0.0) * distance)
        return amount

    def _is_ordinary(self, curvature: float) -> bool:
        """Whether nothing seen so far hints at far softer directions that are still unseen."""
        lagrangian, softest = self._lagrangian, self._tangents.softest
        if curvature < softest / _SOFTER < inf:
            return False
        stiffest = max(self._tangents.stiffest, curvature)
        is_odd = (
            min(curvature, softest) < SPREAD * stiffest or stiffest > lagrangian.plausible_curvature
        )
        return lagrangian.problem.n > _MOST or not is_odd

    def _length(self, direction: Array) -> float:
        lagrangian = self._lagrangian
        assert self._hessian is not None
        curvature = self._hessian.along(direction * lagrangian.sizes)
        length = (2.0 * _RISE * self._tolerance / curvature) ** 0.5 if curvature > 0.0 else inf
        if curvature > 0.0:
            length = max(length, _CLEAR * lagrangian.error / curvature)
        is_lost = 0.5 * curvature * _LONGEST**2 < ABOVE_NOISE * lagrangian.noise
        is_noisy = is_lost and lagrangian.noise > _NOISY * lagrangian.force
        return min(max(length, _SHORTEST), _LONGEST_IN_NOISE if is_noisy else _LONGEST)
