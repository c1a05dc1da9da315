"""The probes of a problem. Value 0 is the objective, in group 0, and the rows follow it."""

import numpy as np

from .._base.arrays import Array
from .._base.tolerances import LONG_SUM_ROUNDING
from .._problem.model import Model, Point
from .._problem.problem import Problem
from .._problem.scales import Scales
from .._semi.working_set import first_working_set
from .probe import Probe, room_within

_ROOMS = (2e-2, 2e-4, 2e-6)  # in sizes: twice the probe of a length, which may be far shorter


class ModelProbe(Probe):
    """It samples the objective and a model's rows, in the coordinates of that model."""

    def __init__(self, problem: Problem, model: Model) -> None:
        self.problem, self.model, variables = problem, model, problem.variables
        values = np.concatenate([[model.point.f], model.c])
        super().__init__(self._values_at, model.point.x, values, (variables.lb, variables.ub))
        self._last = model.point.x, model.point

    def point_after(self, move: Array) -> Point:
        """Return the point that a move leads to, at which the functions were last called."""
        self.change(move)
        x = self.problem.variables.clip(self.x + move)
        is_last = np.array_equal(x, self._last[0])
        return self._last[1] if is_last else self.problem.evaluate(x, scan=False)

    def surprise(self, move: Array) -> Array:
        """Return the part of each change that the linear model did not predict."""
        return self.change(move) - self.model.linear_change(move)

    def inward(self, move: Array) -> Array:
        """Return a move like this one, along all of which the functions may be called."""
        return self.problem.inward(self.x, move)

    def room(self, moves: Array) -> Array:
        variables = self.problem.variables
        if variables.basis is None:
            return super().room(moves)
        own = self.model.point.full[variables.free]
        return room_within(variables.basis.matrix.dot(moves), own, *variables.own_bounds)

    def rounding(self, scales: Scales) -> Array:
        """Return a generous bound on the rounding error of each value."""
        x, model = scales.lengths.magnitudes(self.x), self.model
        terms = np.append(abs(model.g).dot(x), abs(model.A).dot(x))
        return LONG_SUM_ROUNDING * (abs(self.values) + terms)

    def _values_at(self, x: Array) -> Array:
        self._last = x, (point := self.problem.evaluate(x, scan=False))
        return np.concatenate([[point.f], self.problem.row_values(point, self.model.rows)])


def probe_in_users_variables(problem: Problem, model: Model, scales: Scales) -> Probe:
    """Return a probe that knows no basis, and samples each index set all over."""
    point, variables = model.point, problem.variables
    rows = [first_working_set(scan).rows for scan in point.scans]
    groups = problem.groups(point, rows)

    def values(x: Array) -> Array:
        there = problem.evaluate_at(x, variables.with_fixed(x), scan=False)
        return np.append(there.f, problem.row_values(there, rows))

    point = _with_room(problem, point, scales)
    here = np.append(point.f, problem.row_values(point, rows))
    noise = scales.noise.over_long_moves()
    x, groups = point.full[variables.free], np.append(0, groups + 1)
    return Probe(values, x, here, variables.own_bounds, noise[groups], groups)


def _with_room(problem: Problem, point: Point, scales: Scales) -> Point:
    """Step in from the edge of `keep_feasible`, but not so far that f is of another size there."""
    size = max(abs(point.f), abs(scales.first_f - point.f))
    for room in _ROOMS if problem.guard else ():
        assert problem.guard is not None
        if (inner := problem.guard.inside(point.x, room * scales.sizes(point.x))) is not point.x:
            there = problem.evaluate(inner, scan=False)
            if abs(there.f - point.f) <= size or room == _ROOMS[-1]:
                return there
    return point


class ObjectiveProbe(Probe):
    """It samples the objective alone, in the coordinates of a model."""

    def __init__(self, problem: Problem, model: Model) -> None:
        self._problem, self.model, variables = problem, model, problem.variables
        values = np.array([model.point.f])
        super().__init__(self._value_at, model.point.x, values, (variables.lb, variables.ub))

    def inward(self, move: Array) -> Array:
        return self._problem.variables.inward(self.x, move)

    def gradient_change(self, move: Array) -> Array:
        """Return the change in a gradient that is given, and is asked for after a finite value."""
        variables, objective = self._problem.variables, self._problem.objective
        if not np.isfinite(self.change(move)[0]):
            return np.nan * move
        objective.run_at(full := variables.expand(variables.clip(self.x + move)))
        given = objective.given_gradient(full)
        assert given is not None
        return variables.restrict(given) - self.model.g

    def _value_at(self, x: Array) -> Array:
        return np.array([self._problem.objective.value(self._problem.variables.expand(x))])
