"""What a step, accepted or not, teaches the default about curvature."""

from dataclasses import replace

from .._base.arrays import Array
from .._base.kernels import dot, norm
from .._method.state import State
from .._problem.model import Model
from .._step.region import Step
from .curvature import Curvature

_UNBALANCED = 0.3  # of the gradient
_SHORT = 1e-3  # a step that may be due to a wrong Hessian, and so must be held against it


def learn_from_step(state: State, source: Curvature, model: Model, step: Step, d: Array) -> Model:
    """Update the Hessian to which the step's multipliers belong. Returns the next model."""
    last, scales = state.model, state.scales
    change = step.multipliers @ last.A - model.weighted_gradient_of(step.multipliers)
    if step.relaxed:
        state.secants.clear()
        if source.is_newton:  # it is of the last point, and its multipliers are stale
            state.hessian = source.guess(scales)
        elif state.hessian.is_guess and (model.g - last.g).dot(d) > 0.0:
            state.hessian.update(d, model.g - last.g)
        hessian = state.violation_hessian or source.guess(scales, of_violation=True)
        state.violation_hessian = source.updated(hessian, last, model, scales, step, change)
    else:
        change += model.g - last.g
        if source.can_start_afresh and _has_poor_multipliers(state, model, step):
            state.hessian = source.guess(scales)
        else:
            state.hessian = source.updated(state.hessian, last, model, scales, step, change)
        state.violation_hessian = None
        B = model.reduction
        state.secants.append((d, change if B is None else change + B.dot(d) @ B))

    if model.reduction is None or (curvature := dot(d, change)) >= 0.0:
        return model
    # H cannot hold negative curvature, but the term that it offsets can be lessened.
    bent = model.reduction.dot(d)
    if (left := 1.0 + curvature / bent.dot(bent)) < 0.5:
        state.valleys_may_move = True
    return replace(model, reduction=model.reduction * max(0.1, left) ** 0.5)


def _has_poor_multipliers(state: State, model: Model, step: Step) -> bool:
    """Whether they balance H d or the trust region as much as the gradient.

    A Hessian that is weighted with them would make the next ones larger still. That is no worry
    if they balance the gradient well at the `model` that the step has led to.
    """
    sizes, free = state.scales.x, step.bound_multipliers == 0.0

    def imbalance(at: Model) -> float:
        return norm(((at.g - step.multipliers @ at.A) * sizes)[free])

    limit = _UNBALANCED * norm(state.model.g * sizes)
    if not (imbalance(state.model) > limit and norm(step.d / sizes) > _SHORT):
        return False
    return bool(model.rows) or imbalance(model) > limit


def learn_from_rejection(state: State, step: Step, f: float, surprise: Array) -> None:
    """`surprise` is how far the rows came out from their linear model."""
    model, d = state.model, step.d
    curvature = 2.0 * (f - model.point.f - model.g.dot(d) - step.multipliers.dot(surprise))
    state.hessian.stiffen(float(curvature / state.hessian.along(d)))
