"""The five instances in section 4 of the paper, with SciPy's sign: fun(x, w) >= 0."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander

from ._base.arrays import Array


class Instance(NamedTuple):
    name: str
    objective: Callable[[Array], Any]
    gradient: Callable[[Array], Any]
    constraint: dict[str, Any]
    x0: Array
    printed_iterations: int  # these two are from Table 1
    printed_f: float


def _for_all(interval: tuple[float, float], fun: Any, jac: Any) -> dict[str, Any]:
    return {"type": "ineq", "fun": fun, "jac": jac, "interval": interval}


def _first() -> Instance:
    weights = np.array([1.21, 1.0])
    above = _for_all(
        (0, 1),
        lambda x, w: np.exp(x.sum()) - w,
        lambda x, w: np.full((*np.shape(w), 2), np.exp(x.sum())),
    )
    return Instance(
        "1",
        lambda x: weights @ np.exp(x),
        lambda x: weights * np.exp(x),
        above,
        np.array([0.8, 0.9]),
        2,
        2.200132,
    )


def _second() -> Instance:
    def residuals(x: Array) -> Array:
        return x[0] + polyval(x[1], [[-13, -29], [-2, -14], [5, 1], [-1, 1]])

    def gradient(x: Array) -> Array:
        slopes = polyval(x[1], [[-2, -14], [10, 2], [-3, 3]])
        return 2 * np.array([residuals(x).sum(), residuals(x) @ slopes])

    below = _for_all(
        (0, 50),
        lambda x, w: np.exp(w) - x[0] ** 2 - 2 * x[1] * w**2 - np.exp(x.sum()),
        lambda x, w: -np.exp(x.sum()) - 2 * np.stack([x[0] + 0 * w, w**2], axis=-1),
    )
    return Instance(
        "2", lambda x: residuals(x) @ residuals(x), gradient, below, np.ones(2), 4, 97.159372
    )


def _third() -> Instance:
    def jacobian(x: Array, w: Array) -> Array:
        along_first = 4 * x[0] * w**2 * (1 - x[0] ** 2 * w**2) + w**2
        return np.stack([along_first, 2 * x[1] - 1 + 0 * w], axis=-1)

    below = _for_all(
        (0, 1), lambda x, w: x[0] * w**2 + x[1] ** 2 - x[1] - (1 - x[0] ** 2 * w**2) ** 2, jacobian
    )
    return Instance(
        "3",
        lambda x: x[0] ** 2 / 3 + x[0] / 2 + x[1] ** 2,
        lambda x: np.array([2 * x[0] / 3 + 0.5, 2 * x[1]]),
        below,
        np.full(2, -2.0),
        2,
        0.194599,
    )


def _fourth(n: int, printed_f: float) -> Instance:
    above = _for_all(
        (-1, 1), lambda x, w: polyval(w, x) - 1 / (1 + w**2), lambda x, w: polyvander(w, n - 1)
    )
    start = np.append(1.0, np.zeros(n - 1))
    return Instance(f"4, n = {n}", lambda x: np.exp(x).sum(), np.exp, above, start, 2, printed_f)


def instances() -> list[Instance]:
    return [_first(), _second(), _third(), _fourth(15, 16.22755), _fourth(20, 21.22514)]
