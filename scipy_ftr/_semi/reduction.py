"""A semi-infinite constraint's part of the model: its working set, differentiated."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Mask
from .._base.matrices import Matrix, is_sparse, like, scaled, stacked_rows
from .._functions.differences import Neighbourhood
from .constraint import SemiInfinite
from .rows import Rows
from .working_set import Bends, WorkingSet

_FLANK = 1e-6  # from a kink: far enough that a difference step does not carry the kink across
_FLANK_OF_CELL = 1e-4  # with a jac it can be so near that a fixed kink's gradient does not change


@dataclass(slots=True)
class ReducedModel:
    rows: Rows
    c: Array
    A: Matrix
    weighted_gradient: Array | None  # these two are as in `Model`
    reduction: Matrix | None
    has_moving_kink: bool
    has_moving_valley: bool = False


def reduced_model(
    working_set: WorkingSet, semi: SemiInfinite, x: Array, around: Neighbourhood
) -> ReducedModel:
    (side, t), multipliers = working_set.rows, working_set.multipliers
    if not side.size:
        nothing = np.zeros((0, around.x.size))
        return ReducedModel(working_set.rows, np.zeros(0), nothing, None, None, False)
    if (region := semi.index_set.region(x)) is not None:
        t = region.anchored(semi.piece[side], t)
    c, A = semi.linearize(x, side, t, around)
    mended = _follow_kinks(working_set, semi, x, around, c, A) if working_set.kinks else None
    if moving := mended is not None:
        A = mended

    kept: slice | Mask = slice(working_set.extras, None)
    bends, weighted_gradient, reduction, followed = working_set.bends, None, None, None
    if multipliers is not None:
        if followed := _follow_moving_valleys(working_set, multipliers, A, around.sizes):
            multipliers, bends, kept = followed
        weighted_gradient = multipliers @ A[: multipliers.size]
    if bends is not None:
        reduction = scaled(A[bends.offsets] - A[bends.valleys], bends.weights)
    if working_set.damping is not None and semi.is_linear and not is_sparse(A):
        skeleton, weights = working_set.damping
        sampled = semi.linear_rows(x, skeleton, around)
        damping = sampled * np.sqrt(weights / sampled.shape[1])[:, None, None]
        damping = np.linalg.qr(np.concatenate(damping[weights > 0.0]), "r")
        reduction = damping if reduction is None else np.concatenate([reduction, damping])
    if working_set.extras or followed:
        side, t, c, A = side[kept], t[:, kept], c[kept], A[kept]
    return ReducedModel(Rows(side, t), c, A, weighted_gradient, reduction, moving, bool(followed))


def _follow_moving_valleys(
    working_set: WorkingSet, multipliers: Array, A: Matrix, sizes: Array
) -> tuple[Array, Bends | None, Mask] | None:
    """Treat any valley that moves with x as one constraint: new weights, and the rows to keep.

    At a fixed w such a valley shows huge curvature, nearly all of which its movement cancels, and
    rows left on its flanks would let it advance only from one of them to the next. Its gradient
    gives it away, by changing far less at the valley than at the old w.
    """
    if working_set.continuations is None:
        return None
    rows, valleys, before = working_set.continuations
    before = like(A, before)
    at_peak, at_old_w = (abs(A[each] - before).dot(sizes) for each in (valleys, rows))
    moves = (at_peak < 0.3 * at_old_w) & (at_old_w > 1e-5 * abs(before).dot(sizes))
    if not moves.any():
        return None
    kept = np.arange(A.shape[0]) >= working_set.extras
    moves = np.isin(valleys, valleys[moves])  # also the rows that were active on its flanks
    rows, valleys = rows[moves], valleys[moves]
    side, skeleton = working_set.rows.side, slice(multipliers.size, None)
    kept[skeleton] = ~np.isin(side[skeleton], side[valleys])
    multipliers = multipliers + np.bincount(valleys, multipliers[rows], multipliers.size)
    multipliers[rows], kept[rows] = 0.0, False
    if (bends := working_set.bends) is not None:
        bends = bends._replace(weights=bends.weights * ~np.isin(bends.valleys, valleys))
    return multipliers, bends, kept


def _follow_kinks(
    working_set: WorkingSet,
    semi: SemiInfinite,
    x: Array,
    around: Neighbourhood,
    c: Array,
    A: Matrix,
) -> Matrix | None:
    """Return A with mended gradients for the kinks that move with x, if there are any.

    The depth of such a kink changes by the blend of its flanks in which the movement cancels.
    """
    kinks, cells = map(np.array, zip(*working_set.kinks, strict=True))
    side, t = working_set.rows.side[kinks], working_set.rows.t[:, kinks]
    flank = np.minimum(_FLANK, _FLANK_OF_CELL * cells) if semi.jac else _FLANK
    flanks = np.concatenate([t - flank, t + flank], axis=1).clip(0.0, 1.0)
    values, gradients = semi.linearize(x, np.tile(side, 2), flanks, around)
    left, right = np.split(values - np.tile(c[kinks], 2), 2)
    A_left, A_right = gradients[: kinks.size], gradients[kinks.size :]
    blend = scaled(A_left, right / (left + right)) + scaled(A_right, left / (left + right))
    differ = abs(A_left - A_right).dot(around.sizes) > 1e-2 * abs(blend).dot(around.sizes)
    if not (moving := (differ & (left > 0.0) & (right > 0.0)).nonzero()[0]).size:
        return None
    row = np.arange(A.shape[0])
    row[kinks[moving]] = row.size + moving
    return stacked_rows([A, blend])[row]
