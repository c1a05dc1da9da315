"""Whose code a frame runs, by where its module was loaded from and never by its name."""

import os
import sys
from enum import Enum, auto
from types import FrameType

import numpy as np
import scipy

_OWN_ROOT = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))


class Origin(Enum):
    OWN = auto()
    NUMPY = auto()
    SCIPY = auto()
    STANDARD = auto()
    USER = auto()  # which includes every other library


_FOLDERS = {
    "numpy": (Origin.NUMPY, np.__path__[0]),
    "scipy": (Origin.SCIPY, scipy.__path__[0]),
    __name__.partition(".")[0]: (Origin.OWN, _OWN_ROOT),
}


class Origins:
    def __init__(self) -> None:
        self._known: dict[int, tuple[Origin, object]] = {}  # each is kept, so no id is used twice

    def of(self, frame: FrameType) -> Origin:
        if (known := self._known.get(id(frame.f_globals))) is None:
            known = self._known[id(frame.f_globals)] = _origin(frame), frame.f_globals
        return known[0]


def _origin(frame: FrameType) -> Origin:
    module = sys.modules.get(name := str(frame.f_globals.get("__name__")))
    if getattr(module, "__dict__", None) is not frame.f_globals:
        return Origin.USER
    package, file = name.partition(".")[0], str(frame.f_globals.get("__file__"))
    origin, folder = _FOLDERS.get(package, (Origin.USER, ""))
    if package in sys.stdlib_module_names:
        place = os.path.join(os.path.dirname(os.__file__), package)
        return Origin.STANDARD if file.startswith((f"{place}.py", place + os.sep)) else Origin.USER
    return origin if file.startswith(folder + os.sep) else Origin.USER
