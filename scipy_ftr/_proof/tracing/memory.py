"""The formula of each array entry, filed under the address of that entry in the model.

So a write shows in exactly those arrays in which NumPy would show it.
"""

import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..formula import Node
from .elementwise import Complex, as_complex

Model = NDArray[Any]
Items = NDArray[Any]  # of objects: a `Number` for each entry

_IMAGINARY_OFFSET = 8  # bytes into a complex128


class Memory:
    def __init__(self) -> None:
        self._cells: dict[int, Node] = {}
        self._models: dict[int, Model] = {}  # kept, so that no address is used twice
        self._handles: dict[int, weakref.ref[Any]] = {}
        self._loans: list[tuple[weakref.ref[Any], set[int]]] = []
        self._doubtful: set[int] = set()

    def read(self, model: Model) -> Items:
        cells, items = self._cells, np.empty(model.size, object)
        if model.dtype.kind == "c":
            items[:] = [Complex(cells[i], cells[i + _IMAGINARY_OFFSET]) for i in _addresses(model)]
        else:
            items[:] = [cells[i] for i in _addresses(model)]
        return items.reshape(model.shape)

    def write(self, model: Model, items: Items) -> None:
        self._models[id(model)] = model
        for address, item in zip(_addresses(model), items.flat, strict=True):
            if model.dtype.kind == "c":
                z = as_complex(item)
                self._cells[address], self._cells[address + _IMAGINARY_OFFSET] = z.real, z.imag
            else:
                self._cells[address] = item

    def handle(self, model: Model) -> Any:
        """Return the stand-in for this very array, if the function still holds one."""
        return self._handles[id(model)]() if id(model) in self._handles else None

    def attach(self, model: Model, handle: Any) -> None:
        self._handles[id(model)] = weakref.ref(handle)

    def lend(self, model: Model, copy: Model) -> None:
        """`copy` stands where NumPy would give `model` itself, so neither may change."""
        copy.flags.writeable = False
        self._loans.append((weakref.ref(copy), footprint(model)))

    def lock(self, model: Model) -> None:
        """Forbid writes as `lend` does, but for good."""
        self._loans.append((weakref.ref(model), footprint(model)))

    def doubt(self, model: Model) -> None:
        """With more values of w in one call, this view might have been a copy."""
        self._doubtful |= footprint(model)

    def obstacle_to_writing(self, model: Model) -> str | None:
        if not (self._loans or self._doubtful):
            return None
        cells = footprint(model)
        if any(copy() is not None and cells & lent for copy, lent in self._loans):
            return "a write to an array that np.asarray also gave out; write to a copy"
        shared = cells & self._doubtful
        if shared and any(shared & footprint(other) for other in self._held_besides(model)):
            return (
                "a write to memory that reshape or ravel shares for some lengths of w and not "
                "for others; write to a copy"
            )
        return None

    def _held_besides(self, model: Model) -> Iterable[Model]:
        held = (self._models[key] for key, handle in self._handles.items() if handle() is not None)
        return (other for other in held if other is not model)


def footprint(model: Model) -> set[int]:
    """Return the addresses of all its real numbers."""
    cells = set(_addresses(model))
    return cells | {i + _IMAGINARY_OFFSET for i in cells} if model.dtype.kind == "c" else cells


def _addresses(model: Model) -> list[int]:
    addresses = [model.__array_interface__["data"][0]]
    for length, stride in zip(model.shape, model.strides, strict=True):
        if length != 1:
            addresses = [start + i * stride for start in addresses for i in range(length)]
    return addresses
