"""A semi-infinite constraint's part of the model: a plan, carried out."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Mask
from .._functions.differences import Surroundings
from .constraint import SemiInfinite
from .rows import Rows
from .working_set import Plan

_FLANK = 1e-6  # from a kink: far enough that a difference step does not carry the kink across


@dataclass(slots=True)
class Part:
    rows: Rows
    c: Array
    A: Array
    pull: Array | None  # these two are as in `Model`
    bending: Array | None
    has_moving_kink: bool
    has_traveller: bool = False


def carry_out(plan: Plan, semi: SemiInfinite, x: Array, around: Surroundings) -> Part:
    (side, t), mix = plan.rows, plan.mix
    if not side.size:
        return Part(plan.rows, np.zeros(0), np.zeros((0, around.x.size)), None, None, False)
    c, A = semi.linearize(x, side, t, around)
    moving = bool(plan.kinks) and _follow_kinks(plan, semi, x, around, c, A)

    kept: slice | Mask = slice(plan.extras, None)
    pull = bending = followed = None
    if mix is not None:
        if plan.leads and (followed := _follow_travellers(plan, mix, A, around.sizes)):
            mix, kept = followed
        mixed = mix.dot(A[: mix.shape[1]])
        pull, bending = mixed[0], mixed[1:] if len(mixed) > 1 else None
    if not (plan.extras or followed):
        return Part(plan.rows, c, A, pull, bending, moving)
    return Part(
        Rows(side[kept], t[:, kept]), c[kept], A[kept], pull, bending, moving, bool(followed)
    )


def _follow_travellers(plan: Plan, mix: Array, A: Array, sizes: Array) -> tuple[Array, Mask] | None:
    """Treat any peak that travels with x as one constraint: a new mix, and the rows to keep.

    At a fixed w such a peak shows huge curvature, nearly all of which its movement cancels, and
    rows left on its flanks would let it advance only from one of them to the next. Its gradient
    gives it away, by changing far less at the peak than at the old w.
    """
    rows, valleys, multipliers, before = map(np.array, zip(*plan.leads, strict=True))
    at_peak, at_old_w = (abs(A[each] - before).dot(sizes) for each in (valleys, rows))
    travels = (at_peak < 0.3 * at_old_w) & (at_old_w > 1e-5 * abs(before).dot(sizes))
    if not travels.any():
        return None
    kept = np.arange(len(A)) >= plan.extras
    travels = np.isin(valleys, valleys[travels])  # also the rows that were active on its flanks
    side, skeleton = plan.rows.side, slice(mix.shape[1], None)
    kept[skeleton] = ~np.isin(side[skeleton], side[valleys[travels]])
    mix = mix.copy()
    for row, valley, multiplier in zip(
        rows[travels], valleys[travels], multipliers[travels], strict=True
    ):
        mix[1:][mix[1:, valley] != 0.0] = 0.0
        mix[0, row], kept[row] = 0.0, False
        mix[0, valley] += multiplier
    return mix, kept


def _follow_kinks(
    plan: Plan, semi: SemiInfinite, x: Array, around: Surroundings, c: Array, A: Array
) -> bool:
    """Mend the gradients in A of kinks that move with x, and say if there are any.

    The depth of such a kink changes by the blend of its flanks in which the movement cancels.
    """
    kinks = np.array(plan.kinks)
    side, t = plan.rows.side[kinks], plan.rows.t[:, kinks]
    flanks = np.concatenate([t - _FLANK, t + _FLANK], axis=1).clip(0.0, 1.0)
    values, gradients = semi.linearize(x, np.tile(side, 2), flanks, around)
    left, right = np.split(values - np.tile(c[kinks], 2), 2)
    A_left, A_right = np.split(gradients, 2)
    blend = (right[:, None] * A_left + left[:, None] * A_right) / (left + right)[:, None]
    differ = abs(A_left - A_right).dot(around.sizes) > 1e-2 * abs(blend).dot(around.sizes)
    moving = differ & (left > 0.0) & (right > 0.0)
    A[kinks[moving]] = blend[moving]
    return bool(moving.any())
