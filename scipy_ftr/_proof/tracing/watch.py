"""Watch the user's code for what can tell the stand-in from an array without asking it.

There are three such things. `type(w)` cannot be intercepted. Compiled code can reject the
stand-in, and a fallback in an except clause would then be proved in place of the function. And
np.asarray must be given a true array, which can hold stand-ins only as objects: from then on the
call is *loose*, and may use only what treats objects as it treats floats.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, FrameType
from typing import Any

import numpy as np

from .hazards import (
    PLAIN_CONSTANTS,
    SAME_FOR_OBJECTS,
    SAME_FOR_REALS,
    Hazard,
    Hazards,
    read_hazards,
)

_LOOSE = (
    "after np.array or np.asarray of values that depend on w; use w as it is, join arrays with "
    "np.stack, and write a matrix as A + w * B"
)
_PACKAGE, _, _ = __name__.partition(".")
_OWN_FOLDERS = (__package__, __name__.rsplit(".", 2)[0])
_LIBRARIES = ("numpy", "scipy")
_OTHER_LIBRARIES = (
    "jax",
    "torch",
    "control",
)  # watched as the user's code is, but named in a refusal


class Watch:
    """Of one call. `codes` keeps what was read from the bytecode for the next."""

    def __init__(self, stand_in: type, codes: dict[CodeType, Any]) -> None:
        self.raised: set[tuple[CodeType, int, type]] = set()  # also those that were caught
        self.is_loose = False
        self.has_complex = False
        self._stand_in, self._codes = stand_in, codes
        self._root: FrameType | None = None
        self._pending: dict[FrameType, set[Hazard]] = {}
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
        names = sorted(self._unserved - (set() if self.has_complex else SAME_FOR_REALS))
        return f"{names[0]} {_LOOSE}" if names and self.is_loose else None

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

    def suspect(self, operation: str) -> None:
        """Note what is an objection only if the call is loose, now or later."""
        self._unserved.add(operation)

    def serve(self, frame: FrameType, name: str) -> None:
        """Note that a stand-in carries out the instruction at which `frame` stands."""
        if pending := self._pending.get(frame):
            pending.discard(Hazard(frame.f_lasti, name))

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
            self._offsets.pop(frame, None)  # which would keep its variables alive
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
                narrow = {kind for kind in kinds - PLAIN_CONSTANTS if issubclass(kind, np.generic)}
                self._unserved.update(f"a constant of type {kind.__name__}" for kind in narrow)
                is_converted = frame.f_lineno in self._read(frame.f_code).conversion_lines
                if is_converted and kinds <= PLAIN_CONSTANTS:  # stand-ins refuse it themselves
                    self._unserved.add("a further conversion")

    def _accepts_objects(self, name: str) -> bool:
        if name.startswith("numpy.polynomial."):
            return name.endswith(("__call__", "val", "val2d", "val3d", "vander", "vander2d"))
        if name in SAME_FOR_REALS:
            self._unserved.add(name)
            return True
        return name.removeprefix("numpy.") in SAME_FOR_OBJECTS

    def _expect(self, frame: FrameType) -> None:
        """Each hazard in the rest of the line counts until a stand-in has served it."""
        here = frame.f_lasti
        if here <= self._offsets.get(frame, -1):  # a loop, in which it may be served only once
            self._close(frame)
        self._offsets[frame] = here
        code = self._read(frame.f_code)
        ahead = code.by_line.get(frame.f_lineno, ())
        self._unserved |= code.calls
        self._pending.setdefault(frame, set()).update(h for h in ahead if h.offset >= here)
        self.has_complex |= any(type(each) is complex for each in frame.f_code.co_consts)

    def _close(self, frame: FrameType) -> None:
        self._unserved.update(hazard.name for hazard in self._pending.pop(frame, ()))

    def _read(self, code: CodeType) -> Hazards:
        if code not in self._codes:
            self._codes[code] = read_hazards(code)
        return self._codes[code]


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
