"""Watch the user's code for what can tell the stand-in from an array without asking it.

`type(w)` cannot be intercepted, and compiled code can reject the stand-in or quietly treat it as
something else. So the way that the code takes is recorded, to be compared with its way on floats.
And np.asarray must be given a true array, which can hold stand-ins only as objects: from then on
the call is *loose*, and may use only what treats objects as it treats floats.
"""

import gc
import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .hazards import (
    PLAIN_CONSTANTS,
    SAME_FOR_OBJECTS,
    SAME_FOR_REALS,
    Hazard,
    read_hazards,
)
from .origins import Origin, Origins

UNWATCHED = "the use of w in another thread, or under another tracer; compute it in the call itself"
_LOOSE = (
    "after np.array or np.asarray of values that depend on w; use w as it is, join arrays with "
    "np.stack, and write a matrix as A + w * B"
)
_LIBRARIES = Origin.NUMPY, Origin.SCIPY
_NAMED = ("jax", "torch", "control")  # watched as the user's code is, but named in a refusal
_MOST_SEARCHED = 10_000  # objects, among which a stand-in is sought

Edge = tuple[CodeType, int, int]  # from one instruction to the next


class Knowledge:
    """What has been learnt about modules and bytecode, which serves from call to call."""

    def __init__(self, stand_in: type) -> None:
        self.stand_in, self.origin = stand_in, Origins().of
        self.hazards = cache(read_hazards)


class Watch:
    """It watches one call."""

    def __init__(self, knowledge: Knowledge) -> None:
        self.edges: set[Edge] = set()
        self.raised: set[tuple[CodeType, int, type]] = set()  # also those that were caught
        self.is_loose = False
        self.has_complex = False
        self._stand_in, self._origin = knowledge.stand_in, knowledge.origin
        self._read = knowledge.hazards
        self._root: FrameType | None = None
        self._pending: dict[FrameType, set[Hazard]] = {}
        self._offsets: dict[FrameType, int] = {}
        self._steps: dict[FrameType, int] = {}
        self._unserved: set[str] = set()
        self._objection: str | None = None

    def call(self, function: Callable[[], Any]) -> Any:
        """Make the call, and then give this thread's tracer back to whoever had it."""
        self._root, previous = sys._getframe(), sys.gettrace()
        self._root.f_trace_opcodes = True  # without which Python 3.12 reports none at all
        sys.settrace(self._on_call)
        try:
            return function()
        finally:
            if not self.is_watching():
                self._objection = UNWATCHED
            sys.settrace(previous)

    def is_watching(self) -> bool:
        return sys.gettrace() == self._on_call

    def objection(self) -> str | None:
        """Say what the call did that a formula may not have followed."""
        if self._objection:
            return self._objection
        names = sorted(self._unserved - (set() if self.has_complex else SAME_FOR_REALS))
        return f"{names[0]} {_LOOSE}" if names and self.is_loose else None

    def library_call(self, start: FrameType | None = None) -> str | None:
        """Name the library's function that the user's code is waiting for, here or at `start`."""
        entry = None
        for frame in self._stack(start):
            if self._origin(frame) in _LIBRARIES or _package(frame) in _NAMED:
                entry = frame
            elif self._is_users(frame):
                break
        return entry and _public_name(entry)

    def loosen(self) -> str | None:
        """Note that an array of objects is being given out; the objection to that, if any."""
        name = self.library_call()
        if name and not self._accepts_objects(name):
            return name
        if not self.is_loose:
            self.is_loose = True
            for frame in filter(self._is_users, self._stack()):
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
        if (origin := self._origin(frame)) is Origin.OWN:
            return None
        if origin in _LIBRARIES:
            if self.is_loose:
                self._check_arguments(frame)
            return None if origin is Origin.NUMPY else self._on_event
        if origin is Origin.STANDARD and frame.f_back and frame.f_back.f_trace is None:
            return None  # it serves this package or NumPy
        frame.f_trace_opcodes = origin is Origin.USER
        return self._on_event

    def _on_event(self, frame: FrameType, event: str, details: Any) -> Any:
        if event == "opcode":
            self.edges.add((frame.f_code, self._steps.get(frame, -1), frame.f_lasti))
            self._steps[frame] = frame.f_lasti
        elif event == "exception" and details[0] not in (StopIteration, GeneratorExit):
            self.raised.add((frame.f_code, frame.f_lineno, details[0]))
        elif event == "return":
            self._close(frame)
            self._offsets.pop(frame, None)  # which would keep its variables alive
            self._steps.pop(frame, None)
            if self.is_loose and self._is_users(frame) and _holds_objects(details):
                self._check_receiver(self.library_call(frame.f_back))
        elif event == "line" and self._is_users(frame):
            self._check_for_type(frame)
            if self.is_loose:
                self._check_constants(frame)
                self._expect(frame)
        return self._on_event

    def _check_for_type(self, frame: FrameType) -> None:
        """Refuse `type`, under any name, wherever a stand-in is within reach."""
        names = self._read(frame.f_code).names_by_line.get(frame.f_lineno, ())
        scopes = frame.f_locals, frame.f_globals, frame.f_builtins
        named = [scope[name] for name in names for scope in scopes if name in scope]
        if any(each is type for each in named) and self._reaches_stand_in(
            [*named, *frame.f_locals.values()]
        ):
            self._objection = "a test of the type of w; use isinstance or np.ndim"

    def _reaches_stand_in(self, objects: list[Any]) -> bool:
        seen: set[int] = set()
        while objects and len(seen) < _MOST_SEARCHED:
            if issubclass(type(each := objects.pop()), self._stand_in):
                return True
            if id(each) not in seen and not issubclass(
                type(each), type | ModuleType | FunctionType
            ):
                seen.add(id(each))
                objects += (
                    each.flat
                    if _holds_objects(each) and type(each) is np.ndarray
                    else gc.get_referents(each)
                )
        return bool(objects)

    def _is_users(self, frame: FrameType) -> bool:
        return self._origin(frame) in (Origin.USER, Origin.STANDARD)

    def _check_arguments(self, frame: FrameType) -> None:
        if frame.f_back is None or not self._is_users(frame.f_back):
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


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _public_name(frame: FrameType) -> str:
    """Return a name such as numpy.sum, for the function and for the method behind it."""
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
