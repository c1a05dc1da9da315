"""Constraints that Python's late binding has made into copies of one another."""

from collections.abc import Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

_SETTINGS = ("type", "args", "interval", "where", "lb", "ub")


def late_bound(constraints: list[Any]) -> list[int]:
    """Return the places of separate functions that share their code and every variable in it.

    Made in a loop, they all see the last value of its variable, and so give identical rows.
    """
    groups: dict[object, list[int]] = {}
    for place, constraint in enumerate(constraints):
        fun = _setting(constraint, "fun")
        if isinstance(fun, FunctionType) and _reads_variables(fun):
            cells = tuple(map(id, fun.__closure__ or ()))
            groups.setdefault((fun.__code__, id(fun.__globals__), cells), []).append(place)
    for first, *others in groups.values():
        if copies := [i for i in others if _is_copy(constraints[first], constraints[i])]:
            return [first, *copies]
    return []


def _is_copy(one: Any, other: Any) -> bool:
    f, g = _setting(one, "fun"), _setting(other, "fun")
    pairs = [(_setting(one, name), _setting(other, name)) for name in _SETTINGS]
    pairs += [(f.__defaults__, g.__defaults__), (f.__kwdefaults__, g.__kwdefaults__)]
    return f is not g and all(_is_same(*pair) for pair in pairs)


def _is_same(a: Any, b: Any) -> bool:
    if isinstance(a, tuple | list) and isinstance(b, tuple | list):
        return len(a) == len(b) and all(map(_is_same, a, b))
    return a is b or (np.isscalar(a) and np.isscalar(b) and bool(a == b))


def _reads_variables(fun: FunctionType) -> bool:
    values = [fun.__globals__[name] for name in fun.__code__.co_names if name in fun.__globals__]
    is_data = (not (callable(value) or isinstance(value, ModuleType)) for value in values)
    return bool(fun.__closure__) or any(is_data)


def _setting(constraint: Any, name: str) -> Any:
    is_dict = isinstance(constraint, Mapping)
    return constraint.get(name) if is_dict else getattr(constraint, name, None)
