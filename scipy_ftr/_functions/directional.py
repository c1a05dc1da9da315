"""Finding a wrong entry of a large derivative in about log n differences, where columns need n."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import EPS, Array, Indices, Mask, generic_vector
from .._base.tolerances import FIRM
from .._inputs.bounds import Variables

_COARSER = 7.0  # a second step, whose difference from the first shows the error of both
_SETTLED = 0.1  # the relative gap up to which they agree
_SHARES = (1.0, 1e-3, 1e-6)  # of the first step


class Mismatch(NamedTuple):
    row: int
    column: int
    given: float
    differenced: float


class Claim(NamedTuple):
    """The claim that `product` is the derivative of `function`, whose error is `noise`."""

    function: Callable[[Array], Array]
    product: Callable[[Array], Array]
    step: float  # relative to the sizes of the variables
    noise: Array | float = 0.0
    precision: float = EPS  # relative to its terms


def find_mismatch(claim: Claim, variables: Variables, x: Array, sizes: Array) -> Mismatch | None:
    """Seek a wrong derivative, with shorter steps for as long as the differences depend on them."""
    for share in _SHARES:
        found = _mismatch(claim._replace(step=share * claim.step), variables, x, sizes)
        if found is None or found[1]:
            return found and found[0]
    return None


def _mismatch(
    claim: Claim, variables: Variables, x: Array, sizes: Array
) -> tuple[Mismatch, bool] | None:
    """A move of all variables shows the worst row. Halving the set that moves finds its column.

    It also says whether the two differences of that entry agree.
    """
    base = claim.function(x)
    move = variables.inward(x, _COARSER * claim.step * sizes * generic_vector(x.size, 6))
    terms = abs(base) + abs(claim.product(sizes * generic_vector(x.size, 7)))
    noise = max(1e3 * EPS, FIRM * claim.precision) * terms + claim.noise

    def compared(columns: Indices) -> tuple[Array, Array, Array, Mask]:
        """Return both changes, their gap over its uncertainty, and where that has settled."""
        part = np.where(np.isin(np.arange(x.size), columns), move, 0.0)
        fine, coarse = (
            (4.0 * claim.function(x + 0.5 * t * part) - claim.function(x + t * part) - 3.0 * base)
            / t
            for t in (1.0 / _COARSER, 1.0)
        )
        given = claim.product(part)
        doubt = 10 * abs(fine - coarse) + 1e-5 * abs(fine) + _COARSER * noise + 1e-300
        is_settled = abs(fine - coarse) <= _SETTLED * abs(fine) + _COARSER * noise
        return given, fine, np.nan_to_num(abs(given - fine) / doubt, posinf=0.0), is_settled

    columns = np.arange(x.size)
    given, fine, excess, is_settled = compared(columns)
    if not excess.max(initial=0.0) > 1.0:
        return None
    row = int(excess.argmax())
    while columns.size > 1:
        halves = [(half, *compared(half)) for half in np.array_split(columns, 2)]
        columns, given, fine, excess, is_settled = max(halves, key=lambda each: each[3][row])
    column = columns.item()
    if not excess[row] > 1.0:  # no one entry is to blame, so the doubt was too small
        return None
    found = Mismatch(row, column, given[row] / move[column], fine[row] / move[column])
    return found, bool(is_settled[row])
