"""Sums, products and other reductions."""

from functools import partial
from typing import Any

import numpy as np

from ..elementwise import REAL_RULES, TRUTH_RULES
from ..memory import Items
from ..run import Run
from ..stand_in import Value, is_stand_in, kind_of, lift, rule_for, wrap
from .arguments import Rule, check_parameters, items_as, truths, with_zeros


def _multiplying(function: Any, operands: int, names: str = "") -> Rule:
    """Make a rule for a function that only adds and multiplies, as NumPy can with objects."""

    def rule(run: Run, *args: Any, **options: Any) -> Any:
        check_parameters(run, names, args[operands:], options)
        values, rest = [lift(run, a) for a in args[:operands]], args[operands:]
        model = run.on_models(function, *(value.model for value in values), *rest, **options)
        if kind_of(model) == "b":
            run.refuse("a product of boolean arrays")
        items = function(*(items_as(value, model) for value in values), *rest, **options)
        return wrap(run, with_zeros(run, items), model)

    return rule


def _einsum(run: Run, script: str, *arrays: Any, optimize: Any = False) -> Any:
    if not isinstance(script, str):
        raise TypeError("supported: subscripts in a string")
    return _multiplying(partial(np.einsum, script), len(arrays))(run, *arrays)


def _reducing(function: Any, ufunc: Any, default_axis: int | None = None) -> Rule:
    def rule(run: Run, a: Any, axis: Any = default_axis, *, keepdims: bool = False) -> Any:
        value = lift(run, a)
        model = run.on_models(function, value.model, axis, keepdims=keepdims)
        if not value.items.size:
            return wrap(run, lift(run, model).items, model)
        items, combine = _combining(run, ufunc, value, model)
        return wrap(run, combine.reduce(items, axis, keepdims=keepdims), model)

    return rule


def _accumulating(function: Any, ufunc: Any, default_axis: int | None = None) -> Rule:
    def rule(run: Run, a: Any, axis: int | None = default_axis) -> Any:
        value = lift(run, a)
        model = run.on_models(function, value.model, axis)
        items, combine = _combining(run, ufunc, value, model)
        items = items.ravel() if axis is None else np.atleast_1d(items)
        return wrap(run, combine.accumulate(items, axis or 0), model)

    return rule


def _combining(run: Run, ufunc: Any, value: Value, model: Any) -> tuple[Items, Any]:
    """Return the entries as the type of the result, and the ufunc for their formulas."""
    kind = kind_of(model)
    rule = rule_for(ufunc, {kind}, kind)
    if rule is None:
        run.refuse(f"{ufunc.__name__} of complex numbers")
    items = truths(value) if kind == "b" else value.items
    return items, np.frompyfunc(rule, 2, 1, identity=None)  # None allows several axes


def _outer(ufunc: Any) -> Rule:
    def rule(run: Run, a: Any, b: Any) -> Any:
        left, right = lift(run, a), lift(run, b)
        a = wrap(run, left.items, np.array(left.model)) if is_stand_in(a) else a
        column = (a if is_stand_in(a) else np.asarray(a))[(..., *[None] * right.items.ndim)]
        model = run.on_models(ufunc.outer, left.model, right.model)
        return wrap(run, lift(run, ufunc(column, b)).items, model)

    return rule


_REDUCTIONS: dict[Any, Any] = {
    **{np.sum: np.add, np.prod: np.multiply, np.any: np.logical_or, np.all: np.logical_and},
    **{np.max: np.maximum, np.amax: np.maximum, np.min: np.minimum, np.amin: np.minimum},
}

RULES: dict[Any, Rule] = {
    **{f: _multiplying(f, 2) for f in (np.dot, np.inner, np.outer, np.kron)},
    **{f: _reducing(f, ufunc) for f, ufunc in _REDUCTIONS.items()},
    **{(u, "reduce"): _reducing(u.reduce, u, 0) for u in _REDUCTIONS.values()},
    **{(u, "accumulate"): _accumulating(u.accumulate, u, 0) for u in _REDUCTIONS.values()},
    **{(u, "outer"): _outer(u) for u in REAL_RULES | TRUTH_RULES if u.nin == 2},
    (np.matmul, "__call__"): _multiplying(np.matmul, 2),
    np.cumsum: _accumulating(np.cumsum, np.add),
    np.cumprod: _accumulating(np.cumprod, np.multiply),
    np.tensordot: _multiplying(np.tensordot, 2, "axes"),
    np.cross: _multiplying(np.cross, 2, "axisa axisb axisc axis"),
    np.trace: _multiplying(np.trace, 1, "offset axis1 axis2"),
    np.diff: _multiplying(np.diff, 1, "n axis"),
    np.einsum: _einsum,
}
