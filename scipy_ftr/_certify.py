"""A proof that a semi-infinite constraint holds for every w."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, real_array
from ._semi.spec import SemiInfiniteConstraint, Spec, read_semi_infinite

DEFAULT_BUDGET = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """What `certify` found. Fields that do not belong to the verdict are None.

    Attributes
    ----------
    verdict : {"proved", "violated", "unknown"}
    bound : float
        Proved: a rigorous upper bound on the violation at every `w`, between 0 and `tol`.
    w : float or ndarray of shape (p,)
        Violated: a point at or near a local maximum of the violation.
    violation : float
        Violated: the violation at `w`, from evaluating the function. It exceeds `tol`.
    reason : str
        Unknown: what stood in the way.
    undecided : ndarray of shape (r, 2) or (r, p, 2)
        Unknown: the intervals or boxes that are left. The constraint is proved outside them.
    """

    verdict: Literal["proved", "violated", "unknown"]
    bound: float | None = None
    w: float | Array | None = None
    violation: float | None = None
    reason: str | None = None
    undecided: Array | None = None

    def __repr__(self) -> str:
        shown = []
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if name == "undecided" and value is not None and len(value) > 3:
                shown.append(f"undecided=<{len(value)} pieces>")
            elif value is not None:
                plain = value.tolist() if isinstance(value, np.ndarray) else value
                shown.append(f"{name}={plain!r}")
        return f"Certificate({', '.join(shown)})"


def certify(
    constraint: Mapping[str, Any] | SemiInfiniteConstraint,
    x: ArrayLike,
    tol: float = 1e-8,
    *,
    budget: int = DEFAULT_BUDGET,
) -> Certificate:
    """Prove that a semi-infinite constraint holds at `x` for every `w`, or find where it fails.

    Parameters
    ----------
    constraint : dict or SemiInfiniteConstraint
        A dict with the key ``"interval"`` means ``fun(x, w, *args) >= 0``.
    x : array_like of shape (n,)
        The point to check.
    tol : float, optional
        The violation that is allowed, in the units of ``fun``.
    budget : int, optional
        The work that is allowed, counted in operations on Taylor series so that the result
        is repeatable. The default lasts roughly ten seconds.

    Returns
    -------
    Certificate
        Its ``verdict`` is ``"proved"``, ``"violated"`` or ``"unknown"``.

    Raises
    ------
    ImportError
        If python-flint is not installed.

    Notes
    -----
    The proof is about the formula that ``fun`` applies to `w`, in exact arithmetic, at every
    real `w`. Whatever ``fun`` computes without `w`, from `x` or otherwise, enters as the
    floating-point number that it came to. ``fun`` must depend on its arguments alone.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_ftr import certify
    >>> above = {"type": "ineq", "fun": lambda x, w: x[0] - np.sin(w), "interval": (0, 3)}
    >>> certify(above, [1.0]).verdict
    'proved'
    >>> round(certify(above, [0.999]).w, 4)
    1.5708
    """
    spec = read_semi_infinite(constraint, "constraint")
    point = np.atleast_1d(real_array(x, "x"))
    if point.ndim != 1 or not np.isfinite(point).all():
        raise ValueError(f"x must be a 1-D array of finite numbers, such as res.x, not {x!r}.")
    if not (_is_finite_number(tol) and tol >= 0):
        raise ValueError(f"tol must be a finite number >= 0, such as 1e-8, not {tol!r}.")
    if not (_is_finite_number(budget) and budget >= 1):
        raise ValueError(
            f"budget must be a finite count >= 1, such as {DEFAULT_BUDGET:_}, not {budget!r}."
        )
    return certify_spec(spec, point, float(tol), int(budget))


def certify_spec(spec: Spec, x: Array, tol: float, budget: int = DEFAULT_BUDGET) -> Certificate:
    """`certify` for arguments that have been checked."""
    require_flint()
    from ._proof.verdict import decide

    return decide(spec, x, tol, budget)


def require_flint() -> None:
    try:
        import flint  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "certify needs python-flint. Install it with `pip install python-flint`, or with "
            '`pip install ".[certify]"` in a clone of scipy_ftr.'
        ) from error


def _is_finite_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
