"""The geometry and the curvature of a fit, measured in units of its error."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from .._base.arrays import EPS, Array, generic_vector
from .._base.kernels import euclidean, is_finite, largest, norm
from .._base.matrices import as_dense
from .._functions.differences import Neighbourhood
from .._inputs.basis import Basis
from .._probe.ellipsoid import (
    Ellipsoid,
    first_ellipsoid,
    inward_axes,
    measure_ellipsoid,
)
from .._probe.geometry import Geometry
from .._probe.hessians import weighted_hessian
from .._probe.probe import Probe
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._problem.scales import Lengths, Scales
from .._semi.rows import Rows, rows_at
from .._semi.working_set import first_working_set
from .peaks import error_size, in_troughs
from .runaway import Runaway

_REDUNDANT = 1e-2  # a slope along an axis of the ellipsoid, beside the largest, which is about 1
_FAR = 0.5  # in those axes: a shorter slide is within reach of an ordinary step
_SHAKE = 1e-13  # of x: its last digits
_FLAT = 1e-6  # a curvature, relative to the error, that changes no step


class Fit:
    """`parts` gives the real and then the imaginary parts of a complex error. `groups` are its."""

    _first_scales: Scales

    def __init__(self, problem: Problem, groups: slice, parts: Callable[..., Any] | None) -> None:
        self.problem, self._semi, self._groups = problem, problem.semis[0], groups
        self._parts, self.is_complex = None, parts is not None
        self.runaway = Runaway(problem)
        if parts is not None:
            what, spec = f"The value of {self._semi.spec.name}", self._semi.spec
            self._parts = problem.evaluator.wrap(parts, spec.args, what)

    def start_in(self, scales: Scales) -> None:
        """Keep the scales of the start, since later ones are along the ellipsoid's own axes."""
        self._first_scales = scales

    def ellipsoid(self, point: Point, last: Ellipsoid | None, scales: Scales) -> Ellipsoid | None:
        """Measure the moves that change the error by its size, from the last ones if any."""
        variables, rows = self.problem.variables, first_working_set(point.scans[0]).rows
        if not rows.side.size:
            return None
        noise = self._noise(scales)
        kept = ~in_troughs(point, rows, self._semi.values(point.full, *rows, 0.0))
        rows, limits = Rows(rows.side[kept], rows.t[:, kept]), self._limits(point)

        def values(x: Array) -> Array:
            return np.append(point.f - self._semi.values(x, *rows, point.f), limits(x))

        probe = self._probe(point, values, noise)
        shaken = probe.change(_SHAKE * probe.x * generic_vector(probe.x.size))
        rounding = EPS * (norm(shaken) / _SHAKE + norm(probe.values)) if is_finite(shaken) else 0.0
        measure = partial(_ellipsoid_from, probe, point, rounding, noise)
        if last is not None:
            return measure(last)
        guess = self._first_scales.lengths.sizes(point.full[variables.free])
        size, axes = error_size(point, rounding, noise), np.diag(guess[:-1])
        return measure(first_ellipsoid(probe, size, axes))

    def geometry(self, point: Point, ellipsoid: Ellipsoid, scales: Scales) -> Geometry:
        """Return the geometry in which the ellipsoid is the unit ball about the point."""
        x, aligned = point.full[self.problem.variables.free], np.append(ellipsoid.aligned, True)
        # A row can change this much over a step, so that the level never limits one.
        reach = error_size(point, ellipsoid.rounding, self._noise(scales)) * x.size**0.5
        axes = block_diag(ellipsoid.axes, reach)
        floor = np.where(aligned, axes.diagonal(), 1.0)
        basis = Basis(x, axes / floor, aligned)
        # The rounding that was measured is shared out, so that the rows' own adds up to it.
        offset = np.where(aligned, 0.0, 0.5 * ellipsoid.rounding / (EPS * reach))
        return Geometry(Lengths(abs(floor), basis.centre, offset), basis)

    def hessian(
        self, point: Point, earlier: Model, multipliers: Array, ellipsoid: Ellipsoid, size: float
    ) -> Array:
        """Measure the Lagrangian's Hessian along the axes, for the rows of an `earlier` model.

        A modulus is the real part of its value, once that is turned onto the real axis. It bends as
        that part does, and by the square of the imaginary part's slope over the modulus.
        """
        problem, n, finite = self.problem, len(ellipsoid.axes), multipliers[: point.c.size]
        if not (ellipsoid.is_curved or finite.any() or len(problem.semis) > 1):
            return np.zeros((n, n))
        active = earlier.active_rows(multipliers)
        rows = [rows_at(each, len(old.t)) for each, old in zip(active, earlier.rows, strict=True)]
        weights = np.append(finite, [row.multiplier for each in active for row in each])
        own = slice(finite.size, finite.size + len(active[0]))
        if is_modulus := self.is_complex and bool(active[0]):
            errors = np.nan_to_num(self._complex_values(point.full, rows[0]))
            turn = np.exp(-1j * np.angle(errors))

        def values(full: Array) -> Array:
            there = replace(point, full=full)
            if finite.any():
                there = problem.evaluate_at(point.x, full, scan=False)
            found = -problem.row_values(there, rows)
            if is_modulus:
                found[own] = np.nan_to_num(turn * self._complex_values(full, rows[0])).real
            return found

        probe, share = self._probe(point, values), ellipsoid.share
        moves = share * inward_axes(probe, ellipsoid.axes, ellipsoid.aligned)
        hessian = weighted_hessian(
            probe, weights, moves, ellipsoid.aligned, _FLAT * size * share**2
        )
        if is_modulus:
            across = self._probe(point, lambda x: (turn * self._complex_values(x, rows[0])).imag)
            slopes = np.nan_to_num(across.changes(moves).T)
            hessian += (slopes * (weights[own] / np.maximum(abs(errors), 0.1 * size))) @ slopes.T
        factors = np.where(ellipsoid.aligned, np.sign(moves.diagonal()), 1.0) / share
        return hessian * np.outer(factors, factors)

    def without_redundancy(self, point: Point, scales: Scales) -> Point | None:
        """Slide to the least x along directions that change no error, if that is about as good.

        Two parts of a model that cancel, such as a pole and a zero, can make a point stationary
        that is not the best, or hide a pole in the index set. Once moved, they can be put to use.
        """
        problem, rows = self.problem, first_working_set(point.scans[0]).rows
        basis, sizes = problem.variables.basis, scales.sizes(point.x)
        assert basis is not None
        around = Neighbourhood(problem.differences, point.x, sizes)
        slopes = (as_dense(self._semi.linearize(point.full, *rows, around)[1]) * sizes)[:, :-1]
        if not is_finite(slopes) or len(slopes) < slopes.shape[1]:
            return None
        is_mixed = ~basis.aligned[:-1]
        _, strengths, directions = np.linalg.svd(slopes[:, is_mixed], full_matrices=False)
        idle = directions[strengths < _REDUNDANT * largest(strengths)].T
        axes = basis.matrix[:-1, :-1][:, is_mixed]
        slide = idle @ np.linalg.lstsq(axes @ idle, -basis.origin[:-1], rcond=None)[0]
        if not (slide.size and euclidean(slide) > _FAR):
            return None
        x = point.x.copy()
        x[:-1][is_mixed] += slide
        top, violation = (there := problem.evaluate(x)).standing()
        return there if top < point.f + abs(point.f) and violation <= point.standing()[1] else None

    def _limits(self, point: Point) -> Callable[[Array], Array]:
        """Return a function for the changes in the other constraints, in the error's unit.

        They bound the moves that hardly change the error, along which their slopes would be huge.
        """
        problem = self.problem
        rows = [first_working_set(scan).rows for scan in point.scans]
        rows[0] = rows_at([], len(rows[0].t))

        def values(full: Array) -> Array:
            c = problem.finite.rows(problem.finite.outputs(full)) if point.c.size else point.c
            return problem.row_values(replace(point, full=full, c=c), rows)

        if not (here := problem.row_values(point, rows)).size:
            return lambda full: here
        sizes = np.maximum(
            abs(here), self._first_scales.first_magnitudes[problem.groups(point, rows)]
        )
        factors = error_size(point, 0.0, 0.0) / sizes
        return lambda full: (values(full) - here) * factors

    def _noise(self, scales: Scales) -> float:
        return largest(scales.noise.groups[self._groups])

    def _complex_values(self, full: Array, rows: Rows) -> NDArray[np.complex128]:
        assert self._parts is not None
        semi, outputs = self._semi, self._semi.fun.outputs
        parts = semi.values_of(semi.fun.like(self._parts, 2 * outputs), full, *rows)
        output, each = semi.sides.output[rows.side], np.arange(rows.side.size)
        return parts[output, each] + 1j * parts[outputs + output, each]

    def _probe(self, point: Point, function: Callable[[Array], Array], noise: float = 0.0) -> Probe:
        """Return a probe in the user's free variables, with the level held."""
        variables = self.problem.variables
        lb, ub = (bound[:-1] for bound in variables.own_bounds)

        def values(x: Array) -> Array:
            return function(variables.with_fixed(np.append(x, point.f)))

        return Probe(values, x := point.full[variables.free][:-1], values(x), (lb, ub), noise)


def _ellipsoid_from(
    probe: Probe, point: Point, rounding: float, noise: float, last: Ellipsoid
) -> Ellipsoid | None:
    """Measure an ellipsoid, given the `rounding` that a shake of the last digits of x has shown."""
    found: Ellipsoid | None = last
    size = 0.0
    for _ in range(2):  # its own rounding can turn out to be most of the error
        if found is None:
            break
        if not 2.0 * size < (size := error_size(point, max(found.rounding, rounding), noise)):
            break
        found = measure_ellipsoid(probe, np.maximum(abs(probe.values), size), found)
    return found
