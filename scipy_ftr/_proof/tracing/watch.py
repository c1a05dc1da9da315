"""Watch the user's code for what can tell the stand-in from an array without asking it.

There are three such things. `type(w)` cannot be intercepted. Compiled code can reject the
stand-in, and a fallback in an except clause would then be proved in place of the function. And
np.asarray must be given a true array, which can hold stand-ins only as objects: from then on the
call is *loose*, and may use only what treats objects as it treats floats.
"""

import dis
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import takewhile
from types import CodeType, FrameType
from typing import Any, NamedTuple

import numpy as np

# The functions and methods that do with an array of objects what they do with one of numbers.
_SAME_FOR_OBJECTS = frozenset(
    (
        *("shape", "ndim", "size", "T", "mT", "copy", "astype", "take", "repeat", "tile", "flip"),
        *("reshape", "ravel", "flatten", "transpose", "squeeze", "expand_dims", "moveaxis"),
        *("swapaxes", "broadcast_to", "broadcast_arrays", "atleast_1d", "atleast_2d", "isscalar"),
        *("concatenate", "stack", "vstack", "hstack", "column_stack", "append", "diag", "diagonal"),
        *("zeros_like", "ones_like", "full_like", "empty_like", "full", "iterable", "item"),
        *("sum", "prod", "mean", "max", "min", "amax", "amin", "any", "all", "cumsum", "cumprod"),
        *("dot", "inner", "outer", "tensordot", "einsum", "trace", "kron", "conj", "conjugate"),
        *("where", "select", "piecewise", "clip", "sinc", "polyval", "vander", "norm"),
        *("poly1d.__call__", "vectorize.__call__"),
    )
)
_DIFFERENT_ATTRIBUTES = {name for name in dir(np.ndarray) if name[0] != "_"} - _SAME_FOR_OBJECTS
_RETURN_OPERANDS = ("logical_and", "logical_or")  # of objects, as `and` and `or` do
_BY_NAME = ("getattr", "setattr", "attrgetter", "methodcaller")  # which hide the attribute
STORE = "an assignment to entries"
_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_STORES = ("STORE_SUBSCR", "STORE_SLICE")
# The ufuncs whose reduction of one object is right, though it starts from no identity.
_PLAIN_REDUCTIONS = ("add", "multiply", "maximum", "minimum")
# Constants that compute among objects as they would once converted to float64 or complex128.
_PLAIN_CONSTANTS = {float, int, bool, complex, np.float64, np.int64, np.complex128}
_LOOSE = (
    "after np.array or np.asarray of values that depend on w; use w as it is, join arrays with "
    "np.stack, and write a matrix as A + w * B"
)
_PACKAGE, _, _ = __name__.partition(".")
_OWN_FOLDERS = (__package__, __name__.rsplit(".", 2)[0])
_LIBRARIES = ("numpy", "scipy")
_OTHER_LIBRARIES = ("control",)  # watched as the user's code is, but named in a refusal


class _Hazard(NamedTuple):
    """An instruction that is harmless only if a stand-in carries it out."""

    offset: int
    name: str


@dataclass
class _Code:
    hazards: dict[int | None, list[_Hazard]] = field(default_factory=dict)  # by line
    calls: set[str] = field(default_factory=set)  # hazards that are fetched before their use
    type_lines: set[int | None] = field(default_factory=set)


class Watch:
    """Of one call. `codes` keeps what was read from the bytecode for the next."""

    def __init__(self, stand_in: type, codes: dict[CodeType, Any]) -> None:
        self.raised: set[tuple[CodeType, int, type]] = set()  # also those that were caught
        self.is_loose = False
        self.has_complex = False
        self._stand_in, self._codes = stand_in, codes
        self._root: FrameType | None = None
        self._pending: dict[FrameType, set[_Hazard]] = {}
        self._offsets: dict[FrameType, int] = {}
        self._unserved: set[str] = set()
        self._objection: str | None = None

    @contextmanager
    def watching(self, root: FrameType) -> Iterator[None]:
        """Over all that `root` calls."""
        self._root, previous = root, sys.gettrace()
        sys.settrace(self._on_call)
        try:
            yield
        finally:
            sys.settrace(previous)

    def objection(self) -> str | None:
        """What the call did that a formula may not have followed."""
        if self._objection:
            return self._objection
        # An array of objects neither drops an imaginary part nor knows that it has one.
        harmless = set() if self.has_complex else {STORE, "norm", ".real", "numpy.real"}
        names = sorted(self._unserved - harmless)
        return f"{names[0]} {_LOOSE}" if names else None

    def library_call(self, start: FrameType | None = None) -> str | None:
        """The function of a library that the user's code is waiting for, here or at `start`."""
        entry = None
        for frame in self._stack(start):
            if _package(frame) in _LIBRARIES + _OTHER_LIBRARIES:
                entry = frame
            elif _is_users(frame):
                break
        return entry and _public_name(entry)

    def loosen(self) -> str | None:
        """Note that an array of objects is being given out; the objection to that, if any."""
        if sys.gettrace() != self._on_call:
            return f"another thread or a debugger {_LOOSE}"
        name = self.library_call()
        if name and not self._accepts_objects(name):
            return name
        if not self.is_loose:
            self.is_loose = True
            for frame in filter(_is_users, self._stack()):
                self._expect(frame)
        return None

    def serve(self, frame: FrameType, name: str) -> None:
        """Note that a stand-in carries out the instruction at which `frame` stands."""
        if pending := self._pending.get(frame):
            pending.discard(_Hazard(frame.f_lasti, name))

    def _stack(self, start: FrameType | None = None) -> Iterator[FrameType]:
        frame: FrameType | None = start or sys._getframe(1)
        while frame is not None and frame is not self._root:
            yield frame
            frame = frame.f_back

    def _on_call(self, frame: FrameType, event: str, details: Any) -> Any:
        if frame.f_globals.get("__package__") in _OWN_FOLDERS:  # by far the commonest
            return None
        package = _package(frame)
        if package in _LIBRARIES and self.is_loose:
            self._check_arguments(frame)
        is_standard = package in sys.stdlib_module_names or package.startswith("namedtuple_")
        serves_us = is_standard and frame.f_back is not None and frame.f_back.f_trace is None
        return None if serves_us or package in ("numpy", _PACKAGE) else self._on_event

    def _on_event(self, frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception" and details[0] not in (StopIteration, GeneratorExit):
            self.raised.add((frame.f_code, frame.f_lineno, details[0]))
        elif event == "return":
            self._close(frame)
            if self.is_loose and _is_users(frame) and _holds_objects(details):
                self._check_receiver(self.library_call(frame.f_back))
        elif event == "line" and _is_users(frame):
            self._check_for_type(frame)
            if self.is_loose:
                self._check_constants(frame)
                self._expect(frame)
        return self._on_event

    def _check_for_type(self, frame: FrameType) -> None:
        if "type" not in frame.f_code.co_names:
            return
        is_at_hand = any(issubclass(type(each), self._stand_in) for each in frame.f_locals.values())
        if is_at_hand and frame.f_lineno in self._read(frame.f_code).type_lines:
            self._objection = "a test of the type of w; use isinstance or np.ndim"

    def _check_arguments(self, frame: FrameType) -> None:
        if frame.f_back is None or not _is_users(frame.f_back):
            return
        if frame.f_code.co_name.endswith("_dispatcher"):  # the function itself comes next
            return
        if any(map(_holds_objects, frame.f_locals.values())):
            self._check_receiver(_public_name(frame))

    def _check_receiver(self, name: str | None) -> None:
        if name and not self._accepts_objects(name):
            self._unserved.add(name)

    def _check_constants(self, frame: FrameType) -> None:
        """An array of objects keeps a constant as it is, where NumPy would convert it."""
        for value in frame.f_locals.values():
            if type(value) is np.ndarray and value.dtype == object:
                kinds = set(map(type, value.flat))
                self.has_complex |= not kinds.isdisjoint((complex, np.complex128))
                narrow = {kind for kind in kinds - _PLAIN_CONSTANTS if issubclass(kind, np.generic)}
                self._unserved.update(f"a constant of type {kind.__name__}" for kind in narrow)

    def _accepts_objects(self, name: str) -> bool:
        if name.startswith("numpy.polynomial."):
            return name.endswith(("__call__", "val", "val2d", "val3d", "vander", "vander2d"))
        if name == "numpy.linalg.norm":
            self._unserved.add("norm")
            return True
        return name.removeprefix("numpy.") in _SAME_FOR_OBJECTS

    def _expect(self, frame: FrameType) -> None:
        """Each hazard in the rest of the line counts until a stand-in has served it."""
        here = frame.f_lasti
        if here <= self._offsets.get(frame, -1):  # a loop, in which it may be served only once
            self._close(frame)
        self._offsets[frame] = here
        code = self._read(frame.f_code)
        ahead = code.hazards.get(frame.f_lineno, ())
        self._unserved |= code.calls
        self._pending.setdefault(frame, set()).update(h for h in ahead if h.offset >= here)
        self.has_complex |= any(type(each) is complex for each in frame.f_code.co_consts)

    def _close(self, frame: FrameType) -> None:
        self._unserved.update(hazard.name for hazard in self._pending.pop(frame, ()))

    def _read(self, code: CodeType) -> _Code:
        if code not in self._codes:
            self._codes[code] = _read(code)
        return self._codes[code]


def _read(code: CodeType) -> _Code:
    found = _Code()
    lines = {i: line for start, end, line in code.co_lines() for i in range(start, end, 2)}
    instructions = list(dis.get_instructions(code))
    for i, instruction in enumerate(instructions):
        before = instructions[i - 1]
        line, name, hazard = lines.get(instruction.offset), instruction.argval, None
        if instruction.opname in _STORES:
            hazard = STORE
        elif instruction.opname.endswith("_ATTR") and before.argval == "self":
            continue
        elif instruction.opname in (*_LOADS, "LOAD_GLOBAL") and name in _BY_NAME:
            found.calls.add(name)
        elif instruction.opname == "STORE_ATTR" and hasattr(np.ndarray, name):
            hazard = f"an assignment to .{name}"
        elif instruction.opname in (*_LOADS, "LOAD_GLOBAL") and name in _RETURN_OPERANDS:
            if not _has_two_comparisons(instructions[i:]):
                found.calls.add(f"numpy.{name} in place of & and |")
        elif instruction.opname in _LOADS and name in ("reduce", "accumulate", "reduceat", "at"):
            if name == "at" or before.argval not in (*_PLAIN_REDUCTIONS, "functools"):
                found.calls.add(f".{name}")
        elif instruction.opname in _LOADS:
            is_function = before.argval in ("np", "numpy")  # whose arguments are checked instead
            hazard = f".{name}" if name in _DIFFERENT_ATTRIBUTES and not is_function else None
        elif instruction.opname == "LOAD_GLOBAL" and name == "type":
            found.type_lines.add(line)
        if hazard:
            found.hazards.setdefault(line, []).append(_Hazard(instruction.offset, hazard))
    return found


def _has_two_comparisons(call: list[dis.Instruction]) -> bool:
    """Whether the call that begins here is plainly ``f(a < b, c < d)``."""
    steps = list(takewhile(lambda name: "CALL" not in name, (each.opname for each in call)))
    return steps.count("COMPARE_OP") == 2 and steps[-1] == "COMPARE_OP"


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _is_users(frame: FrameType) -> bool:
    return _package(frame) not in (*_LIBRARIES, _PACKAGE)


def _public_name(frame: FrameType) -> str:
    """Such as numpy.sum, for the function and for the method behind it."""
    package, *folders = frame.f_globals["__name__"].split(".")
    is_flat = package == "numpy" and folders[:1] not in (["linalg"], ["polynomial"], ["ma"])
    name = frame.f_code.co_name
    if name.startswith("__") and "self" in frame.f_locals:
        name = f"{type(frame.f_locals['self']).__name__}.{name}"
    else:
        name = name.removeprefix("_")
    return ".".join([package, *([] if is_flat else folders[:1]), name])


def _holds_objects(value: Any) -> bool:
    if type(value) in (list, tuple):
        return any(map(_holds_objects, value))
    return type(value) is np.ndarray and value.dtype == object
