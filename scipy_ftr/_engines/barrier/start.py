"""Where a barrier method starts: a point inside the bounds, its units and its multipliers."""

import numpy as np

from ..._base.arrays import Array
from ..._base.matrices import Quadratic, diagonal_matrix
from ..._problem.model import Model
from ..._problem.problem import Problem
from ..._problem.scales import Scales
from .interior import PUSH, Interior, Units

_OUTGROWN = 30.0  # units, which are then made ten times as long


def model_inside(problem: Problem, model: Model, scales: Scales) -> Model | None:
    """Return the model at a point that is clear of the bounds, if it has one."""
    lb, ub, x = problem.variables.lb, problem.variables.ub, model.point.x
    room = PUSH * np.minimum(scales.x, ub - lb)
    if np.array_equal(inner := np.minimum(np.maximum(x, lb + room), ub - room), x):
        return model
    point = problem.evaluate(inner)
    return problem.first_model(point, scales.sizes(inner)) if point.is_defined() else None


def first_units(model: Model, scales: Scales) -> Units:
    """Variables of like size share a unit, so that a shift does not favour some of them."""
    x = 10.0 ** np.floor(np.log10(scales.x))
    rows = abs(model.A).dot(x) + abs(model.c)
    f = float(abs(model.g).dot(x)) or scales.f
    return Units(f, x, np.where(rows > 0.0, rows, 1.0))


def grown_units(units: Units, x: Array) -> Units:
    """Let a unit follow a variable that has outgrown it, whose steps would else be damped."""
    return units._replace(x=np.where(abs(x) > _OUTGROWN * units.x, 10.0 * units.x, units.x))


def estimate_multipliers(interior: Interior, model: Model) -> None:
    """Give the equalities the multipliers that balance the gradient best."""
    n, e, none = model.g.size, model.equalities, diagonal_matrix(np.zeros(model.g.size))
    interior.of_equalities = np.zeros(e)
    interior.system.forget_shift()
    if not interior.factorize(Quadratic(none), model, stiffness=1.0):
        return
    left = model.g - interior.multipliers @ model.A - interior.on_variables(interior.duals)
    interior.of_equalities = interior.system.solve(np.append(left, 0.0 * model.c))[n : n + e]
