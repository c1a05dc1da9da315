"""What the rules share in reading their arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..elementwise import as_complex, nonzero
from ..memory import Items
from ..run import Run
from ..stand_in import Value, each, is_stand_in, kind_of, lift, wrap

Rule = Callable[..., Any]


def items_as(value: Value, model: Any) -> Items:
    return each(as_complex, value.items) if kind_of(model) == "c" else value.items


def truths(value: Value) -> Items:
    return value.items if value.kind == "b" else each(nonzero, value.items)


def as_array(run: Run, value: Any) -> Any:
    """Return a stand-in that is an array, for reading only."""
    items, model = lift(run, value)
    return wrap(run, items, np.array(model, np.result_type(model, np.float64)))


def as_stand_in(run: Run, value: Any) -> Any:
    """Wrap a value, so that NumPy hands the next operation to the rules even on lists."""
    if is_stand_in(value):
        return value
    items, model = lift(run, value)
    return wrap(run, items, np.array(model, np.result_type(model, np.int64)))


def models_of(run: Run, value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(models_of(run, part) for part in value)
    is_objects = type(value) is np.ndarray and value.dtype == object
    return lift(run, value).model if is_stand_in(value) or is_objects else value


def check_parameters(run: Run, names: str, args: tuple[Any, ...], options: dict[str, Any]) -> None:
    """Allow only these parameters, which come first in NumPy's signature."""
    allowed = names.split()
    if len(args) > len(allowed) or not options.keys() <= set(allowed):
        raise TypeError(f"supported: {', '.join(allowed) or 'no options'}")


def with_zeros(run: Run, items: Any) -> Items:
    """Among objects, NumPy's padding and its empty sum are the integer 0."""
    zero = run.formula.constant(0)
    return each(lambda item: zero if type(item) is int else item, np.asarray(items, object))
