"""What a step, accepted or not, teaches the default about curvature."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.kernels import dot
from .._curvature.quasi_newton import QuasiNewton
from .._method.state import State
from .._problem.model import Model
from .._step.region import Step


def learn_from_step(state: State, model: Model, step: Step, d: Array) -> Model:
    """Update the Hessian to which the step's multipliers belong. Returns the next model."""
    last, hessian = state.model, state.hessian
    change = step.multipliers.dot(last.A) - model.weighted_gradient_of(step.multipliers)
    if step.relaxed:
        if hessian.is_guess and (model.g - last.g).dot(d) > 0.0:
            hessian.update(d, model.g - last.g)
        hessian = state.violation_hessian or QuasiNewton(np.diag(state.scales.x**-2.0))
    else:
        change += model.g - last.g
    state.violation_hessian = hessian if step.relaxed else None
    hessian.update(d, change)

    if model.reduction is None or (curvature := dot(d, change)) >= 0.0:
        return model
    # H cannot hold negative curvature, but the term that it offsets can be lessened.
    bent = model.reduction.dot(d)
    if (left := 1.0 + curvature / bent.dot(bent)) < 0.5:
        state.valleys_may_move = True
    return replace(model, reduction=model.reduction * max(0.1, left) ** 0.5)


def learn_from_rejection(state: State, step: Step, f: float, surprise: Array) -> None:
    """`surprise` is how far the rows came out from their linear model."""
    model, d = state.model, step.d
    curvature = 2.0 * (f - model.point.f - model.g.dot(d) - step.multipliers.dot(surprise))
    state.hessian.stiffen(float(curvature / state.hessian.along(d)))
