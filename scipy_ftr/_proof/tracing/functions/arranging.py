"""Functions that make arrays, and move entries without changing them."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..elementwise import as_complex
from ..run import Run
from ..stand_in import (
    assign,
    each,
    is_stand_in,
    lift,
    settled,
    wrap,
)
from .arguments import (
    Rule,
    check_parameters,
    models_of,
    truths,
    with_zeros,
)


def _moving(function: Any, names: str) -> Rule:
    def rule(run: Run, a: Any, *args: Any, **options: Any) -> Any:
        check_parameters(run, names, args, options)
        args = settled(run, args)
        options = {name: settled(run, value) for name, value in options.items()}
        return _move(run, a, lambda array: function(array, *args, **options))

    return rule


def _move(run: Run, a: Any, move: Callable[[Any], Any]) -> Any:
    if not is_stand_in(a):  # only an index depended on w
        return move(a)
    items, model = lift(run, a)
    moved = move(model)
    return wrap(run, move(items), moved)


def _flattening(function: Any) -> Rule:
    """Make a rule as `_moving` does, for a function that depends on the layout in memory."""

    def rule(run: Run, a: Any, *args: Any, **options: Any) -> Any:
        words = [each for each in (*args, *options.values()) if isinstance(each, str | bytes)]
        if not (set(words) <= {"C", "F"} and options.keys() <= {"order", "shape", "newshape"}):
            raise TypeError("supported: a shape, and the orders C and F")
        args = settled(run, args)
        result = _move(run, a, lambda array: function(array, *args, **options))
        source = lift(run, a).model
        if run.is_batched and np.ndim(source) > 1 and np.may_share_memory(source, result._model):
            run.memory.doubt(source)
        return result

    return rule


def _method(name: str) -> Callable[..., Any]:
    return lambda array, *args, **options: getattr(array, name)(*args, **options)


def _joining(function: Any, names: str = "") -> Rule:
    def rule(run: Run, arrays: Any, *args: Any, **options: Any) -> Any:
        check_parameters(run, names, args, options)
        values = [lift(run, array) for array in arrays]
        model = function([value.model for value in values], *args, **options)
        return wrap(run, function([value.items for value in values], *args, **options), model)

    return rule


def _each_moved(function: Any) -> Rule:
    def rule(run: Run, *arrays: Any) -> Any:
        moved = tuple(_move(run, array, function) for array in arrays)
        return moved[0] if len(moved) == 1 else moved

    return rule


def _broadcast_arrays(run: Run, *arrays: Any) -> Any:
    """Broadcast, and make those that had to grow read-only, as NumPy says they will be."""
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    is_whole = [isinstance(a, np.ndarray) and a.shape == shape for a in arrays]
    pairs = zip(arrays, is_whole, strict=True)
    return tuple(a if whole else np.broadcast_to(a, shape) for a, whole in pairs)


def _meshgrid(run: Run, *axes: Any, indexing: Any = "xy") -> Any:
    models = np.meshgrid(*models_of(run, axes), indexing=indexing)
    items = np.meshgrid(*(lift(run, a).items for a in axes), indexing=indexing)
    return type(models)(map(partial(wrap, run), items, models))


def _diag(run: Run, v: Any, k: int = 0) -> Any:
    items, model = lift(run, v)
    return wrap(run, with_zeros(run, np.diag(items, k)), np.diag(model, k))


def _part(name: str) -> Rule:
    def rule(run: Run, a: Any) -> Any:
        items, model = lift(run, a)
        return wrap(run, each(lambda z: getattr(as_complex(z), name), items), getattr(model, name))

    return rule


def _item(run: Run, a: Any, *index: int) -> Any:
    items, model = lift(run, a)
    number = model.item(*index)
    return wrap(run, items.item(*index), number)


def _astype(run: Run, a: Any, dtype: Any, *, copy: bool = True) -> Any:
    value, target = lift(run, a), np.dtype(dtype)
    if not (target.kind == "b" or np.can_cast(value.model.dtype, target)):
        run.refuse(f"astype({target})")
    items = truths(value) if target.kind == "b" else value.items
    return wrap(run, items, value.model.astype(target, copy=copy))


def _filled(function: Any) -> Rule:
    def rule(run: Run, a: Any, *args: Any, **options: Any) -> Any:
        model = function(lift(run, a).model, *args, **options)
        if function is np.empty_like:  # an entry that is never written has no value
            model.fill(0)
            return wrap(run, np.full(model.shape, run.formula.constant(np.nan)), model)
        return wrap(run, lift(run, model).items, model)

    return rule


def _full_like(run: Run, a: Any, fill_value: Any, *args: Any, **options: Any) -> Any:
    result = np.zeros_like(a, *args, **options)
    assign(result, ..., fill_value)
    return result


def _inspecting(function: Any) -> Rule:
    return lambda run, *args, **options: function(*models_of(run, args), **options)


_MOVES = {
    **{np.transpose: "axes", np.squeeze: "axis", np.expand_dims: "axis", np.flip: "axis"},
    **{np.moveaxis: "source destination", np.swapaxes: "axis1 axis2", np.roll: "shift axis"},
    **{np.broadcast_to: "shape", np.tile: "reps", np.repeat: "repeats axis", np.copy: "order"},
    **{np.take: "indices axis", np.diagonal: "offset axis1 axis2"},
}
_INSPECTIONS = (np.shape, np.ndim, np.size, np.iscomplexobj, np.isrealobj, np.result_type)

RULES: dict[Any, Rule] = {
    **{f: _moving(f, names) for f, names in _MOVES.items()},
    **{f: _flattening(f) for f in (np.reshape, np.ravel)},
    **{f: _each_moved(f) for f in (np.atleast_1d, np.atleast_2d)},
    **{f: _joining(f, "axis") for f in (np.concatenate, np.stack)},
    **{f: _joining(f) for f in (np.vstack, np.hstack, np.dstack, np.column_stack)},
    **{f: _filled(f) for f in (np.zeros_like, np.ones_like, np.empty_like)},
    **{f: _inspecting(f) for f in _INSPECTIONS},
    np.broadcast_arrays: _broadcast_arrays,
    np.meshgrid: _meshgrid,
    np.diag: _diag,
    np.full_like: _full_like,
    np.real: _part("real"),
    np.imag: _part("imag"),
    **{name: _flattening(_method(name)) for name in ("reshape", "ravel", "flatten")},
    "T": lambda run, a: _move(run, a, operator.attrgetter("T")),
    "transpose": lambda run, a, *axes: _move(run, a, operator.methodcaller("transpose", *axes)),
    "squeeze": _moving(_method("squeeze"), "axis"),
    "copy": _moving(_method("copy"), "order"),
    "fill": lambda run, a, value: assign(a, ..., value),
    "astype": _astype,
    "item": _item,
}
