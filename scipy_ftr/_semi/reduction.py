"""A semi-infinite constraint's part of the model: its working set, differentiated."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Mask
from .._functions.differences import Neighbourhood
from .constraint import SemiInfinite
from .rows import Rows
from .working_set import WorkingSet

_FLANK = 1e-6  # from a kink: far enough that a difference step does not carry the kink across


@dataclass(slots=True)
class ReducedModel:
    rows: Rows
    c: Array
    A: Array
    weighted_gradient: Array | None  # these two are as in `Model`
    reduction: Array | None
    has_moving_kink: bool
    has_moving_valley: bool = False


def reduced_model(
    working_set: WorkingSet, semi: SemiInfinite, x: Array, around: Neighbourhood
) -> ReducedModel:
    (side, t), weights = working_set.rows, working_set.weights
    if not side.size:
        nothing = np.zeros((0, around.x.size))
        return ReducedModel(working_set.rows, np.zeros(0), nothing, None, None, False)
    if semi.index_set.where is not None:  # from afar, the way onto a face is not smooth in x
        placed = semi.index_set.place(x, semi.piece[side], t)
        t = np.where(np.isnan(placed), t, placed)
    c, A = semi.linearize(x, side, t, around)
    moving = bool(working_set.kinks) and _follow_kinks(working_set, semi, x, around, c, A)

    kept: slice | Mask = slice(working_set.extras, None)
    weighted_gradient = reduction = followed = None
    if weights is not None:
        if working_set.continuations and (
            followed := _follow_moving_valleys(working_set, weights, A, around.sizes)
        ):
            weights, kept = followed
        combined = weights.dot(A[: weights.shape[1]])
        weighted_gradient, reduction = combined[0], combined[1:] if len(combined) > 1 else None
    if not (working_set.extras or followed):
        return ReducedModel(Rows(side, t), c, A, weighted_gradient, reduction, moving)
    return ReducedModel(
        Rows(side[kept], t[:, kept]),
        c[kept],
        A[kept],
        weighted_gradient,
        reduction,
        moving,
        bool(followed),
    )


def _follow_moving_valleys(
    working_set: WorkingSet, weights: Array, A: Array, sizes: Array
) -> tuple[Array, Mask] | None:
    """Treat any valley that moves with x as one constraint: new weights, and the rows to keep.

    At a fixed w such a valley shows huge curvature, nearly all of which its movement cancels, and
    rows left on its flanks would let it advance only from one of them to the next. Its gradient
    gives it away, by changing far less at the valley than at the old w.
    """
    rows, valleys, multipliers, before = map(np.array, zip(*working_set.continuations, strict=True))
    at_peak, at_old_w = (abs(A[each] - before).dot(sizes) for each in (valleys, rows))
    moves = (at_peak < 0.3 * at_old_w) & (at_old_w > 1e-5 * abs(before).dot(sizes))
    if not moves.any():
        return None
    kept = np.arange(len(A)) >= working_set.extras
    moves = np.isin(valleys, valleys[moves])  # also the rows that were active on its flanks
    side, skeleton = working_set.rows.side, slice(weights.shape[1], None)
    kept[skeleton] = ~np.isin(side[skeleton], side[valleys[moves]])
    weights = weights.copy()
    for row, valley, multiplier in zip(
        rows[moves], valleys[moves], multipliers[moves], strict=True
    ):
        weights[1:][weights[1:, valley] != 0.0] = 0.0
        weights[0, row], kept[row] = 0.0, False
        weights[0, valley] += multiplier
    return weights, kept


def _follow_kinks(
    working_set: WorkingSet, semi: SemiInfinite, x: Array, around: Neighbourhood, c: Array, A: Array
) -> bool:
    """Mend the gradients in A of kinks that move with x, and say if there are any.

    The depth of such a kink changes by the blend of its flanks in which the movement cancels.
    """
    kinks = np.array(working_set.kinks)
    side, t = working_set.rows.side[kinks], working_set.rows.t[:, kinks]
    flanks = np.concatenate([t - _FLANK, t + _FLANK], axis=1).clip(0.0, 1.0)
    values, gradients = semi.linearize(x, np.tile(side, 2), flanks, around)
    left, right = np.split(values - np.tile(c[kinks], 2), 2)
    A_left, A_right = np.split(gradients, 2)
    blend = (right[:, None] * A_left + left[:, None] * A_right) / (left + right)[:, None]
    differ = abs(A_left - A_right).dot(around.sizes) > 1e-2 * abs(blend).dot(around.sizes)
    moving = differ & (left > 0.0) & (right > 0.0)
    A[kinks[moving]] = blend[moving]
    return bool(moving.any())
