"""Two-sided limits, lb <= value <= ub, and the one-sided rows they stand for."""

from typing import Any

import numpy as np

from .._base.arrays import Array, real_array

# The limits that a dict stands for.
ZERO, INFINITY = np.zeros(1), np.full(1, np.inf)


def read_limits(lb: Any, ub: Any, name: str) -> tuple[Array, Array]:
    """Return both limits as 1-D arrays of one length."""
    lower = real_array(lb, f"lb of {name}").ravel()
    upper = real_array(ub, f"ub of {name}").ravel()
    if lower.size != upper.size and 1 not in (lower.size, upper.size):
        raise ValueError(
            f"{name} has {lower.size} entries in lb and {upper.size} in ub; give as many of each."
        )
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(
            f"{name} needs lb <= ub, but has lb={lb!r} and ub={ub!r}. "
            "Use lb=-np.inf or ub=np.inf for a side with no limit."
        )
    return lower + np.zeros(upper.size), upper + np.zeros(lower.size)


class Sides:
    """The rows ``sign * (value[output] - limit)`` that are >= 0 where the limits are met.

    They come in SLSQP's order: the `equalities`, which must be 0, then lower, then upper sides.
    """

    def __init__(self, lb: Array, ub: Array, outputs: int, name: str) -> None:
        if lb.size not in (1, outputs):
            raise ValueError(
                f"{name} returns {outputs} values but has {lb.size} limits; "
                "give one lb and ub for all, or one for each value."
            )
        if lb is ZERO and ub is INFINITY:
            self.equalities, self.output = 0, np.arange(outputs)
            self.limit, self.sign = np.zeros(outputs), np.ones(outputs)
            return
        lb, ub = lb + np.zeros(outputs), ub + np.zeros(outputs)
        equal = lb == ub
        lower = np.concatenate([equal.nonzero()[0], (~equal & (lb > -np.inf)).nonzero()[0]])
        upper = (~equal & (ub < np.inf)).nonzero()[0]
        self.equalities = int(np.count_nonzero(equal))
        self.output = np.concatenate([lower, upper])
        self.limit = np.concatenate([lb[lower], ub[upper]])
        self.sign = np.concatenate([np.ones(lower.size), -np.ones(upper.size)])
