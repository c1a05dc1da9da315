"""A direction without curvature, which gains its slope times the distance that it can go."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._base.arrays import EPS
from ..._base.kernels import dot, smallest
from ..._method.optimality import objective_unit
from .lagrangian import FIRM, Lagrangian, Line

_RESPONSIVE = 1e-3  # a row's change, relative to its slope, that vouches for a direction's scale
_LEVEL_REACH = 1e3  # errors: a fit that is moved further from its best gets worse
_IDLE = 1e-12  # a slope, relative to that of the objective
_STEEP = 1e2  # times its size: more slope than this may be due to sizes that are too long
_FAR_BEND = 0.5  # of the change in slope over a size: what higher terms may add to the slope


class Reach(NamedTuple):
    distance: float  # in sizes
    is_vouched: bool  # by a row or a bound, which shows that a size is a long move


class FarLook(NamedTuple):
    slope: float  # the least that it can be
    is_idle: bool  # it has too little for any unit or basis to hide


def reach_of(lagrangian: Lagrangian, line: Line) -> Reach:
    """To the first row or bound downhill, but at least one size, as it could slide along that."""
    model, scales, variables = lagrangian.model, lagrangian.scales, lagrangian.problem.variables
    sign = -1.0 if dot(lagrangian.gradient, line.direction) > 0.0 else 1.0
    downhill = sign * line.direction * lagrangian.sizes
    gaps = np.where(downhill > 0.0, variables.ub, variables.lb) - model.point.x
    to_bound = smallest(gaps[downhill != 0.0] / downhill[downhill != 0.0])
    rates = sign * line.end.changes / line.length
    responds = abs(rates) > _RESPONSIVE * scales.groups[model.group]
    blocks = responds & (rates < 0.0)
    distance = min(to_bound, smallest(model.c[blocks] / -rates[blocks]))

    least = 1.0
    if not model.point.goal.is_users:
        least = min(1.0, _LEVEL_REACH * objective_unit(model.point, scales) / lagrangian.force)
    is_vouched = bool(responds.any()) or to_bound < 1.0 / _RESPONSIVE
    return Reach(max(least, distance) if is_vouched and distance < inf else least, is_vouched)


def far_look(lagrangian: Lagrangian, line: Line) -> FarLook:
    """Over a whole size, where the values show a slope that the error of differences hides."""
    if (far := lagrangian.line(line.direction)) is None:
        return FarLook(0.0, is_idle=False)
    point = lagrangian.model.point
    size = max(abs(point.f), objective_unit(point, lagrangian.scales))
    slope = abs(dot(lagrangian.gradient, far.direction) + far.slope_error)
    rounding = FIRM * EPS * abs(far.end.point.f) / far.length
    doubt = _FAR_BEND * abs(far.curvature) * far.length + FIRM * lagrangian.noise / far.length
    return FarLook(
        slope - doubt if slope > doubt else 0.0,
        is_idle=slope + rounding < _IDLE * min(lagrangian.force, _STEEP * size),
    )
