"""The options: their defaults, and the checks on their values."""

import warnings
from collections.abc import Mapping
from math import inf
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from .._base.arrays import Array, real_array
from .._evaluator.evaluator import Evaluator
from .._step.qp import backend_chain, takes_sparse
from .semi_infinite import read_point_count

DEFAULT_FTOL = 1e-6

# Section 4 of the paper. It has gamma and beta the other way round from its Definition 4.
_PAPER_DEFAULTS: dict[str, Any] = {
    "ftol": 1e-4,
    "refine": False,
    "initial_tr_radius": 1.0,
    "gamma": 0.95,
    "beta": 0.05,
    "rho0": 0.75,
}


class Options(NamedTuple):
    """Every option, with its default. docs/reference.md explains them."""

    maxiter: int = 1000
    ftol: float = DEFAULT_FTOL
    catol: float = 1e-8
    warm_start: Any = None
    verify: str = "full"
    maxtime: float = inf
    maxfev: float = inf
    max_memory: float | None = None
    catch: tuple[type[Exception], ...] = ()
    batch_size: int | None = None
    eps: Array | None = None
    finite_diff: str = "2-point"
    finite_diff_rel_step: Array | None = None
    check_derivatives: bool = False
    workers: Any = None
    disp: bool = False
    iprint: int = 1
    keep_history: bool = False
    q: int | None = None
    refine: bool = True
    search_points: int | None = None
    certify: bool = False
    variant: str = "default"
    qp_solver: str | None = None
    sparse: bool | None = None
    barrier: bool | None = None
    initial_tr_radius: float = 10.0
    gamma: float = 1e-5
    beta: float = 0.99
    rho0: float = 0.01
    gamma0: float = 1.0
    gamma_w: float = 1.0

    def evaluator(self) -> Evaluator:
        return Evaluator(self.maxfev, self.maxtime, self.max_memory, self.workers, self.batch_size)


_NAMES = frozenset(Options._fields)
_FLAGS = ("check_derivatives", "keep_history", "refine", "certify", "sparse", "barrier")
_CHOICES = {
    "verify": ("full", "quick"),
    "variant": ("default", "paper"),
    "finite_diff": ("2-point", "3-point", "cs"),
}
_POSITIVE = ("catol", "initial_tr_radius", "gamma0", "gamma_w")
_FRACTIONS = ("gamma", "beta", "rho0")


def read_options(given: dict[str, Any], n: int) -> Options:
    """Check what the user passed. None stands for an option's default."""
    if unknown := [name for name in given if name not in _NAMES and name != "tol"]:
        warn_ignored(f"Unknown solver options: {', '.join(unknown)}")
    values = {
        name: _checked(name, value, n)
        for name, value in given.items()
        if value is not None and name not in unknown
    }
    if "tol" in values:
        values.setdefault("ftol", values.pop("tol"))

    is_paper, backend = values.get("variant") == "paper", values.get("qp_solver")
    only_dense = is_paper or (backend and not takes_sparse(backend_chain(backend)))
    if only_dense and values.setdefault("sparse", False):
        which = "variant='paper'" if is_paper else f"qp_solver={backend!r}"
        raise ValueError(f"{which} takes only dense matrices; leave out it or sparse=True.")
    if is_paper:
        if values.get("refine"):
            raise ValueError("variant='paper' keeps its grid fixed; leave out refine=True.")
        return Options(**(_PAPER_DEFAULTS | values))
    if ignored := [name for name in ("gamma0", "gamma_w") if name in values]:
        warn_ignored(f"Only variant='paper' uses {' and '.join(ignored)}.")
    return Options(**values)


def warn_ignored(message: str, category: type[Warning] = OptimizeWarning) -> None:
    """Warn from a function that `ftr` calls, at the line that called `minimize`."""
    warnings.warn(message, category, stacklevel=5)


def _checked(name: str, value: Any, n: int) -> Any:
    def require(holds: object, expected: str) -> None:
        if not holds:
            raise ValueError(f"The option {name} must be {expected}, not {value!r}.")

    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    is_number = isinstance(value, Real)
    if name in _CHOICES:
        require(isinstance(value, str) and value in _CHOICES[name], f"one of {_CHOICES[name]}")
    elif name in _FLAGS:
        require(value in (True, False), "True or False")
    elif name in _POSITIVE:
        require(is_number and 0 < value < inf, "a positive number")
    elif name in _FRACTIONS:
        require(is_number and 0 < value < 1, "a number between 0 and 1")
    elif name in ("ftol", "tol"):
        require(is_number and 0 <= value < inf, "a finite number >= 0")
    elif name in ("maxiter", "maxtime"):
        require(is_number and value >= 0, "a number >= 0")
        return int(min(value, 2**62)) if name == "maxiter" else value
    elif name in ("maxfev", "max_memory"):
        require(is_number and value >= 1, "a number >= 1")
        return value if value == inf else int(value)
    elif name == "warm_start":
        if not (isinstance(value, Mapping) and {"x", "multipliers", "semi_infinite"} <= set(value)):
            raise ValueError(
                f"The option warm_start must be a result of scipy_ftr or None, not {value!r:.60}."
            )
    elif name == "catch":
        kinds = tuple(value) if isinstance(value, tuple | list) else (value,)
        are_classes = all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds)
        require(are_classes, "an exception class, or a tuple of them")
        return kinds
    elif name == "batch_size":
        require(isinstance(value, Integral) and int(value) >= 2, "a whole number >= 2")
        return int(value)
    elif name == "iprint":
        require(is_number, "0, 1 or 2")
    elif name in ("q", "search_points"):
        return read_point_count(value, f"The option {name}")
    elif name in ("eps", "finite_diff_rel_step"):
        steps = abs(real_array(value, f"The option {name}").ravel())
        valid = steps.size in (1, n) and ((steps > 0) & (steps < inf)).all()
        require(valid, f"a positive step, or one for each of the {n} variables")
        return steps + np.zeros(n)
    elif name == "workers":
        is_count = isinstance(value, Integral) and (int(value) >= 1 or value == -1)
        require(is_count or callable(value), "a number of processes, -1 for all, or a map")
    elif name == "qp_solver":
        backend_chain(value)
    return value
