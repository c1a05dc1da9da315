"""Naming the function, and the w, that a failure is due to."""

import numpy as np

from .._base.kernels import largest
from .model import Point
from .problem import Problem


def name_undefined(problem: Problem, point: Point) -> str:
    if not np.isfinite(point.f):
        return f"the objective is {point.f}"
    if not (defined := np.isfinite(point.c)).all():
        return f"{problem.finite.describe(int(defined.argmin()))} is NaN or infinite"
    for semi, scan in zip(problem.semis, point.scans, strict=True):
        if scan.undefined is None:
            continue
        place = semi.describe_point(scan.undefined)
        w = semi.domain.to_w(scan.undefined[:, None])
        far_out = any(
            t in (0, 1) and axis.open[int(t)]
            for axis, t in zip(semi.domain.axes, scan.undefined, strict=True)
        )
        if far_out and np.isfinite(semi.all_sides(problem.variables.expand(point.x), w)).all():
            return f"{place} keeps falling, with no limit at infinity"
        return f"{place} is NaN or infinite"
    return "a derivative is NaN or infinite"


def name_worst_violation(problem: Problem, point: Point) -> str:
    worst = largest(point.violations)
    group = int(point.violations.argmax()) - point.c.size
    if group < 0:
        place = problem.finite.describe(group + point.c.size)
    for semi, scan in zip(problem.semis, point.scans, strict=True):
        if 0 <= group < semi.side_count:
            lowest = min((v for v in scan.valleys if v.side == group), key=lambda v: v.value)
            place = semi.describe(group, np.array(lowest.t))
        group -= semi.side_count
    return f"The worst violation is {worst:.3g}, of {place}."
