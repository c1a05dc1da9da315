"""The filter and the ratio test, by which a trial point is accepted or rejected."""

from math import isfinite

from .._base.kernels import dot
from .._base.tolerances import FIRM
from .._curvature.model import Hessian
from .._problem.model import Model, Point
from .._problem.scales import Scales
from .._semi.overshoot import overshoots
from .._step.region import Step
from .._step.restoration import weighted_violation
from .engine import Iterate, Kind, Trial

# A step must lower f, and not just h, if it promises this multiple of h squared. The value is that
# of Fletcher, Leyffer and Toint's switching condition.
_SWITCH = 1e-4
_RESTORED = 0.1  # the share of its promise that a restoration step must deliver, as is customary


def judge(
    iterate: Iterate, hessian: Hessian, point: Point, step: Step, promised: Step, rho0: float
) -> Trial:
    """Hold the point that `step` led to against the model's promise for `promised`.

    The two steps differ if the first is a correction of the second.
    """
    model, scales, h_now = iterate.model, iterate.scales, iterate.h
    trial = Trial(model, step, point, h := scales.violation(point))
    if not isfinite(point.f + h) or (h and any(map(overshoots, model.point.scans, point.scans))):
        return trial
    if promised.relaxed:
        before, promise = predicted_feasibility(model, scales, promised)
        trial.ratio = (before - h) / promise if promise > 0.0 else 0.0
        trial.kind = Kind.RESTORATION if trial.ratio >= _RESTORED else None
        return trial

    f, f_now = point.f, model.point.f
    level, here = f / scales.f, (h_now, f_now / scales.f)
    if not (iterate.filter.accepts(h, level) and iterate.filter.improves(h, level, here)):
        return trial
    promise = predicted_descent(model, hessian, promised)
    noise = scales.objective_noise(f_now)
    if promise <= _SWITCH * scales.f * h_now * h_now:
        # With no violation to remove, nothing excuses a rise far beyond what was predicted.
        if h_now or f - f_now <= FIRM * (abs(promise) + noise):
            trial.kind, trial.ratio = Kind.VIOLATION, 1.0 - h / h_now if h_now else 1.0
        return trial
    trial.ratio = (f_now - f + noise) / (promise + noise)
    trial.kind = Kind.OBJECTIVE if trial.ratio >= rho0 else None
    return trial


def predicted_descent(model: Model, hessian: Hessian, step: Step) -> float:
    return -dot(step.d, model.g) - 0.5 * hessian.along(step.d)


def predicted_feasibility(model: Model, scales: Scales, step: Step) -> tuple[float, float]:
    """Return the model's weighted violation, and how much the step takes off it."""
    weights = scales.groups[model.group]
    before = weighted_violation(model.c, model.equalities, weights)
    after = weighted_violation(model.c + model.A.dot(step.d), model.equalities, weights)
    return before, before - after
