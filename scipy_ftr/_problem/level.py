"""The maximum, the geometry and the curvature of a minimax problem.

Its last variable is the level, and its first semi-infinite constraint holds that above the error.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import EPS, Array
from .._base.kernels import euclidean, is_finite, largest
from .._base.matrices import as_dense
from .._functions.differences import Neighbourhood
from .._geometry.ellipsoid import (
    Ellipsoid,
    first_ellipsoid,
    inward_axes,
    measure_ellipsoid,
    shortened_axes,
)
from .._geometry.hessians import weighted_hessian
from .._geometry.site import Site
from .._inputs.basis import Basis
from .._semi.rows import Active, rows_at
from .._semi.search.valleys import Valley
from .._semi.working_set import first_working_set
from .measuring import Geometry
from .model import Model, Point
from .problem import Problem
from .scales import Lengths, Scales, guessed_lengths

_RIPPLE, _NEAR = 1e-5, 1e-3  # of the error and of the interval: peaks within both are one
_RESOLVED, _ABOVE_NOISE = 500.0, 30.0  # roundings and noises, the least that the unit may be
_REDUNDANT = 1e-2  # a slope along an axis of the ellipsoid, beside the largest
_FAR, _AS_GOOD = 0.5, 1.0  # in those axes, and in the error's size
_FLAT = 1e-6  # a curvature, relative to the error, that changes no step


def closely_scanned(problem: Problem, point: Point, active: list[Active]) -> Point:
    """With the error's peaks from the final search, as those of a good fit crowd between nodes."""
    found, (scan, *others) = problem.searchers[0].search(point.full, active), point.scans
    if found.undefined is None:
        found = replace(scan, valleys=_separate(problem, point, found.valleys), lowest=found.lowest)
    return problem.scanned(point, [found, *others])


def at_maximum(problem: Problem, point: Point) -> Point:
    """The point with its level at the maximum. This takes no call."""
    top, (scan, *others) = point.standing()[0], point.scans
    rise = top - point.f
    scan = replace(
        scan,
        valleys=[replace(valley, value=valley.value + rise) for valley in scan.valleys],
        lowest=[lowest + rise for lowest in scan.lowest],
        skeleton_values=scan.skeleton_values + rise,
    )
    raised = replace(
        point, x=np.append(point.x[:-1], top), full=np.append(point.full[:-1], top), f=top
    )
    return problem.scanned(raised, [scan, *others])


def error_size(point: Point, rounding: float, noise: float) -> float:
    """The maximum's, or that of the other values if it happens to be near 0."""
    values = point.f - point.scans[0].skeleton_values
    values = abs(values[np.isfinite(values)])
    usual = float(np.median(values)) if values.size else 0.0
    return max(abs(point.f), usual, _RESOLVED * rounding, _ABOVE_NOISE * noise) or 1.0


def error_ellipsoid(
    problem: Problem, point: Point, last: Ellipsoid | None, noise: float
) -> Ellipsoid | None:
    """From the last one, or without one from the guessed lengths."""
    semi, rows = problem.semis[0], first_working_set(point.scans[0]).rows
    if not rows.side.size:
        return None
    site = _site(problem, point, lambda full: point.f - semi.values(full, *rows, point.f), noise)
    if last is not None:
        return _ellipsoid_from(last, site, point, noise)
    guess = guessed_lengths(problem.variables).sizes(point.full[problem.variables.free])
    size, axes = error_size(point, 0.0, noise), np.diag(guess[:-1])
    if found := _ellipsoid_from(first_ellipsoid(site, size, axes), site, point, noise):
        return found
    axes = shortened_axes(site, size, axes)
    return _ellipsoid_from(first_ellipsoid(site, size, axes), site, point, noise)


def _ellipsoid_from(last: Ellipsoid, site: Site, point: Point, noise: float) -> Ellipsoid | None:
    found: Ellipsoid | None = last
    size = 0.0
    for _ in range(2):  # its rounding can turn out to be most of the error
        if not (found and 2.0 * size < (size := error_size(point, found.rounding, noise))):
            break
        found = measure_ellipsoid(site, np.maximum(abs(site.values), size), found)
    # Values cannot be far finer than their own rounding, so such an estimate is the probes' fault.
    finest = max(abs(site.values).max(), last.rounding)
    return None if found and found.rounding > _RESOLVED * finest > 0.0 else found


def level_geometry(problem: Problem, point: Point, ellipsoid: Ellipsoid, size: float) -> Geometry:
    """In which the ellipsoid is the unit ball about the point."""
    x, aligned = point.full[problem.variables.free], np.append(ellipsoid.aligned, True)
    reach = size * x.size**0.5  # of a row over a step, so that the level never limits one
    axes = block_diag(ellipsoid.axes, reach)
    floor = np.where(aligned, axes.diagonal(), 1.0)
    basis = Basis(x, axes / floor, aligned)
    # Shared out among the axes, so that the rows' rounding adds up to what was measured.
    offset = np.where(aligned, 0.0, 0.5 * ellipsoid.rounding / (EPS * reach))
    return Geometry(Lengths(abs(floor), basis.centre, offset, is_measured=True), basis)


def lagrangian_hessian(
    problem: Problem,
    point: Point,
    earlier: Model,
    multipliers: Array,
    ellipsoid: Ellipsoid,
    size: float,
) -> Array:
    """Along the ellipsoid's axes, for the rows and multipliers of an earlier model.

    A modulus is the real part of its value, once that is turned onto the real axis. It bends as
    that part does, and by the square of the imaginary part's slope over the modulus.
    """
    n, finite, semi = len(ellipsoid.axes), multipliers[: point.c.size], problem.semis[0]
    if not (ellipsoid.is_curved or finite.any() or len(problem.semis) > 1):
        return np.zeros((n, n))
    active = earlier.active_rows(multipliers)
    rows = [rows_at(each, len(old.t)) for each, old in zip(active, earlier.rows, strict=True)]
    weights = np.append(finite, [row.multiplier for each in active for row in each])
    own = slice(finite.size, finite.size + len(active[0]))
    if is_modulus := semi.spec.parts is not None and bool(active[0]):
        errors = np.nan_to_num(semi.complex_values(point.full, *rows[0]))
        turn = np.exp(-1j * np.angle(errors))

    def values(full: Array) -> Array:
        there = replace(point, full=full)
        if finite.any():
            there = problem.evaluate_at(point.x, full, scan=False)
        found = -problem.row_values(there, rows)
        if is_modulus:
            found[own] = np.nan_to_num(turn * semi.complex_values(full, *rows[0])).real
        return found

    site = _site(problem, point, values, 0.0)
    moves = ellipsoid.probe * inward_axes(site, ellipsoid.axes, ellipsoid.aligned)
    flat = _FLAT * size * ellipsoid.probe**2
    hessian = weighted_hessian(site, weights, moves, ellipsoid.aligned, flat)
    if is_modulus:
        across = _site(
            problem, point, lambda full: (turn * semi.complex_values(full, *rows[0])).imag, 0.0
        )
        slopes = np.nan_to_num([across.change(move) for move in moves.T])
        hessian += (slopes * (weights[own] / np.maximum(abs(errors), 0.1 * size))) @ slopes.T
    shares = np.where(ellipsoid.aligned, np.sign(moves.diagonal()), 1.0) / ellipsoid.probe
    return hessian * np.outer(shares, shares)


def without_redundancy(problem: Problem, point: Point, scales: Scales) -> Point | None:
    """The least x along the directions that change no error, if that is far off and about as good.

    Two parts of a model that cancel, such as a pole and a zero, can make a point stationary that is
    not the best, or hide a pole in the index set. They are free to move, and so to be put to use.
    """
    basis, rows = problem.variables.basis, first_working_set(point.scans[0]).rows
    assert basis is not None
    around = Neighbourhood(problem.differences, point.x, sizes := scales.sizes(point.x))
    slopes = (as_dense(problem.semis[0].linearize(point.full, *rows, around)[1]) * sizes)[:, :-1]
    if not is_finite(slopes) or len(slopes) < slopes.shape[1]:
        return None
    is_mixed = ~basis.aligned[:-1]
    _, strengths, directions = np.linalg.svd(slopes[:, is_mixed], full_matrices=False)
    idle = directions[strengths < _REDUNDANT * largest(strengths)].T
    axes = basis.matrix[:-1, :-1][:, is_mixed]
    slide = idle @ np.linalg.lstsq(axes @ idle, -basis.origin[:-1], rcond=None)[0]
    if not euclidean(slide) > _FAR:
        return None
    x = point.x.copy()
    x[:-1][is_mixed] += slide
    top, violation = (there := problem.evaluate(x)).standing()
    is_as_good = top < point.f + _AS_GOOD * abs(point.f) and violation <= point.standing()[1]
    return there if is_as_good else None


def _separate(problem: Problem, point: Point, valleys: list[Valley]) -> list[Valley]:
    """One for each peak. Rounding splits a flat one into many, whose rows defeat the QP."""
    valleys = sorted(valleys, key=attrgetter("side", "t"))
    if len(valleys) < 2 or len(valleys[0].t) > 1:
        return valleys
    side, t = rows_at(valleys, 1)
    depths = np.array([valley.value for valley in valleys])
    between = problem.semis[0].values(point.full, side[1:], 0.5 * (t[:, 1:] + t[:, :-1]))
    dips = abs(between - np.maximum(depths[1:], depths[:-1]))
    is_same = (dips <= _RIPPLE * abs(point.f - depths).max()) & (np.diff(t[0]) < _NEAR)
    peaks = np.split(np.arange(side.size), 1 + (~is_same | (side[1:] != side[:-1])).nonzero()[0])
    return [valleys[each[depths[each].argmin()]] for each in peaks]


def _site(problem: Problem, point: Point, function: Callable[[Array], Array], noise: float) -> Site:
    """In the user's free variables, with the level held."""
    variables = problem.variables
    lb, ub = (bound[:-1] for bound in variables.own_bounds)

    def values(x: Array) -> Array:
        return function(variables.with_fixed(np.append(x, point.f)))

    here = values(x := point.full[variables.free][:-1])
    return Site(values, x, here, np.full(here.size, noise), np.zeros(here.size, np.intp), lb, ub)
