"""Standing in for SLSQP inside SciPy. Nothing else in the package touches SciPy's private names.

Most libraries write ``from scipy.optimize import minimize``, so replacing that name would miss
them. But `minimize` and `fmin_slsqp` both end in one function, which each looks up when called.
"""

import importlib
import inspect
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import scipy
from scipy.optimize import OptimizeResult, OptimizeWarning

from ._base.arrays import EPS
from ._ftr import ftr
from ._inputs.options import Options, read_options
from ._method.monitor import read_callback

_SOLVER = "_minimize_slsqp"
_PARAMETERS = ["func", "x0", "args", "jac", "bounds", "constraints"]
_CALLERS = {"scipy.optimize._minimize": "minimize", "scipy.optimize._slsqp_py": "fmin_slsqp"}
_RECORDED = ("status", "success", "message", "fun", "nit", "nfev")
_SLSQP_STEP = EPS**0.5


@contextmanager
def replace_slsqp(**options: Any) -> Iterator[list[OptimizeResult]]:
    """Make SciPy run `ftr` in place of SLSQP, for the length of a ``with`` block.

    It is for code that cannot be given a method: whatever calls `minimize` with "SLSQP", or with
    constraints and no method, `fmin_slsqp` or `shgo`. It can decorate a function too.

    Parameters
    ----------
    **options
        Options of `ftr`, for every solve in the block. They win over those that the calling code
        passes, and None restores the default of `ftr`. An inner block adds to the outer one's.

    Yields
    ------
    list
        A record for each solve in the block, as libraries hide their results. It has `status`,
        `success`, `message`, `fun`, `nit` and `nfev`.

    Raises
    ------
    RuntimeError
        If this version of SciPy reaches SLSQP in an unknown way. Nothing is changed then.

    Notes
    -----
    The replacement holds in every thread, until the last open block ends. A thread takes the
    options of its own innermost block, or else those of the newest one. Another process has the
    replacement only if it was forked inside the block.

    `minimize` still prepares the problem as it does for SLSQP. It turns constraint objects into
    dicts, and drops `hess` and `keep_feasible` with a warning.

    Examples
    --------
    SLSQP stops at the start of this problem, whose objective is in small units:

    >>> from scipy.optimize import fmin_slsqp
    >>> from scipy_ftr import replace_slsqp
    >>> with replace_slsqp():
    ...     fmin_slsqp(lambda x: 1e-9 * (x[0] - 2) ** 2, [0.0], iprint=0).round(4)
    array([2.])
    """
    block = _replacement.open(_checked(options))
    try:
        yield block.solves
    finally:
        _replacement.close(block)


@dataclass(frozen=True, eq=False)
class _Block:
    thread: threading.Thread
    options: dict[str, Any]
    solves: list[OptimizeResult] = field(default_factory=list)


class _Replacement:
    """The open blocks, oldest first. Those of different threads may end in any order."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._blocks: list[_Block] = []
        self._originals: dict[ModuleType, Any] = {}

    def open(self, options: dict[str, Any]) -> _Block:
        with self._lock:
            if not self._blocks:
                self._originals = _find_slsqp()
                for module in self._originals:
                    setattr(module, _SOLVER, _stand_in)
            outer = _innermost_of_this_thread(self._blocks)
            block = _Block(threading.current_thread(), (outer.options if outer else {}) | options)
            self._blocks.append(block)
        return block

    def close(self, block: _Block) -> None:
        with self._lock:
            self._blocks.remove(block)
            if not self._blocks:
                for module, original in self._originals.items():
                    setattr(module, _SOLVER, original)

    def options(self) -> dict[str, Any]:
        blocks = self._blocks.copy()  # not under the lock, which a forked child may find held
        if not blocks:  # another thread closed the last as this solve began
            return {}
        return (_innermost_of_this_thread(blocks) or blocks[-1]).options

    def record(self, result: OptimizeResult) -> None:
        """Add a solve to each block of this thread, or else to the newest one."""
        blocks, thread = self._blocks.copy(), threading.current_thread()
        for block in [block for block in blocks if block.thread is thread] or blocks[-1:]:
            block.solves.append(OptimizeResult({name: result[name] for name in _RECORDED}))


_replacement = _Replacement()


def _innermost_of_this_thread(blocks: list[_Block]) -> _Block | None:
    thread = threading.current_thread()
    return next((block for block in reversed(blocks) if block.thread is thread), None)


def _find_slsqp() -> dict[ModuleType, Any]:
    """Return the solver, in each module whose public function calls it."""
    found = {}
    for path, caller in _CALLERS.items():
        try:
            module = importlib.import_module(path)
            found[module] = solver = getattr(module, _SOLVER)
            names_used = inspect.unwrap(getattr(module, caller)).__code__.co_names
            parameters = list(inspect.signature(solver).parameters)
            is_known = _SOLVER in names_used and parameters[: len(_PARAMETERS)] == _PARAMETERS
        except (ImportError, AttributeError, TypeError, ValueError):
            is_known = False
        if not is_known:
            raise RuntimeError(
                f"replace_slsqp does not recognise how {caller} reaches SLSQP in SciPy "
                f"{scipy.__version__}, and has changed nothing. It knows SciPy 1.11 to 1.18: "
                "install one of those, or pass method=ftr where a method can be given."
            )
    return found


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """Check the options at the ``with``, since a library may swallow a later error."""
    known = {name: value for name, value in options.items() if name in (*Options._fields, "tol")}
    if unknown := [name for name in options if name not in known]:
        message = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(message, OptimizeWarning, stacklevel=4)
    read_options(
        known, max(np.size(known.get(name, 0)) for name in ("eps", "finite_diff_rel_step"))
    )
    if "tol" in known:  # under that name it would lose to the calling code's ftol
        known.setdefault("ftol", known.pop("tol"))
    return known


def _stand_in(
    func: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Run `ftr`, called as SciPy calls SLSQP."""
    ours = _replacement.options()
    # SLSQP ignores eps beside a string jac, and fmin_slsqp passes the default as if it were chosen.
    is_unchosen = isinstance(jac, str) or np.array_equal(options.get("eps", 0), _SLSQP_STEP)
    if is_unchosen or "finite_diff_rel_step" in ours:
        options.pop("eps", None)
    bounds = bounds if bounds is not None and len(bounds) else None
    call = {"jac": jac, "bounds": bounds, "constraints": constraints}
    call |= {"fun": func, "x0": np.ravel(x0), "args": tuple(args), "callback": _unwrapped(callback)}
    if (removal := _removal(func)) is None:
        result = ftr(**call, **options | ours)
    else:
        result = ftr(**_with_whole_x(call, removal), **options | ours)
        result.x, result.jac = result.x[~removal["i_fixed"]], result.jac[~removal["i_fixed"]]
    _replacement.record(result)
    return result


def _unwrapped(callback: Callable[..., Any] | None) -> Callable[..., Any] | None:
    """Newer SciPy wraps either form to take a result, and marks it. Older passes the user's own."""
    if callback is None or not hasattr(callback, "stop_iteration"):
        return callback
    return lambda intermediate_result: callback(intermediate_result)


def _removal(function: Any) -> Mapping[str, Any] | None:
    """Return what `minimize` keeps in the wrapper by which it hides the fixed variables."""
    if getattr(function, "__module__", None) not in _CALLERS:
        return None
    is_closure = inspect.isfunction(function)
    kept = inspect.getclosurevars(function).nonlocals if is_closure else vars(function)
    return kept if {"fun_in", "i_fixed", "x_fixed"} <= kept.keys() else None


def _with_whole_x(call: dict[str, Any], removal: Mapping[str, Any]) -> dict[str, Any]:
    """Undo that removal, so that sets, proofs and the history all see the user's own x."""
    fixed = removal["i_fixed"]

    def whole(part: Any) -> Any:
        values = np.empty(fixed.size)
        values[fixed], values[~fixed] = removal["x_fixed"], part
        return values

    def own(function: Any) -> Any:
        return (_removal(function) or {}).get("fun_in", function)

    lb, ub = np.array(call["bounds"], float).T
    changes = {
        "fun": own(call["fun"]),
        "jac": own(call["jac"]),
        "x0": whole(call["x0"]),
        "bounds": list(zip(whole(lb), whole(ub), strict=True)),
        "constraints": [
            each | {key: own(each[key]) for key in ("fun", "jac") if key in each}
            for each in call["constraints"]
        ],
    }
    if (report := read_callback(call["callback"])) is not None:  # which expects the shorter x
        changes["callback"] = lambda intermediate_result: report(
            OptimizeResult(intermediate_result, x=intermediate_result.x[~fixed])
        )
    return call | changes
