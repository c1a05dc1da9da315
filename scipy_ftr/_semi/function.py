"""Calling a function of (x, w) on many w, whether it was written for many or for one."""

from functools import partial
from math import prod

import numpy as np

from .._base.arrays import Array
from .._base.kernels import norm, rows_of
from .._functions.workers import Map
from .._inputs.semi_infinite import Vectorized
from .._inputs.user import UserFunction

# What NumPy and Python raise when w comes in the wrong shape, the likeliest first.
_SHAPE_ERRORS = (TypeError, AttributeError, IndexError, AssertionError, ValueError)
_CHUNK = 2**14  # w in one call, which bounds the function's temporary arrays
_TASKS = 16  # pieces into which one sweep of single calls is cut for the workers


class IndexedFunction:
    """Gives shape (k, m, *tail) for m values of w; `tail` is (n,) for a Jacobian.

    Unless `vectorized` says so, how to call the function is learnt at (x, w). There the number
    of w should be no size that the function is likely to meet by accident.
    """

    def __init__(
        self,
        fun: UserFunction,
        vectorized: Vectorized,
        x: Array,
        w: Array,
        mapper: Map,
        tail: tuple[int, ...] = (),
    ) -> None:
        self._fun, self._map, self._tail, self._probe = fun, mapper, tail, w
        self._guessed = vectorized is None
        self.takes_scalars = False  # if not, a single w goes in an array
        together = None
        if self._guessed:
            together = self._try_array(x)
        elif vectorized:
            together = fun.call(x, w.copy())
        self.takes_arrays = together is not None
        if together is not None:
            self.outputs = len(together) if together.ndim == 2 + len(tail) else 1
            if vectorized:
                self._shaped(together, w.shape[-1])
            if vectorized or self._agrees(x, together):
                return
        self._find_single_form(x, w)
        self.takes_arrays = self._agrees(x, together)
        if together is not None and not (self.takes_arrays or self.takes_scalars):
            reduces = together.size == self.outputs * prod(tail)
            if not reduces:  # it takes only arrays, so their shape must at least be right
                self._shaped(together, w.shape[-1])

    def __call__(self, x: Array, w: Array) -> Array:
        if not self.takes_arrays:
            return self.at_points(x[None], w)[0]
        m = w.shape[-1]
        if m > _CHUNK:
            pieces = np.array_split(w, -(-m // _CHUNK), axis=-1)
            return np.concatenate([self(x, piece) for piece in pieces], axis=1)
        return self._shaped(self._fun.call(x, w.copy()), m)

    def at_points(self, points: Array, w: Array) -> Array:
        """The values at each row of `points`, along a new first axis."""
        if self.takes_arrays:
            return np.array(list(self._map(partial(self.__call__, w=w), rows_of(points))))
        pieces = 1 if self._map is map else min(w.shape[-1], -(-_TASKS // len(points)))
        tasks = [(x, piece) for x in points for piece in np.array_split(w, pieces, axis=-1)]
        values = np.concatenate(list(self._map(self._on_singles, tasks)))
        return values.reshape(len(points), -1, self.outputs, *self._tail).swapaxes(1, 2)

    def drop_arrays_if_wrong(self, x: Array) -> bool:
        """Compare again at x, since a reduction over w may show only there. Says if it does."""
        if not (self._guessed and self.takes_arrays):
            return False
        self.takes_arrays = self._agrees(x, self._try_array(x))
        return not self.takes_arrays

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_map": map}  # workers get the function, but not their own pool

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

    def _try_array(self, x: Array) -> Array | None:
        """None if the function fails on arrays, in whatever way. A one-off error is its own."""
        try:
            return self._fun.call(x, self._probe.copy())
        except Exception:
            try:
                self._fun.call(x, self._probe.copy())
            except Exception:
                return None
            raise

    def _agrees(self, x: Array, together: Array | None) -> bool:
        """Whether the values from one array call are those of calls with one w each."""
        if together is None:
            return False
        try:
            together = self._shaped(together, self._probe.shape[-1])[:, :2]
            singly = self._on_singles((x, self._probe[..., :2])).swapaxes(0, 1)
        except _SHAPE_ERRORS:
            return False
        if together.tobytes() == singly.tobytes():
            return True
        differ = (together != singly) & ~(np.isnan(together) & np.isnan(singly))
        return norm((together - singly)[differ]) <= 1e-10 * norm(singly[np.isfinite(singly)])

    def _on_singles(self, task: tuple[Array, Array]) -> Array:
        """Shape (m, k, *tail)."""
        x, w = task
        each = w.T.copy() if self.takes_scalars else w.T.copy()[..., None]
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
            f"{expected} for k constraints, with the same k at every call."
        )


def _more_likely_its_own(*errors: Exception) -> Exception:
    """Of a function's errors on each shape of w."""
    return max(errors, key=lambda error: [not isinstance(error, kind) for kind in _SHAPE_ERRORS])
