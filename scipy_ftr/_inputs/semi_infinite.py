"""The two ways to write a semi-infinite constraint, and the checked form that both become."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from .._base.arrays import Array
from .intervals import Bands, check_dimension, hull, read_fixed_pieces, read_pieces
from .limits import INFINITY, ZERO, read_limits
from .paired import split_pair

MAX_POINTS = 10_000_000
_KEYS = ("type", "fun", "interval", "jac", "args", "where", "q", "vectorized", "linear")

Interval = ArrayLike | Bands | Sequence[ArrayLike | Bands] | Callable[..., Any]
Vectorized = bool | Literal["grid"] | None


@dataclass(eq=False)
class SemiInfiniteConstraint:
    """The constraint ``lb <= fun(x, w) <= ub`` for every `w` in an index set.

    Parameters
    ----------
    fun : callable
        ``fun(x, w, *args)``. On an interval `w` has shape (m,), and on a box of p sides
        (p, m). It returns shape (m,), or (k, m) for k constraints. A function written for
        one `w` at a time works too.
    lb, ub : float or array_like of shape (k,)
        The limits, with ``lb < ub``. Use ``-np.inf`` or ``np.inf`` for no limit.
    interval : (a, b) or Bands, a sequence of those, or callable
        The range of `w`; a sequence is a box. An end may be infinite if `fun` has a limit
        there, and a side of a box with ``a == b`` is a fixed value. ``interval(x, *args)``
        returns a range that moves with `x`.
    jac : callable or True, optional
        ``jac(x, w, *args)``, the derivative in `x` at a fixed `w`, of shape (m, n) or
        (k, m, n). True means that `fun` returns (value, Jacobian). Differences are used
        without it.
    args : tuple, optional
        Further arguments of `fun`, `jac`, `where` and a callable `interval`.
    where : callable, optional
        ``where(x, w, *args)``, with the shapes of `fun`. The constraint applies only at the `w`
        of `interval` where every value of this is >= 0.
    q : int, optional
        The number of cells along each side of the grid that is scanned at every trial point.
    vectorized : bool or "grid", optional
        Whether `fun` and `jac` take many `w` at once, in no order. With "grid" they always get
        an even, increasing grid over the whole interval, as a simulator needs. By default this
        is found out by comparing array calls with single calls.
    linear : bool, optional
        Declares that `fun` is linear (affine) in `x`, so that its Jacobian can be reused.

    Examples
    --------
    A quadratic that stays within 0.02 of ``exp`` on [0, 1]:

    >>> import numpy as np
    >>> from scipy_ftr import SemiInfiniteConstraint, ftr
    >>> band = SemiInfiniteConstraint(
    ...     lambda x, w: np.polyval(x, w) - np.exp(w), -0.02, 0.02, (0, 1))
    >>> ftr(lambda x: x[0], np.zeros(3), constraints=band).x.round(2)
    array([0.71, 1.01, 0.98])
    """

    __module__ = "scipy_ftr"  # so that no pickle names a private path

    fun: Callable[..., Any]
    lb: ArrayLike
    ub: ArrayLike
    interval: Interval
    jac: Callable[..., Any] | bool | None = None
    _: KW_ONLY
    args: tuple[Any, ...] = ()
    where: Callable[..., Any] | None = None
    q: int | None = None
    vectorized: Vectorized = None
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
    pieces: Array  # (count, p, 2): the boxes of which the interval is the union
    is_box: bool  # whether w has a leading axis of length p
    moving: Callable[..., Any] | None  # an interval that depends on x; the two above need `at`
    where: Callable[..., Any] | None
    q: int | None
    vectorized: Vectorized
    linear: bool
    is_goal: bool = False  # its function is what the user minimises
    errors: Mapping[str, Any] = field(default_factory=np.geterr)  # NumPy's, as the caller has them

    @property
    def box(self) -> Array:
        """The least box that holds all the pieces has shape (p, 2)."""
        return hull(self.pieces)

    def at(self, x: Array) -> "Spec":
        """Fix the interval as it is at x. Its ends may be NaN, and a reversed piece is empty."""
        if self.moving is None:
            return self
        with np.errstate(**self.errors):
            interval = self.moving(x.copy(), *self.args)
        what = f"What the interval of {self.name} returns"
        pieces, is_box = read_pieces(interval, what)
        check_dimension(pieces.shape[1], what)
        return replace(self, pieces=pieces, is_box=is_box, moving=None)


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
        _warn_of_unknown_keys(constraint, name)
    else:
        given = vars(constraint)
        lb, ub = read_limits(given["lb"], given["ub"], name)
        if (lb == ub).any():
            raise ValueError(f"{name} has lb == ub; an equality at every w needs a band, lb < ub.")

    fun, jac, args = read_callables(given, name, varying=2)
    interval, where = given["interval"], given.get("where")
    if callable(interval):
        pieces, is_box, moving = np.empty((0, 0, 2)), False, interval
    else:
        (pieces, is_box), moving = read_fixed_pieces(interval, f"The interval of {name}"), None
    if not (where is None or callable(where)):
        raise TypeError(
            f"where of {name} must be a function where(x, w) that is >= 0 in the region, "
            f"not {where!r:.60}."
        )
    vectorized, linear = given.get("vectorized"), given.get("linear", False)
    if vectorized not in (None, True, False, "grid"):
        raise ValueError(
            f"vectorized of {name} must be True, False, 'grid' or None, not {vectorized!r}."
        )
    if linear not in (True, False):
        raise ValueError(f"linear of {name} must be True or False, not {linear!r}.")
    q = read_point_count(given.get("q"), f"q of {name}")
    return Spec(name, fun, jac, args, lb, ub, pieces, is_box, moving, where, q, vectorized, linear)


def _warn_of_unknown_keys(constraint: Mapping[str, Any], name: str) -> None:
    if unknown := [key for key in constraint if key not in _KEYS]:
        advice = f"A semi-infinite dict has the keys {', '.join(_KEYS)}."
        if "lb" in unknown or "ub" in unknown:
            advice = "For limits, use SemiInfiniteConstraint(fun, lb, ub, interval)."
        message = f"ftr ignores the keys {unknown} of {name}. {advice}"
        warnings.warn(message, OptimizeWarning, stacklevel=6)  # the line that called minimize


def read_callables(
    given: Mapping[str, Any], name: str, varying: int = 1
) -> tuple[Callable[..., Any], Callable[..., Any] | None, tuple[Any, ...]]:
    """Return the ``fun``, ``jac`` and ``args`` of a constraint dict.

    `varying` is as in `split_pair`.
    """
    fun, jac, args = given.get("fun"), given.get("jac"), given.get("args", ())
    if not callable(fun):
        raise ValueError(f"{name} needs a callable 'fun', not {fun!r}.")
    if isinstance(jac, bool):
        fun, jac = split_pair(fun, f"the fun of {name}", varying) if jac else (fun, None)
    if not (jac is None or callable(jac)):
        raise TypeError(
            f"jac of {name} must be callable, True, or None for differences, not {jac!r}."
        )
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
