"""A stand-in for w that does what NumPy does and records it, or refuses.

It is not an ndarray subclass, since np.asarray would strip one without notice.
"""

import operator
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..formula import LARGEST_INTEGER, Node
from .elementwise import (
    COMPLEX_RULES,
    INTEGER_RULES,
    LOGICAL,
    REAL_RULES,
    TRUTH_RULES,
    Complex,
    Number,
    as_complex,
    nonzero,
    parts,
)
from .hazards import STORE
from .memory import Items, Model, footprint
from .run import Run
from .watch import UNWATCHED

# Narrower types round or wrap at places that exact arithmetic does not know.
_DTYPES = frozenset(map(np.dtype, (bool, int, np.int64, float, complex)))
_PYTHON_NUMBERS = (bool, int, float, complex)
_CONVERSION = (
    "conversion of w to a number, as by float(w), math.sin(w) or storing in a float array; "
    "use NumPy's functions, and start an array from np.zeros_like(w)"
)


class Value(NamedTuple):
    """An operand as it is now."""

    items: Items  # the formula of each entry
    model: Any  # what the same code makes of an ordinary w; its values mean nothing

    @property
    def kind(self) -> str:
        return kind_of(self.model)


class StandIn:
    """An array or a scalar that depends on w. It has the attributes of its model, and no more."""

    __slots__ = ("__weakref__", "_items", "_model", "_run")
    _items: Items  # of a scalar; those of an array are in the memory of the run
    _model: Any
    _run: Run

    def __getattribute__(self, name: str) -> Any:
        if name in _OWN:
            return object.__getattribute__(self, name)
        self._run.watch.serve(sys._getframe(1), f".{name}")
        return _attribute(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self._run.watch.serve(sys._getframe(1), f"an assignment to .{name}")
        if not (name in ("real", "imag") and type(self) is ArrayStandIn):
            self._run.refuse(f"an assignment to the attribute {name}")
        assign(_attribute(self, name), ..., value)

    def __repr__(self) -> str:
        """Give the same text only for equal formulas, in case it is the key of a cache."""
        items = lift(self._run, self).items
        return f"<traced {[part.index for item in items.flat for part in parts(item)]}>"

    def __getitem__(self, index: Any) -> Any:
        run = self._run
        if type(self._model) in _PYTHON_NUMBERS:
            run.refuse("an index into a Python number")
        value, index = lift(run, self), settled(run, index)
        return wrap(run, value.items[index], value.model[index])

    def __bool__(self) -> bool:
        run, value = self._run, lift(self._run, self)
        bool(value.model)  # NumPy's error for an array with several entries
        if value.kind == "b":
            return run.decide(value.items.item())
        # On objects np.any may return its operand, and not the truth of it.
        if run.watch.is_loose and run.watch.library_call() != "numpy.sinc":
            run.refuse("the truth of a number after np.asarray; compare it with 0")
        return run.decide(nonzero(value.items.item()))

    def __float__(self) -> float:
        return float(_exact_number(self))

    def __int__(self) -> int:
        return int(_exact_number(self))

    def __complex__(self) -> complex:
        return complex(_exact_number(self))

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        self._run.refuse("the copy or pickle module; use w.copy()")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Model:
        if sys._getframe(1).f_code is np.polynomial.polyutils.mapdomain.__code__:
            return _Carrier.of(self)
        array = _plain_array(self, dtype)
        is_same_type = type(self) is ArrayStandIn and (dtype is None or dtype == self._model.dtype)
        if is_same_type and not copy:
            self._run.memory.lend(self._model, array)
        if type(self) is ArrayStandIn and not self._model.ndim:  # np.array([a, b]) keeps a itself
            self._run.memory.lock(self._model)
        return array

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        run = self._run
        target = options.pop("out", (None,))[0] if method == "__call__" else None
        where = options.pop("where", True) if method == "__call__" else True
        if method == "__call__" and ufunc is not np.matmul and not options:
            result = apply(run, ufunc, ufunc, *inputs)
        else:
            result = _by_rule(run, (ufunc, method), f"{ufunc.__name__}.{method}", inputs, options)
        if where is not True:
            # An output of another type is converted there and back, also where it is masked.
            if type(target) is not ArrayStandIn or target.dtype != result.dtype:
                run.refuse(f"{ufunc.__name__} with where, unless out is np.zeros_like(the result)")
            result = np.where(where, result, target)
        return result if target is None else _deliver(run, result, target)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = f"{function.__module__}.{function.__name__}"
        # Only a ufunc, which clip is, takes care when its output overlaps its input.
        is_plain = function is np.clip or options.get("out") is None
        target = options.pop("out", None) if is_plain else None
        result = _by_rule(self._run, function, name, args, options)
        return result if target is None else _deliver(self._run, result, target)


class ScalarStandIn(StandIn):
    __slots__ = ()
    __iter__ = None  # or Python would iterate with __getitem__

    def __index__(self) -> int:
        if type(self._model) is bool:  # an integer to a list, but a mask to an array
            self._run.refuse("a Python boolean as an index; use int()")
        operator.index(self._model)
        return operator.index(_exact_number(self))

    def __hash__(self) -> NoReturn:
        self._run.refuse("w as the key of a dict or cache")


class ArrayStandIn(StandIn):
    __slots__ = ()
    __hash__ = None  # type: ignore[assignment]

    def __len__(self) -> int:
        return len(self._model)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __contains__(self, value: Any) -> bool:
        return bool(np.any(self == value))

    def __setitem__(self, index: Any, value: Any) -> None:
        self._run.watch.serve(sys._getframe(1), STORE)
        assign(self, index, value)


class _Carrier(np.ndarray[Any, Any]):
    """It takes a stand-in through the np.asanyarray with which numpy.polynomial's classes begin.

    Its own entries are None, so that any other use fails.
    """

    stand_in: StandIn

    @classmethod
    def of(cls, stand_in: StandIn) -> "_Carrier":
        carrier = np.empty(np.shape(stand_in._model), object).view(cls)
        carrier.stand_in = stand_in
        return carrier

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        operands = (self.stand_in if each is self else each for each in inputs)
        return getattr(ufunc, method)(*operands, **options)


def kind_of(model: Any) -> str:
    return np.dtype(type(model)).kind if type(model) in _PYTHON_NUMBERS else model.dtype.kind


def is_stand_in(value: Any) -> bool:
    return issubclass(type(value), StandIn)


def each(rule: Callable[..., Any], *arrays: Any) -> Items:
    """Return the rule applied to the entries of the broadcast arrays."""
    entries = np.broadcast(*arrays)
    result = np.empty(entries.size, object)
    result[:] = [rule(*row) for row in entries]
    return result.reshape(entries.shape)


def lift(run: Run, value: Any) -> Value:
    """Take the formulas of a stand-in, a constant, or a nested sequence of those."""
    if is_stand_in(value):
        if value._run is not run:
            run.refuse("a value of w kept from an earlier call")
        is_array = type(value) is ArrayStandIn
        return Value(run.memory.read(value._model) if is_array else value._items, value._model)
    if type(value) in (list, tuple, range):
        rows = [lift(run, row) for row in value]
        items = np.array([row.items[()] for row in rows], dtype=object)
        model = np.array([row.model for row in rows])
        return Value(each(as_complex, items) if model.dtype.kind == "c" else items, model)
    if type(value) is np.ndarray and value.dtype == object and run.watch.is_loose:
        items, model = lift(run, value.ravel().tolist())
        if model.shape == (value.size,):  # it stands for floats, whatever constants it holds
            floats = np.empty_like(value, np.result_type(model, float))
            floats[...] = model.reshape(value.shape)
            return Value(items.reshape(value.shape), floats)
    elif type(value) in _PYTHON_NUMBERS:
        return Value(np.array(constant(run, value), object), value)
    elif type(value) is np.ndarray or isinstance(value, np.generic):
        if np.can_cast(value.dtype, complex):
            return Value(each(partial(constant, run), value), value)
        run.refuse(f"arithmetic with an array of {value.dtype}")
    return run.refuse(f"arithmetic with a {type(value).__name__}")


def constant(run: Run, number: Any) -> Number:
    real = run.formula.constant(float(number.real))
    if isinstance(number, complex | np.complexfloating):
        return Complex(real, run.formula.constant(float(number.imag)))
    return real


def wrap(run: Run, items: Any, model: Any) -> Any:
    """Return the stand-in for `model`, whose entries have the formulas `items`."""
    if not run.watch.is_watching():
        run.refuse(UNWATCHED)
    is_array = type(model) is np.ndarray
    if not (is_array or type(model) in _PYTHON_NUMBERS or isinstance(model, np.generic)):
        run.refuse(f"arithmetic that gives a {type(model).__name__}")
    if type(model) not in _PYTHON_NUMBERS and model.dtype not in _DTYPES:
        run.refuse(f"values of type {model.dtype} that depend on w; use float64")
    items = _fitted(run, np.asarray(items, object), model)
    if is_array:
        run.memory.write(model, items)
        if (held := run.memory.handle(model)) is not None:
            return held
    stand_in = object.__new__(ArrayStandIn if is_array else ScalarStandIn)
    for name, value in ("_run", run), ("_model", model), ("_items", items):
        object.__setattr__(stand_in, name, value)
    if is_array:
        run.memory.attach(model, stand_in)
    return stand_in


def _fitted(run: Run, items: Items, model: Any) -> Items:
    """Return the formulas as entries of the model's type."""
    kind = kind_of(model)
    if items.shape != getattr(model, "shape", ()):
        run.refuse("an operation whose shape depends on the type of its operands")
    if kind == "c":
        run.watch.has_complex = True
        return each(as_complex, items)
    for item in items.flat:
        if type(item) is not Node:
            run.refuse("a complex value in a real array")
        if kind == "b":
            run.note_truth(item)
        elif kind == "i" and run.magnitude(item) > LARGEST_INTEGER:
            run.refuse("integers that may overflow; use floats")
    return items


def settled(run: Run, value: Any) -> Any:
    """Return an index or a count, with the booleans and integers in it fixed by branching."""
    if type(value) in (tuple, list):
        return type(value)(settled(run, part) for part in value)
    if not is_stand_in(value):
        return value
    items, model = lift(run, value)
    if kind_of(model) not in "bi":
        run.refuse("a float that depends on w as an index or a count")
    numbers = each(run.decide if kind_of(model) == "b" else run.settle, items)
    if type(model) is not np.ndarray:
        return type(model)(numbers.item())
    array = np.empty_like(model)
    array[...] = numbers
    return array


def apply(run: Run, ufunc: Any, operation: Callable[..., Any], *inputs: Any) -> Any:
    """Apply an operator or a ufunc, which is `operation` on numbers and `ufunc` in the tables."""
    operands = [lift(run, value) for value in inputs]
    kinds = {operand.kind for operand in operands}
    model = run.on_models(operation, *(operand.model for operand in operands))
    if type(model) is tuple:
        run.refuse(ufunc.__name__)
    arrays = [operand.items for operand in operands]
    if ufunc in LOGICAL:
        arrays = [a.items if a.kind == "b" else each(nonzero, a.items) for a in operands]
        kinds = {"b"}
    is_scalar = type(model) is not np.ndarray
    if run.watch.is_loose and is_scalar and kinds == {"b"} and ufunc in (np.add, np.invert):
        # In an array of objects a boolean stays one, where NumPy would have made it a float.
        is_python = type(operands[0].model) is bool
        if ufunc is np.add or is_python:
            run.refuse("+ or ~ of single booleans in np.vectorize or an array; use np.where")

    rule = rule_for(ufunc, kinds, kind_of(model))
    if rule is None and kinds <= set("biu"):
        exact = run.on_models(operation, *(settled(run, value) for value in inputs))
        return wrap(run, *lift(run, exact))
    if rule is None:
        run.refuse(ufunc.__name__ + (" of a complex number" if "c" in kinds else ""))
    items = each(rule, *([each(as_complex, a) for a in arrays] if "c" in kinds else arrays))
    if type(model) in _PYTHON_NUMBERS or "raise" in np.geterr().values():
        run.required += [part for item in items.flat for part in parts(item)]
    return wrap(run, items, model)


def rule_for(ufunc: Any, kinds: set[str], result: str) -> Callable[..., Any] | None:
    """Return the rule for operands of these kinds of dtype, and a result of that kind."""
    if "c" in kinds:
        return COMPLEX_RULES.get(ufunc)
    if "f" in kinds or result == "f":
        return None if result == "c" else REAL_RULES.get(ufunc)
    if kinds == {"b"} and result == "b":
        return TRUTH_RULES.get(ufunc)
    return INTEGER_RULES.get(ufunc)


def assign(target: StandIn, index: Any, value: Any) -> None:
    """Carry out ``target[index] = value``."""
    run, model = target._run, target._model
    if type(target) is not ArrayStandIn:
        run.refuse("a write to a scalar")
    index, source = settled(run, index), lift(run, value)
    dtype = np.asarray(source.model).dtype
    if not np.can_cast(dtype, model.dtype):
        if source.kind == "c" or (source.kind == "f" and _depends_on_w(source)):
            run.refuse(f"an assignment of {dtype} values to an array of {model.dtype}")
        source = lift(run, np.asarray(settled(run, value)).astype(model.dtype))
    if obstacle := run.memory.obstacle_to_writing(model):
        run.refuse(obstacle)
    if _order_matters(model, index, value):
        run.refuse("an assignment between overlapping parts of an array; assign a copy")
    items = run.memory.read(model)
    run.on_models(operator.setitem, model, index, source.model)
    if source.items.ndim and np.ndim(model[index]) == 0:  # NumPy may take an array of one entry
        items[index] = source.items.item()
    else:
        items[index] = source.items[()]
    run.memory.write(model, _fitted(run, items, model))


def _depends_on_w(value: Value) -> bool:
    return not all(part.is_constant for item in value.items.flat for part in parts(item))


def _order_matters(model: Model, index: Any, value: Any, is_whole: bool = True) -> bool:
    """NumPy copies an overlapping source first only in some cases, of which a shift is one."""
    if type(value) in (list, tuple):
        return any(_order_matters(model, index, row, is_whole=False) for row in value)
    if not (type(value) is ArrayStandIn and np.may_share_memory(model, value._model)):
        return False
    part, source = model[index], value._model
    if type(part) is np.ndarray and np.may_share_memory(part, model):
        is_shift = is_whole and part.strides == source.strides
        return not is_shift and bool(footprint(part) & footprint(source))
    return bool(np.ndim(part)) and bool(np.size(part))


def _deliver(run: Run, result: Any, target: Any) -> Any:
    """Do what ``out=target`` does with the result."""
    if type(target) is not ArrayStandIn:
        run.refuse("an in-place update of a plain array; start from np.zeros_like(w)")
    value, model = lift(run, result), target._model
    fits = np.broadcast_shapes(value.items.shape, model.shape) == model.shape
    if not (fits and np.can_cast(np.asarray(value.model).dtype, model.dtype)):
        run.refuse("an in-place update that changes the type or shape of an array")
    assign(target, ..., result)
    return target


def _by_rule(run: Run, key: Any, name: str, args: Any, options: dict[str, Any]) -> Any:
    if key not in run.functions:
        run.refuse(name + (f" with {', '.join(options)}" if type(key) is tuple and options else ""))
    try:
        return run.functions[key](run, *args, **options)
    except TypeError as error:  # the rules have only those parameters that they support
        run.refuse(f"{name} with these arguments ({error})")


def _exact_number(stand_in: StandIn) -> Any:
    if kind_of(stand_in._model) not in "bi":
        stand_in._run.refuse(_CONVERSION)
    return settled(stand_in._run, stand_in)


def _plain_array(stand_in: StandIn, dtype: Any) -> Model:
    """Convert booleans and integers exactly, and floats to an object array of stand-ins."""
    run = stand_in._run
    items, model = lift(run, stand_in)
    if kind_of(model) in "bi":
        if not items.ndim and run.watch.library_call() != "numpy.vectorize.__call__":
            run.watch.suspect("a single boolean or integer in a list")  # objects keep their type
        return np.array(settled(run, stand_in), dtype)
    if dtype is not None and np.dtype(dtype) != object:
        run.refuse(f"conversion of w to {np.dtype(dtype)}, as by np.asarray(w, float); use w")
    if objection := run.watch.loosen():
        run.refuse(objection)
    model = np.asarray(model)
    numbers = model if dtype is None else model.astype(object)  # which gives Python's numbers
    array = np.empty_like(model, object)
    for index in np.ndindex(model.shape):
        array[index] = wrap(run, items[index], numbers[index])
    return array


_OWN = frozenset(("_items", "_model", "_run", "__array__", "__reduce_ex__"))
_OF_THE_MODEL = ("shape", "ndim", "size", "dtype")


def _attribute(stand_in: StandIn, name: str) -> Any:
    run, model = stand_in._run, stand_in._model
    if name == "__class__":  # makes isinstance and np.isscalar answer as they do for the model
        return type(model)
    if not hasattr(model, name):
        if run.watch.is_loose and isinstance(vars(np).get(name), np.ufunc):
            return partial(getattr(np, name), stand_in)  # how np.sin treats an array of objects
        raise AttributeError(f"{type(model).__name__!r} object has no attribute {name!r}")
    if name.startswith("_"):
        return object.__getattribute__(stand_in, name)
    if name in _OF_THE_MODEL:
        return getattr(model, name)
    method = partial(_by_rule, run, name, f"the array attribute {name}")
    if callable(getattr(model, name)):
        return lambda *args, **options: method((stand_in, *args), options)
    return method((stand_in,), {})


def _operator(ufunc: Any, operation: Any, is_reflected: bool = False) -> Callable[..., Any]:
    def method(self: StandIn, *other: Any) -> Any:
        run = self._run
        is_count = type(self) is ScalarStandIn and kind_of(self._model) in "bi"
        may_repeat = is_count or type(self._model) in _PYTHON_NUMBERS
        if may_repeat and other and type(other[0]) in (list, tuple):
            run.refuse("an operator between a Python sequence and a number")
        inputs: Any = (*other, self) if is_reflected else (self, *other)
        return ufunc(*inputs) if ufunc is np.matmul else apply(run, ufunc, operation, *inputs)

    return method


def _in_place(ufunc: Any) -> Callable[..., Any]:
    return lambda self, other: ufunc(self, other, out=(self,))


for _name, _ufunc in {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide},
    **{"floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power, "matmul": np.matmul},
    **{"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor},
}.items():
    _operation = getattr(operator, f"__{_name}__")
    setattr(StandIn, f"__{_name}__", _operator(_ufunc, _operation))
    setattr(StandIn, f"__r{_name}__", _operator(_ufunc, _operation, is_reflected=True))
    setattr(ArrayStandIn, f"__i{_name}__", _in_place(_ufunc))
for _name, _ufunc in {
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal},
    **{"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert},
}.items():
    setattr(StandIn, f"__{_name}__", _operator(_ufunc, getattr(operator, f"__{_name}__")))
