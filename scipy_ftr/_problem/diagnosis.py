"""Naming the function, and the w, that a failure is due to."""

import numpy as np

from .._base.kernels import largest
from .model import Point
from .problem import Problem


def name_function(problem: Problem, group: int) -> str:
    """Name the constraint of a group, or the objective for -1."""
    if group < problem.finite.size:
        return "the objective" if group < 0 else problem.finite.describe(group)
    names = [semi.spec.name for semi in problem.semis for _ in range(semi.side_count)]
    return names[group - problem.finite.size]


def name_undefined(problem: Problem, point: Point) -> str:
    if not np.isfinite(point.f):
        return f"the objective is {point.f}"
    if not (defined := np.isfinite(point.c)).all():
        return f"{problem.finite.describe(int(defined.argmin()))} is NaN or infinite"
    x = point.full
    for semi, scan in zip(problem.semis, point.scans, strict=True):
        if scan.undefined is None:
            continue
        if ends := semi.index_set.undefined_ends(x):
            return f"the interval of {semi.spec.name} is {ends}"
        piece, t = scan.undefined.piece, scan.undefined.t
        if np.isnan(t[0]):
            return f"the index set of {semi.spec.name} is empty"
        place = semi.describe_point(x, piece, t)
        w = semi.index_set.to_w(x, np.array([piece]), t[:, None])
        axes = zip(semi.index_set.domains[piece].axes, t, strict=False)
        far_out = any(u in (0, 1) and axis.open[int(u)] for axis, u in axes)
        if far_out and np.isfinite(semi.all_sides(x, w)).all():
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
            place = semi.spec.name
            if valleys := [valley for valley in scan.valleys if valley.side == group]:
                t = np.array(min(valleys, key=lambda valley: valley.value).t)
                place = semi.describe(point.full, group, t)
        group -= semi.side_count
    return f"The worst violation is {worst:.3g}, of {place}."
