"""Steps on the cuts of the functions with kinks, and on the usual model of all the others.

    min  z + d.(H + uI)d/2   s.t.  cuts of f <= z,  cuts of violations <= 0,  the smooth rows

A step is taken if it lowers f plus the priced violations by a share of what was predicted. Taken or
not, it leaves its cuts. The multipliers' blend of the cuts bounds the gain that is still to be had.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from .._base.arrays import EPS, Array, Indices, Mask
from .._base.kernels import dot, eigenpairs, largest, norm
from .._base.matrices import as_dense
from .._curvature.quasi_newton import QuasiNewton
from .._default.kink_signs import shows_kink
from .._inputs.options import Options
from .._method.optimality import is_feasible, lagrangian_noise, objective_unit
from .._method.state import Kind, State, Trial
from .._method.status import Status
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._step.qp import backend_chain
from .._step.region import Linearization, Region, Step
from .._step.restoration import Restoration
from .._step.subproblem import exact_step, relaxed_step
from .bundle import Bundle, Cuts
from .sampling import Sample, Sampler

MOST_VARIABLES = 200
_SERIOUS, _GOOD = 0.1, 0.5  # ratios of actual to predicted gain
_PRICE = 2.0  # of a violation, over its multiplier
_FIRST_STEP = 1e-2  # in sizes
_REACH = 1e-2  # in sizes: the slope that is left is priced over this distance
_LONGEST_REACH = 1e6  # times that, along a direction in which the cuts hardly differ
_FAINT = 1e-9  # a slope that the QP cannot tell from none, relative to the steepest
_SLIGHT = 1e-3  # the root of a curvature, relative to the slope, that H cannot vouch for
_MARGIN = 0.1  # of the tolerance, given up to keep inside an inequality that the cuts approach
_SLOPE_ERROR = 1e-6  # of a cut, relative to its slope
_SCAN_ERROR = 0.1  # of the least value over an index set, relative to itself
_PATIENCE, _PATIENCE_PER_VARIABLE = 60, 8  # samples within which the bound must halve
_SHORTEST = 1e-12  # step that u may leave, in sizes
_SEARCH = 12  # samples within which a kink must show


@dataclass(slots=True)
class BundleState(State):
    gain: float = inf  # that is still to be had, by the last QP


class BundleMethod:
    def __init__(self, problem: Problem, options: Options, smooth: State, ftol: float) -> None:
        self._problem, self._options, self._ftol = problem, options, ftol
        self._smooth, self._chain = smooth, backend_chain(options.qp_solver)
        point, n = smooth.model.point, problem.n
        self._sizes = smooth.scales.sizes(point.x)
        self._sampler = Sampler(problem, self._sizes)
        self._bundle = Bundle(1 + point.violations.size, n)
        self._is_kinked: Mask = np.arange(-1, point.violations.size) >= point.c.size
        self._is_kinked[0] = False
        # An equality with kinks is held only on its convex side, which this turns upward.
        self._signs = np.ones(point.c.size)
        self._prices = np.zeros(point.violations.size)
        self._margins = np.zeros(self._is_kinked.size)
        self._weight = self._heaviest = inf  # u
        self._predicted = 0.0
        self._best_bound, self._best_at = inf, 0

    def start(self, model: Model) -> BundleState | None:
        """None if no clean gradient is to be had."""
        self._problem.differences.go_forward()
        self._problem.sharpen_scans()
        if (sample := self._sampler.beside(model.point.x, 0.0 * self._sizes)) is None:
            return None
        smooth, scales = self._smooth, self._smooth.scales
        self._weight = (norm(sample.model.g * self._sizes) or scales.f) / _FIRST_STEP
        model = self._centred(sample.model, model.point)
        state = BundleState(model, smooth.h, scales, self._no_curvature(), smooth.filter, 1.0)
        state.rules, self._sample = self, sample
        self._bundle.add(self._cuts(sample))
        return state

    def propose(self, state: BundleState) -> Step:
        """While the gain predicted is small but not the bound, lighten u so as to look further."""
        while True:
            step = self._step(state, state.model.c)
            tolerance = self._tolerance(state, step)
            is_idle = not step.relaxed and self._predicted <= 0.1 * tolerance < state.gain
            if not (is_idle and self._weight > _FAINT * state.scales.f):
                return step
            self._weight = self._heaviest = 0.1 * self._weight

    def stop_test(self, state: BundleState, step: Step) -> Status | None:
        is_met = is_feasible(state.model, state.scales, self._options.catol)
        if is_met and state.gain <= 0.3 * self._tolerance(state, step):
            return Status.SOLVED
        bound, count = min(state.gain, state.h if step.relaxed else inf), self._sampler.count
        if bound < 0.5 * self._best_bound:
            self._best_bound, self._best_at = bound, count
        if count - self._best_at > _PATIENCE + _PATIENCE_PER_VARIABLE * self._problem.n:
            return Status.STALLED
        is_smooth = count > _SEARCH and not self._is_kinked.any()
        return Status.STALLED if is_smooth or self._weight * _SHORTEST > state.scales.f else None

    def try_step(self, state: BundleState, step: Step) -> Trial:
        trial, model, finite = self._judged(state, step), state.model, self._signs.size
        if trial.kind is not None or step.relaxed or not trial.point.is_defined():
            return trial
        # The curvature of the smooth rows may be all that has spoilt it.
        shifted = model.c.copy()
        shifted[:finite] = trial.point.c - model.A[:finite].dot(step.d)
        surprise = abs(shifted - model.c)[:finite] * ~self._is_kinked[1 : 1 + finite]
        if not self._prices[:finite].dot(surprise) > _GOOD * self._predicted:
            return trial
        predicted = self._predicted
        corrected, self._predicted = self._step(state, shifted), predicted
        second = self._judged(state, corrected)
        return trial if second.kind is None else replace(second, corrected=True)

    def advance(self, state: BundleState, trial: Trial) -> bool:
        if (sample := self._learn(state, trial.step)) is None:
            return False
        if trial.ratio >= _GOOD:
            self._weight *= max(2.0 * (1.0 - trial.ratio), 0.2)
        if trial.ratio * self._predicted > self._tolerance(state, trial.step):
            self._heaviest = inf
        self._sample, state.model = sample, self._centred(sample.model, trial.point)
        state.h, state.rejections = trial.h, 0
        return True

    def shrink(self, state: BundleState, step: Step, trial: Trial) -> None:
        """New cuts should turn the next step. If they do not, or it went far astray, add weight."""
        state.rejections += 1
        if not trial.point.is_defined() or self._learn(state, step) is None:
            self._weight *= 4.0
            self._sampler.count += 1
            return
        if self._modelled_gain(state, step.d) > _GOOD * self._predicted:
            self._weight *= 2.0
        elif trial.ratio < -3.0 and state.rejections % 3 == 0:
            self._weight = min(2.0 * self._weight, max(self._weight, self._heaviest))

    def _step(self, state: BundleState, c: Array) -> Step:
        """In the variables over their sizes, and z over the objective's slope."""
        model, sizes, variables = state.model, self._sizes, self._problem.variables
        cuts, values, n = self._bundle.cuts, self._values(model.point), self._sizes.size
        used = self._is_kinked[cuts.function].nonzero()[0]
        function, slopes = cuts.function[used], cuts.slope[used]
        heights, of_f = self._lowered(model.point)[used], function == 0
        smooth = (~self._is_kinked[1 : 1 + self._signs.size]).nonzero()[0]
        unit = largest(abs(slopes[of_f]).sum(axis=1)) or 1.0

        A = np.zeros((smooth.size + used.size, n + 1))
        A[: smooth.size, :n], A[smooth.size :, :n] = model.A[smooth] * sizes, -slopes
        A[smooth.size :, n] = unit * of_f
        g = np.append(0.0 * sizes, unit) if of_f.any() else np.append(model.g * sizes, 0.0)
        c = np.append(c[smooth], values[0] * of_f - heights)
        rows = Linearization(g, c, A, int(np.count_nonzero(smooth < model.equalities)))
        curvature = np.asarray(state.hessian.for_step()) * np.outer(sizes, sizes)
        H = np.zeros((n + 1, n + 1))
        H[:n, :n] = curvature + self._weight * np.eye(n)

        # No step is longer than this, and the QP resolves only a share of its box.
        to_feasible = state.h * norm(sizes / state.scales.x)
        steepest = max(largest(abs(slopes[of_f]).ravel()), norm(model.g * sizes))
        radius = min(1.0, 2.0 * n**0.5 * steepest / self._weight + 100.0 * to_feasible + 1e-12)
        radius = min(radius, max(1e3 * state.radius, 100.0 * to_feasible))
        x = model.point.x
        bounds = (
            np.append((variables.lb - x) / sizes, -inf),
            np.append((variables.ub - x) / sizes, inf),
        )
        region = Region(np.append(np.full(n, radius), 2.0 * radius), bounds)
        weights = np.append(
            state.scales.groups[smooth], np.append(unit, state.scales.groups)[function]
        )
        inside = rows._replace(c=c - np.append(0.0 * smooth, self._margins[function]))
        found = exact_step(inside, H, region, weights, self._chain, 1e-6, None, None)
        found = found or relaxed_step(rows, H, region, Restoration(weights), self._chain, 1e-6)

        shares = np.zeros(cuts.value.size)
        shares[used] = found.multipliers[smooth.size :]
        self._bundle.note_use(shares)
        by_function = np.bincount(cuts.function, shares, values.size).astype(float)
        multipliers = self._by_row(model, by_function)
        multipliers[smooth] = found.multipliers[: smooth.size]
        step = Step(
            found.d[:n] * sizes,
            multipliers,
            found.bound_multipliers[:n] / sizes,
            found.relaxed,
            found.qp_rows,
        )
        state.radius, state.gain = max(norm(found.d[:n]), 1e-9), inf
        if not found.relaxed:
            wanted = _PRICE * model.largest_by_group(abs(multipliers))
            self._prices = np.maximum(wanted, 0.5 * (self._prices + wanted))
            priced = (self._prices > 0.0) & self._is_kinked[1:]
            priced[: model.equalities] = False
            share = _MARGIN * self._tolerance(state, step) / max(int(priced.sum()), 1)
            self._margins[1:] = np.where(
                priced, np.minimum(share / self._prices, 1e-6 * state.scales.groups), 0.0
            )
            state.gain = self._bound(
                rows, found, by_function[0] if of_f.any() else 1.0, slopes, curvature
            )
        self._predicted = self._modelled_gain(state, step.d, step.relaxed)
        return step

    def _bound(
        self, rows: Linearization, found: Step, total: float, slopes: Array, curvature: Array
    ) -> float:
        """By duality: the blend's error at the point, plus its slope over a distance."""
        if not total > _GOOD:
            return inf
        n = self._sizes.size
        slope = (rows.g - found.multipliers @ rows.A - found.bound_multipliers)[:n]
        error = abs(found.multipliers).dot(abs(rows.c)) + abs(dot(found.bound_multipliers, found.d))
        # Where all gradients are nearly parallel, a far longer move counts for as much.
        gradients = np.concatenate([rows.g[None, :n], rows.A[:, :n]])
        gradients /= np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300
        values, vectors = eigenpairs(curvature)
        roots = np.sqrt(np.maximum(values, 0.0) / (norm(rows.g) or 1.0))
        gradients = np.concatenate(
            [gradients, (vectors * np.minimum(roots, 1.0) * (roots > _SLIGHT)).T]
        )
        _, spreads, directions = np.linalg.svd(gradients, full_matrices=False)
        stretch = np.minimum(spreads[0] / spreads, _LONGEST_REACH)
        along = abs(directions.dot(slope))
        faint = _FAINT * max(norm(rows.g), largest(abs(slopes).ravel()))
        return (error + _REACH * norm(np.maximum(along - faint, 0.0) * stretch)) / total

    def _by_row(self, model: Model, by_function: Array) -> Array:
        """The cuts' multipliers, for the model's rows: in a semi-infinite group, its lowest."""
        multipliers, finite = np.zeros(model.c.size), self._signs.size
        multipliers[:finite] = self._signs * by_function[1 : 1 + finite]
        for group in by_function[1 + finite :].nonzero()[0] + finite:
            if (rows := np.flatnonzero(model.group == group)).size:
                multipliers[rows[model.c[rows].argmin()]] = by_function[1 + group]
        return multipliers

    def _judged(self, state: BundleState, step: Step) -> Trial:
        here = state.model.point
        point = self._problem.evaluate(self._problem.variables.clip(here.x + step.d))
        before, after = (
            self._merit(state, self._values(each), step.relaxed) for each in (here, point)
        )
        noise = 0.0 if step.relaxed else state.scales.objective_noise(here.f)
        ratio = (
            (before - after + noise) / (self._predicted + noise) if self._predicted > 0 else -inf
        )
        kind = (
            Kind.RESTORATION
            if step.relaxed
            else Kind.OBJECTIVE
            if point.f < here.f
            else Kind.VIOLATION
        )
        is_taken = ratio >= _SERIOUS and point.is_defined()
        return Trial(point, state.scales.violation(point), step, kind if is_taken else None, ratio)

    def _merit(self, state: State, values: Array, is_relaxed: bool) -> float:
        violations = np.maximum(values[1:], 0.0)
        if is_relaxed:
            return largest(violations / state.scales.groups)
        return float(values[0] + self._prices.dot(violations))

    def _modelled_gain(self, state: State, d: Array, is_relaxed: bool = False) -> float:
        model, cuts, finite = state.model, self._bundle.cuts, self._signs.size
        c = model.c[:finite] + model.A[:finite].dot(d)
        ahead = np.full(self._is_kinked.size, -inf)
        ahead[0] = model.point.f + dot(model.g, d)
        ahead[1 : 1 + finite] = np.where(np.arange(finite) < model.equalities, abs(c), -c)
        ahead[self._is_kinked] = -inf
        used = self._is_kinked[cuts.function]
        heights = self._lowered(model.point) + cuts.slope.dot(d / self._sizes)
        np.maximum.at(ahead, cuts.function[used], heights[used])
        ahead[0] += 0.5 * state.hessian.along(d)
        here = self._values(model.point)
        return self._merit(state, here, is_relaxed) - self._merit(state, ahead, is_relaxed)

    def _learn(self, state: BundleState, step: Step) -> Sample | None:
        """Sample where the step leads: for its cuts, for signs of kinks, and for the rest's H."""
        last, finite = self._sample.model, self._signs.size
        if (found := self._sampler.beside(state.model.point.x, step.d)) is None:
            return None
        sample = found.model
        s = sample.point.x - last.point.x
        before, after = (each.linear_change(s)[: 1 + finite] for each in (last, sample))
        changes = np.append(sample.point.f - last.point.f, sample.point.c - last.point.c)
        sizes = np.append(abs(last.g).dot(abs(s)), abs(last.A[:finite]).dot(abs(s)))
        errors = _SLOPE_ERROR * sizes + 8 * EPS * abs(np.append(last.point.f, last.point.c))
        kinks = shows_kink(changes, before, after, errors, norm(s / self._sizes))
        if (new := (kinks & ~self._is_kinked[: 1 + finite]).nonzero()[0]).size:
            self._is_kinked[new], state.hessian = True, self._no_curvature()
            state.kinks += (new - 1).tolist()
            for row in new[(new > 0) & (new <= last.equalities)] - 1:
                self._signs[row] = -1.0 if after[1 + row] > before[1 + row] else 1.0
            self._bundle.add(self._cuts(self._sample, new))
        else:
            weights = step.multipliers[:finite] * ~self._is_kinked[1 : 1 + finite]
            change = weights @ (last.A[:finite] - sample.A[:finite])
            if not step.relaxed:
                state.hessian.update(
                    s, change if self._is_kinked[0] else change + sample.g - last.g
                )
        self._bundle.add(self._cuts(found))
        self._lowered(sample.point)  # which learns of any lack of convexity
        return found

    def _cuts(self, found: Sample, functions: Indices | None = None) -> Cuts:
        sample = found.model
        signs = np.append(self._signs, np.ones(sample.c.size - self._signs.size))
        function = np.append(0, 1 + np.arange(self._prices.size)[sample.group])
        values = np.append(sample.point.f, -signs * sample.c)
        slopes = (
            np.concatenate([sample.g[None], -signs[:, None] * as_dense(sample.A)]) * self._sizes
        )
        places = np.broadcast_to(sample.point.x / self._sizes, slopes.shape)
        wanted = self._is_kinked[function] if functions is None else np.isin(function, functions)
        if self._bundle.cuts.value.size:  # the first has the whole skeleton, and the rest valleys
            wanted &= np.append(np.ones(1 + self._signs.size, bool), _valley_rows(sample))
        return Cuts(function, places, values, slopes, found.errors * abs(slopes).max(axis=1)).take(
            wanted
        )

    def _values(self, point: Point) -> Array:
        values = np.append(point.f, point.violations)
        kinked = self._is_kinked[1 : 1 + point.c.size].nonzero()[0]
        values[1 + kinked] = -self._signs[kinked] * point.c[kinked]
        return values

    def _lowered(self, point: Point) -> Array:
        values = self._values(point)
        errors = _SCAN_ERROR * (abs(values) + self._options.catol)
        errors[: 1 + point.c.size] = 0.0
        return self._bundle.lowered_at(point.x / self._sizes, values, errors)

    def _centred(self, sample: Model, point: Point) -> Model:
        """The sample's derivatives, with the values at the point beside it."""
        return replace(sample, point=point, c=self._problem.row_values(point, sample.rows))

    def _tolerance(self, state: State, step: Step) -> float:
        model, scales = state.model, state.scales
        return self._ftol * objective_unit(model.point, scales) + lagrangian_noise(
            model, step, scales
        )

    def _no_curvature(self) -> QuasiNewton:
        return QuasiNewton(np.diag(_FAINT * self._smooth.scales.f / self._sizes**2))


def _valley_rows(sample: Model) -> Mask:
    """Of the semi-infinite rows, among which a first model has the valleys first."""
    pairs = zip(sample.rows, sample.point.scans, strict=True)
    parts = [np.arange(rows.side.size) < len(scan.valleys) for rows, scan in pairs]
    return np.concatenate([np.zeros(0, bool), *parts])
