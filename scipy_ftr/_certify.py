"""A proof that a semi-infinite constraint holds for every w."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._base.arrays import Array, real_array
from ._evaluator.user import ReleasingStopIteration
from ._inputs.semi_infinite import SemiInfiniteConstraint, Spec, read_semi_infinite
from ._proof.certificate import Certificate  # pickles of the first release name it here

DEFAULT_BUDGET = 2_000_000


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
        A dict with the key ``"interval"`` means ``fun(x, w, *args) >= 0``. The interval may have
        infinite ends, be `Bands` or depend on `x`, and ``where`` may narrow it to a region.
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
        Its ``verdict`` is ``"proved"``, ``"violated"`` or ``"unknown"``. Its other fields, and the
        operations that ``fun`` may use, are in docs/certify.md.

    Raises
    ------
    ImportError
        If python-flint is not installed.

    Notes
    -----
    The proof is about the formula that ``fun`` applies to `w`, in exact arithmetic, at every
    real `w`. Whatever ``fun`` computes without `w`, from `x` or otherwise, enters as the
    floating-point number that it came to. ``fun`` must depend on its arguments alone. A
    violation must show both in floating point and, where there is a formula, in exact arithmetic.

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
    with ReleasingStopIteration():
        return certify_spec(spec, point, float(tol), int(budget))


def certify_spec(spec: Spec, x: Array, tol: float, budget: int = DEFAULT_BUDGET) -> Certificate:
    """Run `certify` on arguments that have been checked."""
    require_flint()
    from ._proof.verdict import decide

    return decide(spec, x, tol, budget)


def require_flint() -> None:
    try:
        from ._proof import verdict  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "certify needs python-flint. Install it with `pip install python-flint`, or with "
            '`pip install ".[certify]"` in a clone of scipy_ftr.'
        ) from error


def _is_finite_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
