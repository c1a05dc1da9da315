"""A stand-in for w that records what NumPy code does with it, and refuses the rest.

It is not an ndarray subclass, since np.asarray would strip one without notice.
"""

import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from .elementwise import COMPLEX_RULES, REAL_RULES, TRUTH_RULES, Complex, as_complex, nonzero
from .formula import Formula, Node, Unsupported

MAX_DECISIONS = 40


class Run:
    """One call of the function, which answers its branches on w from a script, then True."""

    def __init__(self, formula: Formula, script: list[bool]) -> None:
        self.formula = formula
        self.decisions: dict[Node, bool] = {}
        self.refusal: str | None = None
        self._script = script

    def decide(self, condition: Node) -> bool:
        if condition not in self.decisions:
            count = len(self.decisions)
            if count >= MAX_DECISIONS:
                self.refuse(f"more than {MAX_DECISIONS} branches on w in one call")
            self.decisions[condition] = count >= len(self._script) or self._script[count]
        return self.decisions[condition]

    def refuse(self, operation: str) -> NoReturn:
        """Stop the call, and remember why in case something catches the exception."""
        self.refusal = self.refusal or operation
        raise Unsupported(operation)

    def lift(self, value: Any) -> "Traced":
        """`value`, which may be a constant or a nested sequence, as one traced array."""
        if isinstance(value, Traced):
            if value.run is not self:
                self.refuse("a value of w kept from an earlier call")
            return value
        is_objects = type(value) is np.ndarray and value.dtype == object
        if is_objects and not value.ndim:
            return self.lift(value.item())
        if is_objects or isinstance(value, list | tuple):
            parts = [self.lift(part) for part in value]
            items = np.array([part.items[()] for part in parts], dtype=object)
            return Traced(self, items, np.array([part.model for part in parts]))
        if not (type(value) is np.ndarray or isinstance(value, np.generic | int | float | complex)):
            self.refuse(f"arithmetic with a {type(value).__name__}")
        return Traced(self, _map(self._constant, np.asarray(value)), value)

    def _constant(self, number: Any) -> Node | Complex:
        real = self.formula.constant(number.real)
        if isinstance(number, complex):
            return Complex(real, self.formula.constant(number.imag))
        return real


class Traced(NDArrayOperatorsMixin):
    """An array or scalar that depends on w.

    `items` holds its entries as nodes. `model` is what the same code makes of an ordinary w:
    its values mean nothing, but it lets NumPy itself settle types and shapes.
    """

    def __init__(self, run: Run, items: Any, model: Any, is_loose: bool = False) -> None:
        self.run = run
        self.items: NDArray[Any] = np.asarray(items, dtype=object)
        self.model = model
        self.is_loose = is_loose  # whether it may sit in a plain array of objects

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Makes isinstance and np.isscalar answer as they do for an ordinary w."""
        return type(self.model)

    @property
    def kind(self) -> str:
        return np.asarray(self.model).dtype.kind

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size", "dtype"):
            return getattr(self.model, name)
        if name in ("real", "imag"):
            if name == "real" and self.kind != "c":
                return self
            parts = _map(lambda z: getattr(as_complex(z), name), self.items)
            if self.kind == "c":  # in NumPy a view, which writes would have to reach
                parts.flags.writeable = self.items.flags.writeable = False
            return Traced(self.run, parts, getattr(self.model, name), self.is_loose)
        if name == "T":
            return self.transpose()
        if name in ("reshape", "ravel", "flatten", "transpose", "squeeze", "copy"):
            return lambda *args, **options: self._rearrange(
                operator.methodcaller(name, *args, **options)
            )
        if name in ("sum", "prod", "mean", "max", "min", "any", "all", "dot", "clip", "conj"):
            return partial(getattr(np, name), self)
        if name == "conjugate" or (self.is_loose and isinstance(vars(np).get(name), np.ufunc)):
            return partial(getattr(np, name), self)  # how np.sin treats an array of objects
        if not name.startswith("_") and hasattr(self.model, name):
            self.run.refuse(f"the array attribute {name}")
        raise AttributeError(f"{type(self.model).__name__!r} object has no attribute {name!r}")

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        target = np.dtype(dtype)
        if not np.can_cast(self.model.dtype, target):
            self.run.refuse(f"astype({target})")
        if not copy and target == self.model.dtype:
            return self
        return Traced(self.run, self.items.copy(), self.model.astype(target), self.is_loose)

    def _rearrange(self, move: Callable[[Any], Any]) -> "Traced":
        return Traced(self.run, move(self.items), move(self.model), self.is_loose)

    def __len__(self) -> int:
        return len(self.model)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> "Traced":
        return self._rearrange(operator.itemgetter(_plain_index(index)))

    def __setitem__(self, index: Any, value: Any) -> None:
        value = self.run.lift(value)
        if not np.can_cast(np.asarray(value.model).dtype, self.model.dtype, "same_kind"):
            self.run.refuse("an assignment that changes the type of a value")
        self.items[_plain_index(index)] = value.items[()]

    def __bool__(self) -> bool:
        bool(self.model)  # NumPy's error for an array with several entries
        condition = self if self.kind == "b" else self != 0
        return self.run.decide(condition.items.item())

    def __float__(self) -> NoReturn:
        self.run.refuse(
            "conversion of w to a number, as by float(w), math.sin(w) or storing in a float array"
        )

    __int__ = __complex__ = __float__

    def __hash__(self) -> NoReturn:
        self.run.refuse("w as the key of a dict or cache")

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        self.run.refuse("the copy or pickle module; use w.copy()")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        if self.kind == "b":
            return _map(self.run.decide, self.items).astype(dtype or bool)
        if dtype is not None and np.dtype(dtype) != object:
            self.run.refuse(f"conversion of w to {np.dtype(dtype)}, as by np.asarray(w, float)")
        if self.kind == "c":
            self.run.refuse(_LOOSE_COMPLEX)
        self.is_loose = not self.items.ndim  # np.array([a, b]) stores scalars themselves
        scalar = self.model.dtype.type(1)
        array = _map(lambda node: Traced(self.run, node, scalar, is_loose=True), self.items)
        if not copy:  # the two should share memory, so neither may change
            array.flags.writeable = self.items.flags.writeable = False
        return array

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        (target,) = options.pop("out", (None,))
        operands = [self.run.lift(value) for value in inputs]
        if method == "__call__" and not options:
            result = _product(ufunc, *operands) if ufunc is np.matmul else _call(ufunc, *operands)
        elif method == "outer" and not options:
            left, right = operands
            result = ufunc(left[(..., *[None] * right.items.ndim)], right)
        else:
            self.run.refuse(f"{ufunc.__name__}.{method} with options {sorted(options)}")
        if target is None:
            return result
        if not isinstance(target, Traced):
            self.run.refuse("an in-place update of a float array; start from np.zeros_like(w)")
        if not isinstance(target.model, np.ndarray):  # on a scalar, += makes a new object
            return result
        target[...] = result
        return target

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in _FUNCTIONS or not args or options.get("out") is not None:
            self.run.refuse(f"{function.__module__}.{function.__name__}")
        return _FUNCTIONS[function](self.run, *args, **options)


# The .real of an array of objects is the array and its .imag is 0, whatever it holds.
_LOOSE_COMPLEX = "complex values that went through np.array or np.asarray; use np.stack"


def _map(rule: Callable[..., Any], *arrays: Any) -> NDArray[Any]:
    entries = np.broadcast(*arrays)
    result = np.empty(entries.shape, dtype=object)
    for index, row in zip(np.ndindex(result.shape), entries, strict=True):
        result[index] = rule(*(v.item() if isinstance(v, np.generic) else v for v in row))
    return result


def _plain_index(index: Any) -> Any:
    """The index, with each mask that depends on w settled by branching."""
    if isinstance(index, tuple):
        return tuple(map(_plain_index, index))
    return np.asarray(index) if isinstance(index, Traced) else index


def _call(ufunc: Any, *operands: Traced) -> Traced:
    run, kinds = operands[0].run, {operand.kind for operand in operands}
    arrays = [operand.items for operand in operands]
    rules = TRUTH_RULES if kinds == {"b"} and ufunc in TRUTH_RULES else REAL_RULES
    if "c" in kinds:
        rules, arrays = COMPLEX_RULES, [_map(as_complex, array) for array in arrays]
    if ufunc not in rules:
        run.refuse(ufunc.__name__ + (" of a complex number" if "c" in kinds else ""))
    model = ufunc(*(operand.model for operand in operands))
    is_loose = not model.ndim and any(operand.is_loose for operand in operands)
    if is_loose and model.dtype.kind == "c":
        run.refuse(_LOOSE_COMPLEX)
    return Traced(run, _map(rules[ufunc], *arrays), model, is_loose)


def _product(function: Callable[..., Any], *operands: Traced) -> Traced:
    """A function that only adds and multiplies entries, which NumPy can do with objects."""
    run = operands[0].run
    model = function(*(operand.model for operand in operands))
    arrays = [operand.items for operand in operands]
    if model.dtype.kind == "b":
        run.refuse("a product of boolean arrays")
    if model.dtype.kind == "c":
        arrays = [_map(as_complex, array) for array in arrays]
    return Traced(run, function(*arrays), model)


def _multiplying(function: Any, run: Run, a: Any, b: Any, *args: Any, **options: Any) -> Traced:
    return _product(lambda *pair: function(*pair, *args, **options), run.lift(a), run.lift(b))


def _rearranging(function: Any, run: Run, a: Any, *args: Any, **options: Any) -> Traced:
    return run.lift(a)._rearrange(lambda array: function(array, *args, **options))


def _joining(function: Any, run: Run, arrays: Any, *args: Any, **options: Any) -> Traced:
    parts = [run.lift(array) for array in arrays]
    model = function([part.model for part in parts], *args, **options)
    return Traced(run, function([part.items for part in parts], *args, **options), model)


def _reducing(
    function: Any, ufunc: Any, run: Run, a: Any, axis: Any = None, *, keepdims: bool = False
) -> Traced:
    a = run.lift(a)
    model = function(a.model, axis, keepdims=keepdims)
    items, rules = a.items, REAL_RULES
    if a.kind == "c":
        items, rules = _map(as_complex, items), COMPLEX_RULES
    combine = np.frompyfunc(rules[ufunc], 2, 1, identity=None)  # None allows several axes
    return Traced(run, combine.reduce(items, axis, keepdims=keepdims), model)


def _inspecting(function: Any, run: Run, a: Traced, *args: Any) -> Any:
    return function(a.model, *args)


def _filling(function: Any, run: Run, a: Traced, *args: Any, **options: Any) -> Any:
    constant = function(a.model, *args, **options)
    return run.lift(constant) if constant.dtype.kind in "fc" else constant


def _mean(run: Run, a: Traced, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = _reducing(np.sum, np.add, run, a, axis, keepdims=keepdims)
    return total / (a.size // total.size)


def _norm(run: Run, a: Traced, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    is_vector = isinstance(axis, int) or a.ndim == 1
    if ord is None or (ord == 2 and is_vector):
        return np.sqrt((abs(a) ** 2).sum(axis, keepdims=keepdims))
    if not (is_vector and ord in (1, np.inf)):
        run.refuse(f"numpy.linalg.norm with ord={ord!r}")
    return (np.sum if ord == 1 else np.max)(abs(a), axis, keepdims=keepdims)


def _where(run: Run, *args: Any) -> Traced:
    condition, a, b = map(run.lift, args)
    truth = condition.items if condition.kind == "b" else _map(nonzero, condition.items)
    model = np.where(condition.model, a.model, b.model)

    def choose(test: Node, yes: Any, no: Any) -> Node | Complex:
        if model.dtype.kind != "c":
            return test.apply("where", yes, no)
        yes, no = as_complex(yes), as_complex(no)
        real, imag = test.apply("where", yes.real, no.real), test.apply("where", yes.imag, no.imag)
        return Complex(real, imag)

    return Traced(run, _map(choose, truth, a.items, b.items), model)


def _clip(run: Run, a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    a = a if a_min is None else np.maximum(a, a_min)
    return a if a_max is None else np.minimum(a, a_max)


def _sinc(run: Run, a: Traced) -> Traced:
    if a.kind == "c":
        run.refuse("sinc of a complex number")
    return Traced(run, _map(lambda node: node.apply("sinc"), a.items), np.sinc(a.model))


def _polyval(run: Run, coefficients: Any, a: Any) -> Any:
    a = run.lift(a)
    return reduce(lambda total, c: total * a + c, coefficients, a * 0)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{f: partial(_multiplying, f) for f in (np.dot, np.inner, np.outer, np.tensordot)},
    **{
        f: partial(_rearranging, f)
        for f in (
            *(np.reshape, np.ravel, np.transpose, np.squeeze, np.expand_dims, np.moveaxis),
            *(np.swapaxes, np.broadcast_to, np.tile, np.repeat, np.flip, np.copy),
        )
    },
    np.atleast_1d: lambda run, a: a._rearrange(np.atleast_1d),
    np.atleast_2d: lambda run, a: a._rearrange(np.atleast_2d),
    **{
        f: partial(_joining, f)
        for f in (np.concatenate, np.stack, np.vstack, np.hstack, np.column_stack)
    },
    np.sum: partial(_reducing, np.sum, np.add),
    np.prod: partial(_reducing, np.prod, np.multiply),
    **dict.fromkeys([np.max, np.amax], partial(_reducing, np.max, np.maximum)),
    **dict.fromkeys([np.min, np.amin], partial(_reducing, np.min, np.minimum)),
    **{f: partial(_inspecting, f) for f in (np.shape, np.ndim, np.size, np.iscomplexobj)},
    **{f: partial(_filling, f) for f in (np.zeros_like, np.ones_like, np.full_like)},
    np.empty_like: partial(_filling, np.zeros_like),
    np.any: lambda run, a, *args, **options: np.any(np.asarray(a != 0), *args, **options),
    np.all: lambda run, a, *args, **options: np.all(np.asarray(a != 0), *args, **options),
    np.einsum: lambda run, script, *arrays: _product(
        partial(np.einsum, script), *map(run.lift, arrays)
    ),
    np.real: lambda run, a: a.real,
    np.imag: lambda run, a: a.imag,
    np.angle: lambda run, a, deg=False: (np.degrees if deg else np.positive)(
        np.arctan2(a.imag, a.real)
    ),
    np.mean: _mean,
    np.linalg.norm: _norm,
    np.where: _where,
    np.clip: _clip,
    np.sinc: _sinc,
    np.polyval: _polyval,
}
