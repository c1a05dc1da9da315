"""Calling a function of (x, w) on many w, whether it was written for many or for one."""

from collections.abc import Callable
from copy import copy
from functools import partial
from math import prod

import numpy as np

from .._base.arrays import Array, Mask, generic_vector
from .._base.kernels import norm, rows_of
from .._base.tolerances import CLEAR
from .._evaluator.batches import JAX_BATCH, Batched
from .._evaluator.user import UserFunction
from .._evaluator.workers import Map
from .._inputs.semi_infinite import Vectorized
from .coupling import ALIKE, Calls, coupling_error, needs_whole_grid
from .simulator import EvenGrid, Span

# What NumPy and Python raise when w comes in the wrong shape, the likeliest first.
_SHAPE_ERRORS = (TypeError, AttributeError, IndexError, AssertionError, ValueError)
_SAME = 1e-10  # the relative difference that rounding can make between two ways to call
_CHUNK = 2**14  # w in one call, which bounds the function's temporary arrays
_TASKS = 16  # pieces into which one sweep of single calls is cut for the workers


class IndexedFunction:
    """It gives shape (k, m, *tail) for m values of w; `tail` is (n,) for a Jacobian.

    Unless `vectorized` says so, how to call the function is learnt at (x, w). There the number
    of w should be no size that the function is likely to meet by accident. Only a function
    that is given its `span` can be called on a `grid`. `other_x` helps to tell if it needs one.
    """

    def __init__(
        self,
        fun: UserFunction,
        vectorized: Vectorized,
        x: Array,
        w: Array,
        mapper: Map,
        tail: tuple[int, ...] = (),
        span: Span | None = None,
        batch_size: int | None = None,
        other_x: Array | None = None,
    ) -> None:
        fun.w_axis = -1 - len(tail)
        self._fun: UserFunction | Batched = fun
        self._batch_size = batch_size if vectorized in (None, True) else None
        if self._batch_size is not None:
            self._fun, vectorized = Batched(fun, self._batch_size, fun.w_axis), True
        self._map, self._tail, self._probe = mapper, tail, w
        self._guessed, self.precision = vectorized is None, fun.precision
        self._other_x, self._is_suspect = other_x, False  # arrays have given other values
        self._learn(vectorized, x, span)
        if fun.returns_jax and self._batch_size is None and self.takes_arrays and not self.grid:
            self._batch_size = JAX_BATCH
            self._fun = Batched(fun, JAX_BATCH, fun.w_axis)

    def _learn(self, vectorized: Vectorized, x: Array, span: Span | None) -> None:
        fun, w, tail = self._fun, self._probe, self._tail
        self.takes_scalars = False  # if not, a single w goes in an array
        self._span = span
        self.grid: EvenGrid | None = None
        self._simulated: tuple[object, Array] = None, w
        together = None
        if vectorized == "grid" and span is not None:
            self.use_grid(x, EvenGrid(span))
            return
        if self._guessed:
            together = self._try_array(x, w)
        elif vectorized:
            together = fun.call(x, w.copy())
        self.takes_arrays = together is not None
        if together is not None:
            self.outputs = len(together) if together.ndim == 2 + len(tail) else 1
            if vectorized:
                self._shaped(together, w.shape[-1])
            if vectorized or self._agrees(x, together):
                return
        try:
            self._find_single_form(x, w)
        except Exception:
            self._refuse_points_as_rows(x)
            if not self._recognise_simulator(x, takes_singles=False):
                raise
            return
        self.takes_arrays = self._agrees(x, together)
        self._is_suspect = together is not None and not self.takes_arrays
        if not self.takes_arrays and self._recognise_simulator(x):
            return
        if not (self.takes_arrays or self.takes_scalars):
            self._refuse_points_as_rows(x)
        if together is not None and not (self.takes_arrays or self.takes_scalars):
            reduces = together.size == self.outputs * prod(tail)
            if not reduces:  # it takes only arrays, so their shape must at least be right
                self._shaped(together, w.shape[-1])

    def __call__(self, x: Array, w: Array) -> Array:
        if not self.takes_arrays:
            return self.at_points(x[None], w)[0]
        if self.grid is not None:
            return self.grid.interpolate(x, self.on_grid(x), w)
        m = w.shape[-1]
        if m > _CHUNK:
            pieces = np.array_split(w, -(-m // _CHUNK), axis=-1)
            return np.concatenate([self(x, piece) for piece in pieces], axis=1)
        return self._shaped(self._fun.call(x, w.copy()), m)

    def on_present(self, x: Array, w: Array) -> Array:
        """Evaluate it, but give NaN without a call where w is NaN."""
        absent = ~is_present(w)
        if not absent.any():
            return self(x, w)
        values = np.full((self.outputs, absent.size, *self._tail), np.nan)
        if not absent.all():
            values[:, ~absent] = self(x, w[..., ~absent])
        return values

    def on_grid(self, x: Array) -> Array:
        """Evaluate on the grid, and keep the values, as a search asks many times at one x."""
        assert self.grid is not None
        key, values = self._simulated
        if key != (x.tobytes(), self.grid.cells):
            values = self._shaped(self._fun.call(x, self.grid.nodes(x)), self.grid.cells + 1)
            self._simulated = (x.tobytes(), self.grid.cells), values
        return values

    def use_grid(self, x: Array, grid: EvenGrid) -> None:
        values = self._fun.call(x, grid.nodes(x))
        self.grid, self.takes_arrays, self._guessed = grid, True, False
        self.outputs = len(values) if values.ndim == 2 + len(self._tail) else 1
        self._simulated = (x.tobytes(), grid.cells), self._shaped(values, grid.cells + 1)

    def at_pairs(self, points: Array, ws: list[Array]) -> list[Array]:
        """Return the values at each row of `points`, each on its own w."""
        pairs = list(zip(rows_of(points), ws, strict=True))
        return list((self._map if self.takes_arrays else map)(self._on_pair, pairs))

    def at_points(self, points: Array, w: Array) -> Array:
        """Return the values at each row of `points`, along a new first axis."""
        if self.takes_arrays:
            return np.array(list(self._map(partial(self.__call__, w=w), rows_of(points))))
        pieces = 1 if self._map is map else min(w.shape[-1], -(-_TASKS // len(points)))
        tasks = [(x, piece) for x in points for piece in np.array_split(w, pieces, axis=-1)]
        values = np.concatenate(list(self._map(self._on_singles, tasks)))
        return values.reshape(len(points), -1, self.outputs, *self._tail).swapaxes(1, 2)

    def like(self, fun: UserFunction, outputs: int) -> "IndexedFunction":
        """Return another function that takes w as this one does."""
        other = copy(self)
        other._fun = fun if self._batch_size is None else Batched(fun, self._batch_size, -1)
        other._map, other.outputs = self._map, outputs
        other._simulated = None, self._probe
        return other

    def one_by_one(self, w: Array) -> Array:
        """Return each w as a single call takes it, along the first axis."""
        return w.T.copy() if self.takes_scalars else w.T.copy()[..., None]

    def recheck(self, x: Array, w: Array) -> bool:
        """Decide again at x how to call it, and say if that has changed.

        A reduction over w may show only there, and only at some w. So one call on many is
        compared with calls on the first alone, which should be the worst, and on each half.
        """
        if self.grid is not None or not (self.takes_arrays or self._is_suspect):
            return False
        if not self.takes_arrays:
            return self._recognise_simulator(x, is_final=True)
        parts = [w[..., :1], *np.array_split(w[..., 1 + np.atleast_2d(w)[0, 1:].argsort()], 2, -1)]
        whole = self._together(x, w := np.concatenate(parts, axis=-1))
        found = [values for each in parts if (values := self._together(x, each)) is not None]
        if whole is not None and len(found) == len(parts):
            if self._are_same(x, w, whole, apart := np.concatenate(found, axis=1)):
                return False
            if not self._guessed and abs(apart - whole).max() > ALIKE * np.ptp(whole):
                raise coupling_error(self._fun.what)
        if not self._guessed:
            return False
        self.takes_arrays, self._is_suspect = False, True
        if isinstance(self._fun, Batched):
            self._fun, self._batch_size = self._fun.function, None
        self._find_single_form(x, w)
        self._recognise_simulator(x, is_final=True)
        return True

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_map": map}  # workers get the function, but not their own pool

    def _on_pair(self, pair: tuple[Array, Array]) -> Array:
        return self.on_present(*pair)

    def _recognise_simulator(
        self, x: Array, takes_singles: bool = True, is_final: bool = False
    ) -> bool:
        if not self._guessed or self._tail:
            return False

        def singly(x: Array, w: Array) -> Array | None:
            return _attempt(lambda: self._on_singles((x, w)).T) if takes_singles else None

        calls, probe = Calls(self._together, singly, x, self._other_x, self._fun.what), self._probe
        low, high = self._span(x) if self._span else (probe.min(axis=-1), probe.max(axis=-1))
        if needs_whole_grid(calls, np.asarray(low), np.asarray(high), is_final):
            if self._span is None:
                raise coupling_error(self._fun.what)
            self.use_grid(x, EvenGrid(self._span))
        return self.grid is not None

    def _together(self, x: Array, w: Array) -> Array | None:
        """Return the values of one array call, unless it fails or gives none for each w."""
        values = self._try_array(x, w)
        if values is not None and w.shape[-1] == 1:  # which it may have squeezed out
            values = values.reshape(-1, 1)
        if values is None or values.ndim not in (1, 2) or values.shape[-1] != w.shape[-1]:
            return None
        return np.atleast_2d(values)

    def _refuse_points_as_rows(self, x: Array) -> None:
        """Read by columns, such a function would seem to give p constraints, or none."""
        w = self._probe
        if w.ndim == 1 or not self._guessed:
            return
        by_columns, by_rows = (self._try_array(x, each) for each in (w, w.T))
        fits = [each is not None and w.shape[1] in each.shape for each in (by_columns, by_rows)]
        if fits == [False, True]:
            raise ValueError(
                f"{self._fun.what} is written for points as rows, but on a box w has shape "
                f"(p, m), here {w.shape}: each point is a column. Use w[0] and axis=0 in place of "
                "w[:, 0] and axis=1, or begin with w = w.T."
            ) from None

    def _find_single_form(self, x: Array, w: Array) -> None:
        first = w[..., :1]
        try:
            values, self.takes_scalars = self._fun.call(x, first.T.copy()[0]), True
        except _SHAPE_ERRORS as error:
            try:
                values = self._fun.call(x, first.copy())
            except _SHAPE_ERRORS as other:
                raise _more_likely_its_own(error, other) from None
        width = self._tail[0] if self._tail else 1
        self.outputs = max(1, values.size // width)
        long_axes = [size for size in values.shape if size != 1]
        if long_axes != [size for size in (self.outputs, width) if size != 1]:
            raise self._shape_error(values.shape, 1)

    def _try_array(self, x: Array, w: Array) -> Array | None:
        return _attempt(lambda: self._fun.call(x, w.copy()))

    def _agrees(self, x: Array, together: Array | None) -> bool:
        """Say whether the values from one array call are those of calls with one w each."""
        if together is None:
            return False
        try:
            whole = self._shaped(together, self._probe.shape[-1])
            singly = self._on_singles((x, self._probe[..., :2])).swapaxes(0, 1)
        except _SHAPE_ERRORS:
            return False
        return self._are_same(x, self._probe, whole, singly)

    def _are_same(self, x: Array, w: Array, whole: Array, apart: Array) -> bool:
        """Say whether values from other calls, at the first of these w, differ only by rounding."""
        together = whole[:, : apart.shape[1]]
        if together.tobytes() == apart.tobytes():
            return True
        differ = (together != apart) & ~(np.isnan(together) & np.isnan(apart))
        same = max(_SAME, CLEAR * self.precision.relative)
        if (gap := norm((together - apart)[differ])) <= same * norm(apart[np.isfinite(apart)]):
            return True
        # The error of a close fit is far smaller than its terms, and so than their rounding.
        shaken = self._try_array(x * (1.0 - same * abs(generic_vector(x.size))), w)
        if shaken is None or shaken.size != whole.size:
            return False
        return gap <= norm(np.nan_to_num(shaken.ravel() - whole.ravel()))

    def _on_singles(self, task: tuple[Array, Array]) -> Array:
        """Call it on one w at a time, and return shape (m, k, *tail)."""
        x, w = task
        each = self.one_by_one(w)
        values = np.empty((len(each), self.outputs * prod(self._tail)), x.dtype)
        for i in range(len(each)):
            value = self._fun.call(x, each[i])
            if value.size != values.shape[1]:
                raise self._shape_error(value.shape, 1)
            values[i] = value.ravel()
        return values.reshape(len(each), self.outputs, *self._tail)

    def _shaped(self, values: Array, m: int) -> Array:
        if self.outputs == 1 and values.shape == (m, *self._tail):
            return values[None]
        shape = (self.outputs, m, *self._tail)
        if values.shape == shape:
            return values
        if m == 1 and values.size == prod(shape):
            return values.reshape(shape)
        raise self._shape_error(values.shape, m)

    def _shape_error(self, shape: tuple[int, ...], m: int) -> ValueError:
        expected = "(m, n), or (k, m, n)" if self._tail else "(m,), or (k, m)"
        variables = f" and n = {self._tail[0]} variables" if self._tail else ""
        return ValueError(
            f"{self._fun.what} has shape {shape} for m = {m} values of w{variables}. It needs "
            f"{expected} for k constraints, with the same k at every call. The key vectorized "
            "says how w should be passed."
        )


def is_present(w: Array) -> Mask:
    """Point out the w that are not NaN, which stands for no place in the index set."""
    return ~np.isnan(w if w.ndim == 1 else w.sum(axis=0))


def _attempt(call: Callable[[], Array]) -> Array | None:
    """Return None if the function always fails on that form of w. A one-off error is raised."""
    try:
        return call()
    except Exception:
        try:
            call()
        except Exception:
            return None
        raise


def _more_likely_its_own(*errors: Exception) -> Exception:
    """Choose the error that is least likely to be due to the shape of w."""
    return max(errors, key=lambda error: [not isinstance(error, kind) for kind in _SHAPE_ERRORS])
