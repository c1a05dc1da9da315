"""The two ways to write a semi-infinite constraint, and the checked form that both become."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from math import isinf, isnan
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, real_array
from .limits import INFINITY, ZERO, read_limits

MAX_DIMENSION = 10
MAX_POINTS = 10_000_000


@dataclass(eq=False)
class SemiInfiniteConstraint:
    """The constraint ``lb <= fun(x, w) <= ub`` for every `w` in an interval or a box.

    Parameters
    ----------
    fun : callable
        ``fun(x, w, *args)``. On an interval `w` has shape (m,), and on a box of p sides
        (p, m). It returns shape (m,), or (k, m) for k constraints. A function written for
        one `w` at a time works too.
    lb, ub : float or array_like of shape (k,)
        The limits, with ``lb < ub``. Use ``-np.inf`` or ``np.inf`` for no limit.
    interval : (a, b) or sequence of (a, b)
        The range of `w`. An end may be infinite if `fun` has a limit there, and a side of
        a box with ``a == b`` is a fixed value.
    jac : callable, optional
        ``jac(x, w, *args)``, the derivative in `x`, of shape (m, n) or (k, m, n).
        Differences are used without it.
    args : tuple, optional
        Further arguments of `fun` and `jac`.
    q : int, optional
        The number of cells along each side of the grid that is scanned at every trial point.
    vectorized : bool, optional
        Whether `fun` and `jac` take many `w` at once. By default that is found out by
        comparing one array call with single calls.
    linear : bool, optional
        Declares that `fun` is linear (affine) in `x`, so that its Jacobian can be reused.

    Examples
    --------
    A quadratic that stays within 0.02 of ``exp`` on [0, 1]:

    >>> import numpy as np
    >>> from scipy_ftr import SemiInfiniteConstraint
    >>> band = SemiInfiniteConstraint(
    ...     lambda x, w: np.polyval(x, w) - np.exp(w), -0.02, 0.02, (0, 1))
    """

    __module__ = "scipy_ftr"  # so that no pickle names a private path

    fun: Callable[..., Any]
    lb: ArrayLike
    ub: ArrayLike
    interval: ArrayLike
    jac: Callable[..., Any] | None = None
    _: KW_ONLY
    args: tuple[Any, ...] = ()
    q: int | None = None
    vectorized: bool | None = None
    linear: bool = False

    def __post_init__(self) -> None:
        read_semi_infinite(self, "SemiInfiniteConstraint")


@dataclass(frozen=True)
class Spec:
    """A semi-infinite constraint whose fields have been checked."""

    name: str
    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...]
    lb: Array  # one entry, or one for each value of fun; so has ub
    ub: Array
    box: Array  # (p, 2)
    is_box: bool  # whether w has a leading axis of length p
    q: int | None
    vectorized: bool | None
    linear: bool
    errors: Mapping[str, Any] = field(default_factory=np.geterr)  # NumPy's, as the caller has them


def is_semi_infinite(constraint: object) -> bool:
    if isinstance(constraint, Mapping):
        return "interval" in constraint
    return isinstance(constraint, SemiInfiniteConstraint)


def read_semi_infinite(constraint: Any, name: str) -> Spec:
    """Check a dict with an ``interval`` or a `SemiInfiniteConstraint`."""
    if not is_semi_infinite(constraint):
        raise TypeError(
            f"{name} must be a SemiInfiniteConstraint or a dict with the key 'interval'."
        )
    if isinstance(constraint, Mapping):
        if str(constraint.get("type")).lower() != "ineq":
            raise ValueError(
                f"{name} has an interval, so its type must be 'ineq', not "
                f"{constraint.get('type')!r}. For an equality at every w, allow a narrow band "
                "with SemiInfiniteConstraint(fun, -tol, tol, interval)."
            )
        given, lb, ub = constraint, ZERO, INFINITY
    else:
        given = vars(constraint)
        lb, ub = read_limits(given["lb"], given["ub"], name)
        if (lb == ub).any():
            raise ValueError(f"{name} has lb == ub; an equality at every w needs a band, lb < ub.")

    fun, jac, args = read_callables(given, name)
    box, is_box = _read_interval(given["interval"], name)
    vectorized, linear = given.get("vectorized"), given.get("linear", False)
    if vectorized not in (None, True, False):
        raise ValueError(f"vectorized of {name} must be True, False or None, not {vectorized!r}.")
    if linear not in (True, False):
        raise ValueError(f"linear of {name} must be True or False, not {linear!r}.")
    q = read_point_count(given.get("q"), f"q of {name}")
    return Spec(name, fun, jac, args, lb, ub, box, is_box, q, vectorized, linear)


def read_callables(
    given: Mapping[str, Any], name: str
) -> tuple[Callable[..., Any], Callable[..., Any] | None, tuple[Any, ...]]:
    """The ``fun``, ``jac`` and ``args`` of a constraint dict."""
    fun, jac, args = given.get("fun"), given.get("jac"), given.get("args", ())
    if not callable(fun):
        raise ValueError(f"{name} needs a callable 'fun', not {fun!r}.")
    if not (jac is None or callable(jac)):
        raise TypeError(f"jac of {name} must be callable, or None for differences, not {jac!r}.")
    if not np.iterable(args):
        raise TypeError(f"args of {name} must be a tuple; write ({args!r},).")
    return fun, jac, tuple(args)


def read_point_count(value: Any, what: str) -> int | None:
    if value is None:
        return None
    whole = isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
    if not (whole and 1 <= value <= MAX_POINTS):
        raise ValueError(f"{what} must be a whole number from 1 to {MAX_POINTS:,}, not {value!r}.")
    return int(value)


def _read_interval(interval: Any, name: str) -> tuple[Array, bool]:
    what = f"The interval of {name}"
    ends = real_array(interval, what)
    if ends.ndim not in (1, 2) or ends.shape[-1] != 2 or not ends.size:
        raise ValueError(f"{what} must be (a, b) or a list of such pairs, not {interval!r}.")
    box = ends.reshape(-1, 2)
    pairs = box.tolist()
    if any(isnan(a) or isnan(b) for a, b in pairs):
        raise ValueError(f"{what} contains NaN; give two numbers a < b.")
    if any(a > b for a, b in pairs):
        raise ValueError(f"{what} is reversed: {interval!r}. Write each pair as (a, b), a < b.")
    if any(isinf(a) and a == b for a, b in pairs):
        raise ValueError(f"{what} has both ends at the same infinity; make one of them finite.")
    sides = sum(a < b for a, b in pairs)
    if ends.ndim == 1 and not sides:
        raise ValueError(
            f"{what} is empty: {interval!r} has no width. For one w use an ordinary constraint."
        )
    if sides > MAX_DIMENSION:
        raise ValueError(
            f"{what} has {sides} dimensions, and sampling is hopeless past the limit of "
            f"{MAX_DIMENSION}. Fix some sides with (a, a)."
        )
    return box, ends.ndim == 2
