"""Functions that are written in terms of others."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ...formula import Table
from ..elementwise import choose, parts
from ..run import Run
from ..stand_in import each, kind_of, lift, settled, wrap
from .arguments import Rule, as_array, as_stand_in, models_of, truths


def _composed(function: Any, recipe: Callable[..., Any]) -> Rule:
    """`recipe` has the values of `function`, though perhaps not its types or layout."""

    def rule(run: Run, *args: Any, **options: Any) -> Any:
        result = lift(run, recipe(run, *args, **options))
        options = {name: models_of(run, value) for name, value in options.items()}
        model = run.on_models(function, *models_of(run, args), **options)
        if kind_of(model) in "bi" and result.kind not in "bi":
            run.refuse(f"numpy.{function.__name__} of integers")
        return wrap(run, result.items, model)

    return rule


def _mean(run: Run, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = np.sum(as_array(run, a), axis, keepdims=keepdims)
    return total / (np.size(a) // total.size)


def _norm(run: Run, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    sizes = abs(as_array(run, x))
    is_vector = isinstance(axis, int) or sizes.ndim == 1
    if ord is None or ord == (2 if is_vector else "fro"):
        return np.sqrt(np.sum(sizes**2, axis, keepdims=keepdims))
    if not (is_vector and ord in (1, np.inf)):
        run.refuse(f"numpy.linalg.norm with ord={ord!r}")
    return (np.sum if ord == 1 else np.max)(sizes, axis, keepdims=keepdims)


def _clip(
    run: Run, a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    for ufunc, limit in (
        (np.maximum, a_min),
        (np.maximum, min),
        (np.minimum, a_max),
        (np.minimum, max),
    ):
        a = a if limit is None else ufunc(as_stand_in(run, a), limit)
    return a


def _angle(run: Run, z: Any, deg: bool = False) -> Any:
    z = as_array(run, z)
    angle = np.arctan2(z.imag, z.real)
    return np.degrees(angle) if deg else angle


def _sinc(run: Run, x: Any) -> Any:
    items, model = lift(run, as_array(run, x))
    if kind_of(model) == "c":
        run.refuse("sinc of a complex number")
    return wrap(run, each(lambda node: node.apply("sinc"), items), model)


def _polyval(run: Run, p: Any, x: Any) -> Any:
    coefficients, x = as_array(run, p.coeffs if type(p) is np.poly1d else p), as_array(run, x)
    return reduce(lambda total, c: total * x + c, coefficients, np.zeros_like(x))


def _vander(run: Run, x: Any, N: int | None = None, increasing: bool = False) -> Any:
    powers = np.arange(len(x) if N is None else N)
    return as_array(run, x)[:, None] ** (powers if increasing else powers[::-1])


def _interp(run: Run, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, heights = lift(run, xp), lift(run, fp)
    if not all(p.is_constant for a in (*knots.items, *heights.items) for p in parts(a)):
        run.refuse("numpy.interp in a table that depends on w; use np.select")
    xp, fp = (np.array([[p.value for p in parts(a)] for a in v.items]) for v in (knots, heights))
    if not (np.isfinite(xp).all() and np.isfinite(fp).all() and (np.diff(xp[:, 0]) > 0).all()):
        run.refuse(
            "numpy.interp in a table that is not finite and strictly increasing; "
            "write a jump with np.where"
        )
    x = as_array(run, x)
    result: Any = 0.0
    items, model = lift(run, x)
    for unit, column in zip((1.0, 1j), fp.T, strict=False):
        table = Table(tuple(xp[:, 0].tolist()), tuple(column.tolist()))
        result = result + unit * wrap(
            run, each(partial(run.formula.look_up, table), items), model.copy()
        )
    result = result if left is None else np.where(x < xp[0, 0], left, result)
    return result if right is None else np.where(x > xp[-1, 0], right, result)


def _append(run: Run, arr: Any, values: Any, axis: int | None = None) -> Any:
    arrays = [as_stand_in(run, arr), as_stand_in(run, values)]
    return np.concatenate([a.flatten() for a in arrays] if axis is None else arrays, axis or 0)


def _select(run: Run, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(run, condition, choice, default)
    return default


def _where(run: Run, condition: Any, *choices: Any) -> Any:
    if not choices:
        return np.where(settled(run, condition != 0))
    test, yes, no = (lift(run, value) for value in (condition, *choices))
    model = np.where(test.model, yes.model, no.model)
    return wrap(run, each(choose, truths(test), yes.items, no.items), model)


def _piecewise(run: Run, x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    items, model = lift(run, x)
    x, tests = wrap(run, items, np.array(model)), lift(run, condlist)
    conditions = wrap(run, truths(tests), np.array(tests.model, bool))
    if conditions.ndim == min(x.ndim, 1):  # one condition, not in a list
        conditions = conditions[None]
    if conditions.shape[1:] != x.shape or len(funclist) - len(conditions) not in (0, 1):
        raise TypeError("supported: conditions of the shape of x, with a function for each")
    result = np.zeros_like(x)
    for mask, piece in zip([*conditions, ~conditions.any(0)], funclist, strict=False):
        if x.size == 1:  # needs no branch, of which there could be 2**n
            value = np.zeros_like(x.flatten())
            value[:] = piece(x.flatten(), *args, **options) if callable(piece) else piece
            result[...] = np.where(mask, value.reshape(x.shape), result)
        elif not callable(piece):
            result[mask] = piece
        elif x[mask].size:
            result[mask] = piece(x[mask], *args, **options)
    return result


_RECIPES: tuple[Any, ...] = (
    *((np.mean, _mean), (np.linalg.norm, _norm), (np.clip, _clip), (np.angle, _angle)),
    *((np.sinc, _sinc), (np.polyval, _polyval), (np.vander, _vander), (np.interp, _interp)),
    *((np.select, _select), (np.append, _append)),
)
_conjugate = _composed(lambda a: a.conjugate(), lambda run, a: np.conjugate(a))

RULES: dict[Any, Rule] = {
    np.where: _where,
    np.piecewise: _piecewise,
    "clip": lambda run, a, min=None, max=None: np.clip(a, min, max),
    "conj": _conjugate,
    "conjugate": _conjugate,
}
RULES.update((function, _composed(function, recipe)) for function, recipe in _RECIPES)
