"""The result of `certify`."""

from copy import deepcopy
from dataclasses import dataclass, fields
from types import SimpleNamespace
from typing import Literal

import numpy as np

from .._base.arrays import Array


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
        Violated: the violation at `w`, from evaluating the function. It exceeds `tol`, and ball
        arithmetic has confirmed that wherever the function has a formula.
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

    def __reduce__(self) -> tuple[type, tuple[()], dict[str, object]]:
        return SimpleNamespace, (), dict(vars(self))  # so that no pickle names a private path

    def __copy__(self) -> "Certificate":
        return self

    def __deepcopy__(self, memo: object) -> "Certificate":
        return Certificate(**deepcopy(vars(self)))
