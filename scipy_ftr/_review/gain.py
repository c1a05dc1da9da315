"""The gain in f that is still to be had at a point, by measured curvature and not by H.

Only moves tangent to the firmly active rows and bounds can gain. The run's last steps show the
curvature along some of them. The others are probed, each conjugate to all before it, so that their
gains add up whatever the basis.
"""

from dataclasses import dataclass, field
from math import inf, isfinite, nan
from typing import NamedTuple

import numpy as np

from .._base.arrays import EPS, Array, Mask, generic_vector
from .._base.kernels import dot, euclidean, largest, norm, smallest
from .._base.matrices import Matrix, scaled
from .._curvature.newton import Newton
from .._method.optimality import objective_unit, reference_slope
from .._method.state import State
from .._problem.problem import Problem
from .._step.kkt import null_space_projector
from .._step.region import Step
from .._step.saddle import negative_curvature
from .lagrangian import Lagrangian, Line

_FIRM = 10.0  # a force is firm at this multiple of the gradient's residual and error
_FAINT = 1e-9  # a force that the QP cannot tell from none, relative to the objective's slope
_PARALLEL = 1e-4  # active rows this near to dependent do not hold the direction between them
_MOST_EXPLORABLE = 100  # variables; in more, a few steps explore next to nothing
_NEARBY = 1.0  # in sizes: a step from further off says little of the curvature here
_EXPLORED = 1e-3  # the least curvature, relative to the largest, that steps can vouch for
_SHARE = 0.3  # of the tolerance; a direction whose bound is higher is probed instead
_PLAUSIBLE = 1e4  # times the slope and size of f: more curvature means a kink or wrong sizes
_ABOVE_NOISE = 30.0  # a signal is taken from this multiple of its error
_RISE = 100.0  # tolerances, that a probe should climb by H
_SHORTEST, _LONGEST = 1e-3, 0.03  # of a probe, in sizes, unless noise needs more
_NOISY, _LONGEST_IN_NOISE = 1e-7, 0.3  # the first relative to the slope
_FEWEST_PROBES, _MOST_PROBES = 2, 40
_FEW = 4  # directions, or twice that where a probe is cheap beside a step
_PER_PROBE = 8  # gradients that the run has taken, for each further probe
_FEW_FREE = 0.25  # of the variables
_SHORTENINGS, _SHORTER = 4, 8.0
_PARABOLIC = 0.05  # of twice the tolerance: the gain that an error in the slope may feign
_SOFTER = 4.0  # probing goes on while each direction is this much softer than those before
_SOFT = 1e-2  # relative to the largest; below this, stiffer directions can feign a curvature
_RESOLVED_GIVEN, _RESOLVED_DIFFERENCED = 1e-11, 1e-6  # the least that can be told from none
_BEND = 0.03  # of the change in slope along a line: what its higher terms may add to the slope
_NEGATIVE = 1e-4  # the least, relative to the largest, that makes a saddle
_RESPONSIVE = 1e-3  # a row's change, relative to its slope, that vouches for a flat direction
_IDLE = 1e-12  # a slope, relative to that of the objective
_STEEP = 1e2  # times its size: more slope than this may be due to sizes that are too long
_BELIED = 1e3  # times the plausible curvature: so much belies the sizes
_ABSURD = 1e8  # and so much voids all that was measured with them
_FALLEN = 1e4  # times its size: after such a fall in f, lengths that were measured are stale
_LEVEL_REACH = 1e3  # errors: a fit that is moved further from its best gets worse


class Probe(NamedTuple):
    direction: Array  # of unit length
    slope: float  # the most that it could be, in magnitude
    curvature: float
    gain: float


@dataclass(slots=True)
class Gain:
    amount: float
    probes: list[Probe] = field(default_factory=list)
    flat: float = 0.0  # the part of the amount that is a mere slope times a distance
    saddle: Array | None = None  # a direction of negative curvature
    is_open: bool = False  # it rests on sizes that the functions do not bear out


def measure_gain(
    problem: Problem, state: State, step: Step, tolerance: float, noise: float, is_thorough: bool
) -> Gain:
    model, scales = state.model, state.scales
    sizes = scales.sizes(model.point.x)
    lagrangian = Lagrangian(problem, model, step, sizes)
    if not isfinite(error := lagrangian.gradient_error()):
        return Gain(inf)
    if problem.is_differenced:  # their error may be noise that has yet to be measured
        noise = max(noise, error * norm(problem.differences.steps(sizes) / sizes))
    return _Survey(lagrangian, state, error, tolerance, noise, is_thorough).gain()


class _Survey:
    def __init__(
        self,
        lagrangian: Lagrangian,
        state: State,
        error: float,
        tolerance: float,
        noise: float,
        is_thorough: bool,
    ) -> None:
        self._lagrangian, self._state, self._is_thorough = lagrangian, state, is_thorough
        self._error, self._tolerance, self._noise = error, tolerance, noise
        self._force = reference_slope(state.model, lagrangian.step, state.scales)
        self._size = max(abs(state.model.point.f), objective_unit(state.model.point, state.scales))
        self._plausible = _PLAUSIBLE * max(self._force, abs(state.model.point.f))
        self._held = _held(lagrangian, error, self._force)
        self._project = null_space_projector(*self._held, _PARALLEL)
        self._slopes = self._project(lagrangian.gradient)
        # Orthonormal rows, to which the next probe is orthogonal: mostly changes of gradient.
        self._known = np.zeros((0, lagrangian.sizes.size))
        self._responses = np.zeros(lagrangian.sizes.size)  # of each entry of the gradient
        self._stiffest, self._softest = 0.0, inf
        self._conjugates: list[Array] = []  # the moves known, each of unit curvature
        self._flat_reach = 0.0

    def gain(self) -> Gain:
        state, problem = self._state, self._lagrangian.problem
        step = self._lagrangian.step  # a violation that is allowed lowers f, and leaves no gain
        slack = np.maximum(step.multipliers * state.model.c, 0.0).sum()
        gain = Gain(float(slack) + abs(dot(step.bound_multipliers, step.d)))
        if (direction := self._next_direction(0)) is None:
            return gain
        if state.secants and problem.n <= _MOST_EXPLORABLE and not self._can_probe_all():
            gain.amount += self._explored_gain()
            direction = self._next_direction(0)
        if (downward := self._downward_by_hessian()) is not None:
            direction = downward
        fewest = self._fewest_probes() if direction is not None else 0
        for count in range(1, _MOST_PROBES + 1):
            if direction is None or not self._probe(direction, gain, count, count >= fewest):
                break
            if gain.amount > self._tolerance or gain.saddle is not None:
                break
            direction = self._next_direction(count)

        scales = state.scales
        is_stale = (
            scales.lengths.is_measured
            and abs(scales.measured_f - state.model.point.f) > _FALLEN * self._size
        )
        gain.is_open |= is_stale or self._stiffest > _BELIED * self._plausible

        if self._stiffest > _ABSURD * self._plausible:
            gain.amount = inf

        # What is left unseen is taken to be as soft as the softest that was seen.
        if (left := euclidean(self._unknown(self._slopes))) > 1e-8 * norm(self._slopes):
            bounds = self._flat_reach, 0.5 * left / self._softest if self._softest else inf
            gain.amount += left * max(bounds)
            gain.flat += left * (max(bounds) - bounds[1])
        return gain

    def _downward_by_hessian(self) -> Array | None:
        """A few probes would miss one such direction among many, but a known Hessian shows it."""
        hessian, sizes = self._state.hessian, self._lagrangian.sizes
        if not isinstance(hessian, Newton) or hessian.remainder is not None:
            return None
        return negative_curvature(scaled(hessian.known, sizes, sizes), *self._held)

    def _can_probe_all(self) -> bool:
        """Whether so few of many directions are free that all are probed, and no saddle hides."""
        problem, (normals, free) = self._lagrangian.problem, self._held
        tangents = np.count_nonzero(free) - normals.shape[0]
        is_few = 0 < tangents <= min(_FEW_FREE * problem.n, _MOST_PROBES // 2)
        is_cheap = not (problem.is_differenced or problem.is_sparse)
        return bool(is_few and is_cheap and problem.n > _MOST_PROBES)

    def _fewest_probes(self) -> int:
        """In proportion to the run's own cost, but all if few directions are unknown."""
        problem, model = self._lagrangian.problem, self._state.model
        is_cheap = problem.objective.has_gradient or bool(model.rows)
        fewest = _FEWEST_PROBES + is_cheap + problem.models // _PER_PROBE
        if self._can_probe_all() or (self._is_thorough and problem.n <= _MOST_PROBES):
            return _MOST_PROBES
        if problem.models and fewest < problem.n <= _MOST_PROBES:
            tangents = sum(self._project(axis)[i] for i, axis in enumerate(np.eye(problem.n)))
            if (unknown := round(tangents) - len(self._known)) <= _FEW * (1 + is_cheap):
                return max(fewest, unknown)
        return fewest

    def _explored_gain(self) -> float:
        """The singular values of the steps' changes of gradient bound the curvature from below."""
        state, sizes = self._state, self._lagrangian.sizes
        steps, changes = map(np.array, zip(*reversed(state.secants), strict=True))
        steps, changes = steps / sizes, changes * sizes
        lengths, signals = np.linalg.norm(steps, axis=1), np.linalg.norm(changes, axis=1)
        near = abs(steps.cumsum(axis=0)).max(axis=1) <= _NEARBY
        useful = near & (signals > _ABOVE_NOISE * self._error + _FAINT * self._force)
        if not np.count_nonzero(useful):
            return 0.0
        products = changes[useful] / lengths[useful, None]
        stiffest = largest(signals[useful] / lengths[useful])
        if stiffest > self._plausible:
            return 0.0
        tangent = np.array([self._project(product) for product in products])
        shares, curvatures, directions = np.linalg.svd(tangent, full_matrices=False)
        errors = _FIRM * self._error / lengths[useful]
        curvatures = (curvatures - errors.dot(abs(shares))) / len(tangent) ** 0.5
        gains = (abs(directions.dot(self._slopes)) + self._error) ** 2 / (2.0 * curvatures)
        moves = shares.T @ (steps[useful] / lengths[useful, None])
        vouched = (curvatures > _EXPLORED * max(stiffest, self._force)) & (
            gains < _SHARE * self._tolerance
        )
        vouched &= (moves * directions).sum(axis=1) > 0.0  # a singular value has no sign
        self._known, self._responses = directions[vouched], abs(products).max(axis=0)
        self._stiffest, self._softest = stiffest, smallest(curvatures[vouched])
        self._conjugates = list(moves[vouched] / np.sqrt(len(tangent) * curvatures[vouched, None]))
        return float(gains[vouched].sum())

    def _unknown(self, vector: Array) -> Array:
        for _ in range(2):  # the second takes out the rounding of the first
            vector = vector - self._known.dot(vector).dot(self._known)
        return vector

    def _next_direction(self, count: int, beside: Array | None = None) -> Array | None:
        """Downhill, and towards the variables that have shown least. None if nothing is unknown."""
        generic = generic_vector(self._slopes.size, count + 2)
        direction = self._unknown(self._project(generic))
        if beside is not None:
            direction = direction - beside * dot(beside, direction)
        if not (length := euclidean(direction)) > 1e-6:
            return None
        direction = direction / length
        quiet = generic / (self._responses + (1e-6 * largest(self._responses) or 1.0))
        for each in (self._project(quiet), -self._slopes):
            part = self._unknown(each)
            if (length := euclidean(part)) > 1e-6 * euclidean(each):
                direction += part * ((2.0 if dot(part, direction) >= 0.0 else -2.0) / length)
        return direction / euclidean(direction)

    def _probe(self, direction: Array, gain: Gain, count: int, may_be_last: bool) -> bool:
        """Add what lies along the direction to the gain. Says whether to probe further."""
        if (line := self._line(direction)) is None:
            self._remember(direction)
            return True
        is_soft = line.curvature < _SOFT * self._stiffest
        is_last = self._next_direction(count, line.direction) is None or (
            may_be_last and self._is_ordinary(line.curvature)
        )
        if line.product is None and (is_soft or not is_last) and isfinite(line.curvature):
            line.product = self._lagrangian.product(line.end)
            line.curvature = nan if line.product is None else line.curvature
        if not isfinite(line.curvature):
            gain.amount = inf
            return False

        product = None if line.product is None else self._project(line.product)
        if product is not None:
            self._stiffest = max(self._stiffest, euclidean(product))
            self._responses = np.maximum(self._responses, abs(product))
        is_curved = self._count(line, gain)
        self._remember(product if is_curved and product is not None else line.direction)
        return not (is_last or (may_be_last and not is_curved))

    def _line(self, direction: Array) -> Line | None:
        """Shorter and shorter while it is no parabola: a wrong slope stays, and a bend does not."""
        line = self._lagrangian.line(direction * self._probe_length(direction))
        for _ in range(_SHORTENINGS):
            if line is None:
                break
            is_parabola = self._is_parabola(line)
            if is_parabola or abs(line.end.surplus) < _SHORTER**2 * _ABOVE_NOISE * self._noise:
                break
            last, line = line, self._lagrangian.line(direction * (line.length / _SHORTER))
            if line is not None and last.curvature < line.curvature:  # as noise or a kink feigns
                line.curvature = max(last.curvature, min(0.0, line.curvature))
        return line

    def _is_parabola(self, line: Line) -> bool:
        return line.slope_error**2 <= _PARABOLIC * self._tolerance * abs(line.curvature)

    def _is_ordinary(self, curvature: float) -> bool:
        """Whether nothing seen so far hints at far softer directions that are still unseen."""
        stiffest = max(self._stiffest, curvature)
        if curvature < self._softest / _SOFTER < inf:
            return False
        is_spread = min(curvature, self._softest) < _EXPLORED * stiffest
        return self._slopes.size > _MOST_PROBES or not (is_spread or stiffest > self._plausible)

    def _count(self, line: Line, gain: Gain) -> bool:
        """Count the line's gain, and say whether it met a curvature that can be relied on."""
        lagrangian, curvature = self._lagrangian, line.curvature
        slope = dot(lagrangian.gradient, line.direction)
        by_values = max(abs(slope + line.slope_error) - 3.0 * self._noise / line.length, 0.0)
        least_slope = max(
            abs(slope) - _FIRM * self._error, by_values - _BEND * abs(curvature) * line.length
        )
        slope = max(abs(slope), by_values)
        self._stiffest = max(self._stiffest, curvature)
        scale = max(self._stiffest, self._force)
        share = _RESOLVED_DIFFERENCED if lagrangian.problem.is_differenced else _RESOLVED_GIVEN
        resolution = share * scale + 4.0 * self._noise / line.length**2
        if curvature < -_NEGATIVE * scale - resolution:
            gain.saddle = line.direction
        if line.product is not None and 0.0 < curvature < _SOFT * self._stiffest:
            # What is left in the line of the stiffer directions may be all of its curvature.
            resolution += 2.0 * sum(dot(each, line.product) ** 2 for each in self._conjugates)

        if is_curved := curvature > resolution:
            self._softest = min(self._softest, curvature)
            self._conjugates.append(line.direction / curvature**0.5)
            amount = slope**2 / (2.0 * curvature)
        else:
            reach, is_vouched = self._reach(line)
            is_vouched &= least_slope * reach <= self._tolerance  # or else the sizes are too long
            gain.is_open = gain.is_open or not (is_vouched or self._is_idle(line))
            self._flat_reach = max(self._flat_reach, reach)
            if self._is_parabola(line) and not lagrangian.problem.is_differenced:
                slope = abs(dot(lagrangian.gradient, line.direction))  # its error is a stiff bend
            amount = max(least_slope - _FAINT * self._force, 0.0) * reach
        gain.amount += amount
        gain.flat += 0.0 if is_curved else amount
        gain.probes.append(Probe(line.direction, slope, curvature, amount))
        return is_curved

    def _is_idle(self, line: Line) -> bool:
        """Whether, over a whole size, it has too little slope for any unit or basis to hide."""
        if (far := self._lagrangian.line(line.direction)) is None:
            return False
        slope = abs(dot(self._lagrangian.gradient, far.direction) + far.slope_error)
        return slope + _FIRM * EPS * abs(far.end.point.f) / far.length < _IDLE * min(
            self._force, _STEEP * self._size
        )

    def _reach(self, line: Line) -> tuple[float, bool]:
        """How far a flat direction could be followed, and whether a row or bound vouches for it."""
        lagrangian, scales = self._lagrangian, self._state.scales
        model, variables, direction = lagrangian.model, lagrangian.problem.variables, line.direction
        x, sign = model.point.x, -1.0 if dot(lagrangian.gradient, direction) > 0.0 else 1.0
        downhill = sign * direction * lagrangian.sizes
        to_bound = smallest(
            (np.where(downhill > 0.0, variables.ub, variables.lb) - x)[downhill != 0.0]
            / downhill[downhill != 0.0]
        )
        rates = line.end.changes / line.length
        responsive = abs(rates) > _RESPONSIVE * scales.groups[model.group]
        blocks = responsive & (sign * rates < 0.0)
        reach = min(to_bound, smallest(model.c[blocks] / abs(rates[blocks])))
        least = 1.0
        if model.point.level is not None:
            least = min(1.0, _LEVEL_REACH * objective_unit(model.point, scales) / self._force)
        is_vouched = bool(responsive.any()) or to_bound < 1.0 / _RESPONSIVE
        return max(least, reach) if is_vouched and reach < inf else least, is_vouched

    def _probe_length(self, direction: Array) -> float:
        curvature = self._state.hessian.along(direction * self._lagrangian.sizes)
        length = (2.0 * _RISE * self._tolerance / curvature) ** 0.5 if curvature > 0.0 else inf
        is_lost = 0.5 * curvature * _LONGEST**2 < _ABOVE_NOISE * self._noise
        longest = _LONGEST_IN_NOISE if is_lost and self._noise > _NOISY * self._force else _LONGEST
        return min(max(length, _SHORTEST), longest)

    def _remember(self, vector: Array) -> None:
        part = self._unknown(self._project(vector))
        if (length := euclidean(part)) > 1e-12 * euclidean(vector):
            self._known = np.concatenate([self._known, part[None] / length])


def _held(lagrangian: Lagrangian, error: float, force: float) -> tuple[Matrix, Mask]:
    """The normals of the equalities and the firm rows, and the variables that no bound holds."""
    model, step, sizes = lagrangian.model, lagrangian.step, lagrangian.sizes
    weak = _FIRM * (norm(lagrangian.gradient) + error) + _FAINT * force
    slopes = abs(model.A).dot(sizes)
    holds = abs(step.multipliers) * slopes > weak
    holds[: model.equalities] = slopes[: model.equalities] > 0.0
    held = holds.nonzero()[0]
    normals = scaled(model.A[held], 1.0 / slopes[held], sizes)
    return normals, abs(step.bound_multipliers) * sizes <= weak
