"""The lengths and the basis in which a run measures its steps, and when to measure them."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Mask, generic_vector
from .._base.kernels import (
    eigenpairs,
    in_axes,
    largest,
    norm,
    row_lengths,
    singular_triplets,
    smallest,
)
from .._base.tolerances import SUM_ROUNDING
from .._inputs.basis import Basis
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._problem.scales import Lengths, Scales, guessed_lengths
from .ellipsoid import MOST_PAIRED, Ellipsoid, measure_ellipsoid
from .lengths import AGREEMENT, PROBE, Shape, balanced_lengths, measure_lengths
from .noise import jitter
from .partners import with_partners
from .probe import Probe
from .sites import ModelProbe, probe_in_users_variables

MOST_MEASURED = 400  # variables, each of which costs a few calls
_FAR = 30.0  # an |x| that may be an origin's and not a unit's
_SMALL = 0.1  # an |x| that may be a small unit's
_TEST_MOVE = 1e-5  # of the sizes: safe even from a far origin, yet well above a difference step
_SHARP = 30.0  # a function that bends this many times its size within a length belies it
_ILL_SCALED = np.log(1e3)  # the error in a length that spoils a difference
_WORTHWHILE = 300.0  # the condition of a basis below which H, at its square, copes without one
# The most that a last round may change an axis. Third derivatives can hold the stretching of a very
# soft direction to a factor of 3 in a round, and no later step measures it again.
_FINAL_CHANGE = 2.0
_PARALLEL = 1e4  # the condition from which a Jacobian's columns call for a basis


@dataclass(frozen=True)
class Geometry:
    lengths: Lengths
    basis: Basis | None = None

    def install(self, problem: Problem, point: Point) -> Model | None:
        """Adopt these coordinates and return the model at the point, unless there is none."""
        variables, before = problem.variables, problem.variables.basis
        problem.use_basis(self.basis)
        x = variables.coordinates(point.full[variables.free])
        sizes = self.fit_differences(problem, x)
        if (model := problem.first_model(point.moved_to(x), sizes)) is None:
            problem.use_basis(before)
        return model

    def fit_differences(self, problem: Problem, x: Array) -> Array:
        """Lengthen the difference steps to suit the rounding of x, and return its sizes."""
        sizes = self.lengths.sizes(x)
        problem.differences.allow_for_rounding(largest(self.lengths.magnitudes(x) / sizes))
        return sizes

    def resembles(self, other: "Geometry", own: Array) -> bool:
        """Say whether each spans about the same moves from the user's point `own`."""
        if self.basis and other.basis and (self.basis.aligned > other.basis.aligned).any():
            return False  # a bound that the other hides has come near
        if self.basis is None and other.basis is None:
            ratios = self.lengths.sizes(own) / other.lengths.sizes(own)
        else:
            ratios = singular_triplets(in_axes(self._span(own), other._span(own)))[1]
        return bool(ratios.min() > 1 / AGREEMENT and ratios.max() < AGREEMENT)

    def _span(self, own: Array) -> Array:
        if self.basis is None:
            return np.diag(self.lengths.sizes(own))
        return self.basis.matrix * self.lengths.sizes(self.basis.to_y(own))


def first_scales(problem: Problem, model: Model) -> tuple[Model, Scales]:
    """Take the guessed lengths, unless the first slopes or one more call cast doubt on them."""
    point, guess = model.point, Geometry(guessed_lengths(problem.variables))
    scales = Scales(model, guess.lengths)
    geometry = guess
    untested = (abs(point.x) > _FAR) | ((point.x != 0.0) & (abs(point.x) < _SMALL / _FAR))
    if (hinted := _lengths_by_slopes(problem, model, scales)) is not None:
        # A constant in f feigns long lengths, and a wrong difference short ones.
        longer, geometry = hinted > scales.x, Geometry(_anchored(problem, point.x, hinted))
        if longer.any() and _bends_sharply(problem, model, Scales(model, geometry.lengths), longer):
            geometry = Geometry(_anchored(problem, point.x, np.minimum(hinted, scales.x)))
        untested |= (hinted < scales.x) & problem.is_differenced
        scales = Scales(model, geometry.lengths)
    if (
        problem.n <= MOST_MEASURED
        and untested.any()
        and _bends_sharply(problem, model, scales, untested)
    ):
        geometry = measure_geometry(problem, model, scales, with_basis=False)
    if problem.n <= MOST_MEASURED and (flat := _without_slope(model)).any():
        sizes = geometry.lengths.sizes(point.x)
        found = with_partners(probe_in_users_variables(problem, model, scales), sizes, flat)
        if (found != sizes).any():
            floor = np.where(found != sizes, found, geometry.lengths.floor)
            geometry = Geometry(geometry.lengths._replace(floor=floor))
    if geometry is guess:
        return model, scales
    change = norm(np.log(geometry.lengths.sizes(point.x) / guess.lengths.sizes(point.x)))
    if geometry.lengths.origin is None and not (problem.is_differenced and change > _ILL_SCALED):
        return model, Scales(model, geometry.lengths)
    anew = geometry.install(problem, point) or model
    return anew, Scales(anew, geometry.lengths)


def measure_geometry(problem: Problem, model: Model, scales: Scales, with_basis: bool) -> Geometry:
    """Measure the lengths, and then a basis if one is wanted and is much better than the axes."""
    probe = probe_in_users_variables(problem, model, scales)
    variation = abs(scales.first_f - model.point.f)
    # At a solution the active constraints vanish, and so may f.
    least = np.minimum(np.append(variation, scales.first_values), 1.0)[: probe.group.max() + 1]
    guess = guessed_lengths(problem.variables).sizes(probe.x)
    start = guess if problem.variables.basis else np.minimum(guess, scales.x)
    if scales.noise.at is None:  # noise that is not yet known would pass for a bend
        probe.noise = np.maximum(probe.noise, jitter(probe, start))
    lengths = measure_lengths(probe, guess, start, least, least.item(0))
    x = model.point.full[problem.variables.free]
    if not with_basis or problem.n < 2 or (ellipsoid := _skew_ellipsoid(probe, lengths)) is None:
        return Geometry(_anchored(problem, x, lengths))
    floor = np.where(ellipsoid.aligned, ellipsoid.axes.diagonal(), 1.0)
    basis = Basis(x, ellipsoid.axes / floor, ellipsoid.aligned)
    offset = np.where(basis.aligned, 0.0, abs(basis.inverse).dot(abs(x)))
    return Geometry(Lengths(abs(floor), basis.centre, offset), basis)


def _skew_ellipsoid(probe: Probe, lengths: Array) -> Ellipsoid | None:
    """Measure the moves that change each function as much as the lengths do, if they are skew."""
    axes = np.diag(lengths)
    shares = PROBE * probe.fitted(PROBE * axes)
    first, second = probe.response(axes * shares)
    if probe.x.size > MOST_PAIRED and probe.values.size < probe.x.size:
        return None  # neither the slopes nor a few curvatures can tell so many directions apart
    whole = np.nan_to_num(abs(first / shares) + abs(second / shares**2), posinf=0)
    sizes = probe.by_group(whole.max(axis=1))[probe.group]
    first_guess = Ellipsoid(axes, np.zeros(lengths.size, bool))
    found = measure_ellipsoid(probe, np.where(sizes, sizes, np.inf), first_guess, _FINAL_CHANGE)
    if found is None:
        return None
    spread = singular_triplets(found.axes / row_lengths(found.axes)[:, None])[1]
    return found if _WORTHWHILE < spread[0] / spread[-1] < 1.0 / SUM_ROUNDING else None


class Surveyor:
    """It measures the geometry again when asked, and adopts it if it differs from that in use."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._confirmed_at: Model | None = None  # where the geometry in use was last found right

    def remeasure(
        self, model: Model, scales: Scales, with_basis: bool, is_restoring: bool
    ) -> tuple[Model, Scales] | None:
        """Return the model and the scales in a new geometry, if there is one."""
        problem, point, variables = self._problem, model.point, self._problem.variables
        if problem.n > MOST_MEASURED:
            return None
        in_use, own = Geometry(scales.lengths, variables.basis), point.full[variables.free]
        # With given derivatives, wrong lengths cannot feign a least violation, so once is enough.
        is_enough = self._confirmed_at is not None and is_restoring and not problem.is_differenced
        if self._confirmed_at is model or is_enough:
            return None
        if (geometry := measure_geometry(problem, model, scales, with_basis)).resembles(
            in_use, own
        ):
            self._confirmed_at = model
            return None
        self._confirmed_at = None
        problem.differences.shorten()
        anew = geometry.install(problem, point)
        return None if anew is None else (anew, scales.remeasured(anew, geometry.lengths))


def has_parallel_columns(problem: Problem, model: Model, sizes: Array) -> bool:
    """Say whether the semi-infinite rows, however many, hardly tell their variables apart."""
    if problem.n > MOST_MEASURED or not (whole := problem.first_model(model.point, sizes)):
        return False
    model, A = whole, whole.A * sizes
    A[: model.point.c.size] = 0.0
    A = A[:, A.any(axis=0)]
    if not 1 < A.shape[1] <= len(A):
        return False
    A = A / model.largest_by_group(abs(A).max(axis=1) + 1e-300)[model.group, None]
    A /= np.linalg.norm(A, axis=0)
    squares = eigenpairs(A.T.dot(A))[0]
    return bool(squares[0] * _PARALLEL**2 < squares[-1])


def _without_slope(model: Model) -> Mask:
    """Point out the variables that are 0, and in which no function has a slope."""
    slopes = abs(model.g) + np.ones(model.c.size) @ abs(model.A)
    return np.asarray((slopes == 0.0) & (model.point.x == 0.0))


def _anchored(problem: Problem, x: Array, measured: Array) -> Lengths:
    """Adopt measured lengths, but keep any guess that agrees, since that follows its variable."""
    guess = guessed_lengths(problem.variables)
    sizes = guess.sizes(x)
    shorter, longer = measured < sizes / AGREEMENT, measured > sizes * AGREEMENT
    # A small unit needs no origin of its own.
    origin = np.where(shorter & (measured < abs(x) / AGREEMENT), x, 0.0)
    floor = np.where(shorter | longer, measured, guess.floor)
    return Lengths(floor, origin if origin.any() else None)


def _lengths_by_slopes(problem: Problem, model: Model, scales: Scales) -> Array | None:
    """Return the lengths that the slopes suggest for variables near 0, if any is far from 1."""
    x, guess = model.point.x, scales.x
    if smallest(abs(x)) >= _SMALL or not isinstance(model.A, np.ndarray):
        return None
    slopes = np.concatenate([abs(model.g)[None], model.largest_by_group(abs(model.A))])
    values = np.append(abs(model.point.f), model.largest_by_group(abs(model.c)))
    lengths = balanced_lengths(x, guess, guess, Shape(values, slopes, np.zeros(slopes.shape)))
    lengths = np.minimum(lengths, problem.variables.ub - problem.variables.lb)
    odd = np.where(lengths < guess, (abs(x) < _SMALL) & (lengths < guess / AGREEMENT), x == 0.0)
    return np.where(odd, lengths, guess) if (odd & (lengths != guess)).any() else None


def _bends_sharply(problem: Problem, model: Model, scales: Scales, chosen: Mask) -> bool:
    """Say whether a function bends by far more than its size within the chosen sizes."""
    point, sizes = model.point, scales.x
    move = _TEST_MOVE * sizes * chosen * generic_vector(chosen.size)
    probe = ModelProbe(problem, model)
    bends = abs(probe.surprise(probe.inward(move))) / _TEST_MOVE**2
    size = np.append(max(scales.f, abs(point.f) * _TEST_MOVE), scales.first_magnitudes[model.group])
    return not (bends <= _SHARP * size).all()
