"""What treats an array of objects otherwise than one of floats, and where code may do so."""

import dis
from dataclasses import dataclass, field
from itertools import takewhile
from types import CodeType
from typing import NamedTuple

import numpy as np

# The functions and methods that do with an array of objects what they do with one of numbers.
SAME_FOR_OBJECTS = frozenset(
    (
        *("shape", "ndim", "size", "T", "mT", "copy", "astype", "take", "repeat", "tile", "flip"),
        *("reshape", "ravel", "flatten", "transpose", "squeeze", "expand_dims", "moveaxis"),
        *("swapaxes", "broadcast_to", "broadcast_arrays", "atleast_1d", "atleast_2d", "isscalar"),
        *("concatenate", "stack", "vstack", "hstack", "column_stack", "append", "diag", "diagonal"),
        *("zeros_like", "ones_like", "empty_like", "full", "iterable", "item"),
        *("sum", "prod", "mean", "max", "min", "amax", "amin", "any", "all", "cumsum", "cumprod"),
        *("dot", "inner", "outer", "tensordot", "einsum", "trace", "kron"),
        *("where", "select", "clip", "sinc", "polyval", "vander"),
        *("poly1d.__call__", "vectorize.__call__"),
    )
)
_DIFFERENT_ATTRIBUTES = {name for name in dir(np.ndarray) if name[0] != "_"} - SAME_FOR_OBJECTS
_RETURN_OPERANDS = ("logical_and", "logical_or")  # of objects, as `and` and `or` do
_BY_NAME = ("getattr", "setattr", "attrgetter", "methodcaller")  # which hide the attribute
STORE = "an assignment to entries"
# An array of objects neither drops an imaginary part nor knows that it has one.
SAME_FOR_REALS = {
    *(STORE, ".real"),
    *("numpy.real", "numpy.linalg.norm", "numpy.full_like", "numpy.piecewise"),
}
# To float they copy an array of objects, where they might return an array of floats itself.
_CONVERSIONS = ("astype", "asarray", "asanyarray", "ascontiguousarray", "asfortranarray")
_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_STORES = ("STORE_SUBSCR", "STORE_SLICE")
# The ufuncs whose reduction of one object is right, though it starts from no identity.
_PLAIN_REDUCTIONS = ("add", "multiply", "maximum", "minimum")
# Constants that compute among objects as they would once converted to float64 or complex128.
PLAIN_CONSTANTS = {float, int, bool, complex, np.float64, np.int64, np.complex128}


class Hazard(NamedTuple):
    """An instruction that is harmless only if a stand-in carries it out."""

    offset: int
    name: str


@dataclass
class Hazards:
    """The hazards of one function, as its bytecode shows them."""

    by_line: dict[int | None, list[Hazard]] = field(default_factory=dict)
    calls: set[str] = field(default_factory=set)  # hazards that are fetched before their use
    conversion_lines: set[int | None] = field(default_factory=set)
    names_by_line: dict[int | None, set[str]] = field(default_factory=dict)  # that are loaded


def read_hazards(code: CodeType) -> Hazards:
    found = Hazards()
    lines = {i: line for start, end, line in code.co_lines() for i in range(start, end, 2)}
    instructions = list(dis.get_instructions(code))
    for i, instruction in enumerate(instructions):
        before = instructions[i - 1]
        line, name, hazard = lines.get(instruction.offset), instruction.argval, None
        if instruction.opname.startswith("LOAD_") and instruction.opname != "LOAD_CONST":
            loaded = name if isinstance(name, tuple) else (name,)
            if instruction.opname not in _LOADS or before.argval == "builtins":
                found.names_by_line.setdefault(line, set()).update(loaded)
        if instruction.opname in _STORES:
            hazard = STORE
        elif instruction.opname == "IS_OP" and before.opname != "LOAD_CONST":
            hazard = "the operator is"  # np.asarray(w) is w, for floats alone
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
        elif instruction.opname == "LOAD_GLOBAL" and name == "object":
            found.calls.add("the dtype object")
        if instruction.opname in (*_LOADS, "LOAD_GLOBAL") and name in _CONVERSIONS:
            found.conversion_lines.add(line)
        if hazard:
            found.by_line.setdefault(line, []).append(Hazard(instruction.offset, hazard))
    return found


def _has_two_comparisons(call: list[dis.Instruction]) -> bool:
    """Say whether the call that begins here is plainly ``f(a < b, c < d)``."""
    steps = list(takewhile(lambda name: "CALL" not in name, (each.opname for each in call)))
    return steps.count("COMPARE_OP") == 2 and steps[-1] == "COMPARE_OP"
