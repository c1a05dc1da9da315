"""From a point and its multipliers to the gain that is left there."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Mask, generic_vector
from ..._base.kernels import largest, norm, smallest
from ..._base.tolerances import CLEAR, FIRM, FORWARD_STEP
from ..._curvature.model import Hessian
from ..._method.engine import Handover
from ..._probe.far import far_descent
from ..._probe.geometry import MOST_MEASURED
from ..._probe.kinks import kink_at
from ..._probe.sites import ModelProbe
from ..._problem.problem import Problem
from ..._step.region import Step
from .axes import FIRST_LENGTH, FURTHEST, Calibrator, Levels
from .descent import Descent
from .lagrangian import Lagrangian
from .quadratic import (
    Quadratic,
    borne_out,
    confirmed,
    conjugate,
    first_axes,
    has_passing_bend,
    measured,
)
from .singular import off_singular_bounds
from .subspace import telling_directions

_CHEAP = 300  # calls, that any run may spend on its verdict; a longer run may spend its own number
_MOST_PRODUCTS = 40  # Lanczos vectors, each of which is kept
_LEARNT = 4  # directions, in which the steps have often taught H to within a hundredth
_SMALL_F = 1e3  # times less than its fall: the terms of such an f may cancel, and leave noise
_FEW = 8  # directions, in which values cost less than the differenced gradients of the rows


class Tolerances(NamedTuple):
    aim: float  # a gain that is worth nothing
    most: float  # that noise which has not been surveyed may raise it to
    noise: float  # in a value of the Lagrangian, as far as it is known
    variation: float  # of f


class Gain(NamedTuple):
    """What is known of the gain, and what a run needs to go and get it."""

    predicted: float  # by Newton's step, and by meeting the active rows exactly
    tolerance: float = 0.0
    noise: float = 0.0
    found: float = 0.0  # by the values, after the move to `lower`
    lower: Array | None = None
    is_feasible: bool = True  # as far as can be told without a scan
    step: float = inf  # the length of Newton's, in sizes
    conjugates: Array | None = None  # moves of x along each of which the curvature is 1
    is_whole: bool = True  # no direction has been left out
    is_definite: bool = False
    is_singular: bool = False
    is_saddle: bool = False
    is_skew: bool = False  # so that other coordinates may show what these hide
    kink: int | None = None
    unused: Mask | None = None  # the variables with which nothing changes, if there are any


def measure_gain(problem: Problem, state: Handover, step: Step, tolerances: Tolerances) -> Gain:
    lagrangian = Lagrangian(ModelProbe(problem, state.model), state.scales, step)
    _look_far(lagrangian, tolerances.noise)
    gain = _nearby(lagrangian, state, step, tolerances)
    if not max(gain.predicted, gain.found) <= gain.tolerance:
        return gain
    found, move = off_singular_bounds(lagrangian, gain.noise)
    if move is None or found <= gain.tolerance:
        return gain
    lower = lagrangian.probe.x + move * lagrangian.sizes
    return gain._replace(found=found, lower=lower, is_feasible=False)


def _nearby(lagrangian: Lagrangian, state: Handover, step: Step, tolerances: Tolerances) -> Gain:
    """Measure the gain that a quadratic along the tangents can show."""
    assert state.hessian is not None
    problem, tolerance, noise = lagrangian.problem, tolerances.aim, tolerances.noise
    has_unused = (unused := _leave_out_unused(lagrangian)) is not None
    moves, is_whole = _directions(lagrangian, state, step)
    slack, k = lagrangian.tangents.slack, moves.shape[1]
    if not k:
        gain = Gain(slack, tolerance, noise, step=0.0, conjugates=moves, unused=unused)
        return gain._replace(is_definite=is_whole and not has_unused, is_singular=has_unused)

    quadratic, levels, tolerance = _quadratic(lagrangian, state.hessian, moves, tolerances)
    noise = levels.noise
    if quadratic is None:
        return Gain(inf, tolerance, noise)
    if quadratic.slopes.size:
        gain = _from_quadratic(lagrangian, quadratic, levels, tolerance)
    else:
        gain = Gain(0.0, tolerance, noise, step=0.0, conjugates=quadratic.axes, is_definite=True)
    kink = None
    if quadratic.is_rough and not state.scales.noise.is_stepped:
        suspect = None if (axis := quadratic.abrupt_axis()) is None else 2 * axis * lagrangian.sizes
        kink = kink_at(lagrangian.probe, state.scales, step, suspect)
    is_settled = kink is None and max(gain.predicted, gain.found) <= tolerance
    if is_settled and has_passing_bend(lagrangian, quadratic, levels, tolerances.variation):
        gain = gain._replace(predicted=inf)
    return gain._replace(
        predicted=gain.predicted + slack,
        is_whole=is_whole,
        unused=unused,
        is_skew=_may_hide_a_gain(lagrangian, quadratic, gain)
        or (problem.is_differenced and _belies_the_sizes(quadratic, gain, tolerances.most)),
        is_definite=gain.is_definite and is_whole and not has_unused,
        is_singular=gain.is_singular or has_unused,
        kink=kink,
    )


def _may_hide_a_gain(lagrangian: Lagrangian, quadratic: Quadratic, gain: Gain) -> bool:
    """Say whether the coordinates are so skew that other ones may show more."""
    problem, tangents = lagrangian.problem, lagrangian.tangents
    # A flat direction is innocent, unless a fall along it may have ended by leaning off the rows.
    is_level = gain.is_singular and not (gain.found and problem.is_differenced)
    if tangents.is_skew or (
        not is_level and lagrangian.is_too_soft(quadratic.unit, quadratic.axes)
    ):
        return True
    # Rows at neighbouring w are nearly parallel in any coordinates.
    has_corners = not (problem.is_sparse or lagrangian.model.rows)
    return gain.is_singular and has_corners and tangents.has_skew_corner()


def _belies_the_sizes(quadratic: Quadratic, gain: Gain, tolerance: float) -> bool:
    """Say whether Newton's step is longer than a size, or a difference step spans a real bend."""
    shortest = smallest(abs(quadratic.axes).max(axis=0, initial=0.0))
    is_too_long = quadratic.unit * FORWARD_STEP**2 > tolerance * shortest**2
    return is_too_long or (not gain.is_singular and gain.step > 1.0)


def _look_far(lagrangian: Lagrangian, noise: float) -> None:
    """Seek a lower point, which the run will note, where a unit may be vastly too small."""
    tangents, problem, sizes = lagrangian.tangents, lagrangian.problem, lagrangian.sizes
    faint = tangents.without_slope(CLEAR * noise / FURTHEST)
    if not faint.any():
        return
    faint &= tangents.above + tangents.below > FURTHEST
    if problem.objective.has_gradient:  # the others are merely stationary here
        faint &= tangents.gradient != 0.0
    else:
        faint &= np.isin(np.arange(faint.size), problem.silent_variables())
    probe = lagrangian.probe

    def rise(move: Array) -> float:
        is_feasible = largest(lagrangian.violations(move / sizes)) <= problem.options.catol
        return float(probe.change(move)[0]) if is_feasible else inf

    if faint.any() and (far := far_descent(probe, sizes * faint, rise, CLEAR * noise)) is not None:
        problem.evaluate(problem.variables.clip(probe.x + far))


def _leave_out_unused(lagrangian: Lagrangian) -> Mask | None:
    """Drop the variables that have no slope, if a far move of them all changes not one digit."""
    tangents, probe, sizes = lagrangian.tangents, lagrangian.probe, lagrangian.sizes
    if not (unused := tangents.without_slope()).any():
        return None
    shares = abs(generic_vector(sizes.size)) * sizes * tangents.free * tangents.inward
    aside = probe.inward(FIRST_LENGTH * shares * ~unused)
    for length in (FIRST_LENGTH, FURTHEST):
        change = probe.change(aside + probe.inward(length * shares * unused))
        if (change != probe.change(aside))[lagrangian.is_weighted].any():
            return None
    tangents.leave_out(unused)
    return unused


def _directions(lagrangian: Lagrangian, state: Handover, step: Step) -> tuple[Array, bool]:
    """Return moves that span the tangents if that is affordable, and say whether they do."""
    problem, k = lagrangian.problem, lagrangian.tangents.least_dimension
    hessian = state.hessian
    assert hessian is not None
    per_gradient = 1 if problem.objective.has_gradient else problem.n
    budget = max(_CHEAP, problem.evaluator.nfev)
    cost = k if problem.objective.has_gradient else max(k, 0) * (k + 3) / 2
    if cost <= budget and (not problem.is_sparse or problem.n <= MOST_MEASURED // 4):
        clear, own = lagrangian.tangents.basis()
        return np.hstack([conjugate(lagrangian, hessian, clear), own]), True
    if state.softest is not None and hessian.whole() is not None:
        moves = lagrangian.tangents.among(state.softest() / lagrangian.sizes[:, None])
        return conjugate(lagrangian, hessian, moves), True
    products = min(max(budget // per_gradient, 2), _MOST_PRODUCTS)
    return telling_directions(lagrangian, step, hessian.whole(), products)


def _quadratic(
    lagrangian: Lagrangian, hessian: Hessian, moves: Array, tolerances: Tolerances
) -> tuple[Quadratic | None, Levels, float]:
    """Find it by the cheapest means that fits. The noise that is met may raise the tolerance."""
    problem, k, (tolerance, most, noise, variation) = lagrangian.problem, moves.shape[1], tolerances
    uses_gradients = problem.objective.has_gradient and (k > _FEW or not problem.is_differenced)
    if lagrangian.model.residuals is not None:
        levels = Levels(noise, max(tolerance, FIRM * CLEAR * noise), CLEAR * tolerance)
        axes = first_axes(lagrangian, hessian, moves, levels.bend)
        if quadratic := borne_out(lagrangian, hessian, axes, levels):
            return quadratic, levels, tolerance
    elif not problem.is_differenced:  # then a quadratic that fits shows that there is no noise
        levels = Levels.of(tolerance, noise, variation)
        axes = first_axes(lagrangian, hessian, moves, levels.bend)
        is_learnt = k <= min(_LEARNT, problem.models)
        if (is_learnt or hessian.whole() is not None) and (
            quadratic := confirmed(lagrangian, hessian, axes, levels)
        ):
            return quadratic, levels, tolerance
        if tolerance > most / _SMALL_F:
            quadratic = measured(Calibrator(lagrangian, levels, uses_gradients), axes)
            if (quadratic and quadratic.fits) or lagrangian.roughness(noise) <= noise:
                return quadratic, levels, tolerance
    noise = max(noise, lagrangian.roughness(noise))
    levels = Levels.of(tolerance := min(max(tolerance, noise), most), noise, variation)
    axes = first_axes(lagrangian, hessian, moves, levels.bend)
    return measured(Calibrator(lagrangian, levels, uses_gradients), axes), levels, tolerance


def _from_quadratic(
    lagrangian: Lagrangian, quadratic: Quadratic, levels: Levels, tolerance: float
) -> Gain:
    descent, sizes = Descent(lagrangian, quadratic, levels, tolerance), lagrangian.sizes
    predicted = descent.decrement()
    found, move = descent.lowest(is_wanted=not predicted <= tolerance)
    is_regular = bool(descent.is_resolved.all()) and quadratic.fits
    is_feasible = not lagrangian.model.rows
    if move is not None and is_feasible:
        is_feasible = largest(lagrangian.violations(move)) <= lagrangian.problem.options.catol
    return Gain(
        predicted,
        tolerance,
        levels.noise,
        found,
        None if move is None else lagrangian.probe.x + move * sizes,
        is_feasible,
        norm(descent.newton_step()),
        descent.axes * sizes[:, None] / (np.sqrt(descent.curvatures) * quadratic.unit**0.5),
        is_definite=is_regular and descent.values[0] > 0.0,
        is_singular=not (is_regular or (levels.hides_a_misfit and descent.is_resolved.all())),
        is_saddle=descent.values[0] < -quadratic.resolution,
    )
