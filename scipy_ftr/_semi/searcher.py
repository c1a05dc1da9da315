"""Finding where a semi-infinite constraint is lowest: the quick scan and the final search."""

from collections import deque
from functools import partial
from math import inf, nan

import numpy as np

from .._base.arrays import EPS, Array, Indices
from .._base.kernels import is_finite, norm
from .._inputs.memory import require_memory
from .._inputs.options import Options
from .constraint import SemiInfinite
from .infinity import violation_beyond
from .rows import Active, Scan, rows_at
from .search.descent import Dips, descend
from .search.line import Line
from .search.mesh import Mesh
from .search.sampling import Sampling
from .search.valleys import Accuracy, Valley, distinct

_RESOLVED = 8  # samples across a ripple
_MERGED = 5.0  # in a box, many dips can lead to one valley; this many places a cell are told apart
_SKELETON = {1: 43, 2: 81}  # points, by dimension
_LARGEST_SKELETON = 125
_CUTS_PER_VARIABLE = 4


class _Undefined(Exception):
    """Carries the t at which a constraint has no value."""


class Searcher:
    def __init__(self, constraint: SemiInfinite, n: int, options: Options) -> None:
        self.constraint, self._options, self._n = constraint, options, n
        domain, spec = constraint.domain, constraint.spec
        self._p = p = len(domain.axes)
        self._sampling = sampling = Sampling(domain, n, spec, options, constraint.fun.takes_arrays)
        self._most_valleys = 2 * n + 20 + constraint.side_count
        samples = max(sampling.search_size, 2 * sampling.size) * (constraint.fun.outputs + p)
        require_memory(n, samples=samples)
        self.refinements, self.locates_exactly = 0, False
        # The last violations at rejected points. A box's skeleton is so sparse that, without
        # these rows, the steps can tilt a nearly flat trough back and forth for ever.
        self.cuts: deque[Valley] = deque(maxlen=_CUTS_PER_VARIABLE * n if p > 1 else 0)
        self._lay_mesh()

    def scan(self, x: Array) -> Scan:
        values = self.constraint.all_sides(x, self._w)
        try:
            valleys, lowest = self._survey(x, self._mesh, values, None)
        except _Undefined as undefined:
            return self._undefined(*undefined.args)
        if len(valleys) > self._most_valleys:
            valleys.sort(key=lambda valley: valley.value - lowest[valley.side])
            del valleys[self._most_valleys :]
        skeleton = self._skeleton
        return Scan(valleys, lowest, None, skeleton, values.take(skeleton.in_mesh, 1))

    def search(self, x: Array, active: list[Active]) -> Scan:
        """Look at many new points, and at the `active` ones, which may be too narrow for those."""
        constraint, mesh = self.constraint, self._sampling.search_mesh([row.t for row in active])
        if (t := violation_beyond(constraint, x, mesh, self._options.catol)) is not None:
            return self._undefined(t)
        values = constraint.all_sides(x, mesh.w(constraint.domain))
        try:
            valleys, lowest = self._survey(x, mesh, values, active)
        except _Undefined as undefined:
            return self._undefined(*undefined.args)
        crowded = len(valleys) > values.size / _RESOLVED**self._p + 2 * self._most_valleys
        if crowded and self._sampling.search_closer():
            return self.search(x, active)
        return Scan(valleys, lowest, None, self._skeleton, np.zeros((len(values), 0)))

    def refine(self, missed: Array) -> None:
        self._sampling.refine(missed)
        self.refinements, self.locates_exactly = self.refinements + 1, True
        self._lay_mesh()

    def _lay_mesh(self) -> None:
        count = max(_SKELETON.get(self._p, _LARGEST_SKELETON), 2 * self._n + 10)
        whole = self._options.variant == "paper"
        self._mesh, self._skeleton = self._sampling.scan_mesh(None if whole else count)
        self._w = self._mesh.w(self.constraint.domain)

    def _survey(
        self, x: Array, mesh: Mesh, values: Array, active: list[Active] | None
    ) -> tuple[list[Valley], list[float]]:
        """The valleys, and the lowest value on each side. Only the final search has `active`."""
        final = active is not None
        if not is_finite(values):
            raise _Undefined(mesh.t((~np.isfinite(values)).nonzero()[1][:1])[:, 0])

        accuracy = None
        if final or self._options.refine:
            absolute, sizes, stride = [], [], 1 + mesh.size // 50
            for side in range(len(values)):
                sizes.append(size := min(norm(values[side, ::stride]), 1.0))
                absolute.append(max(1e-2 * self._options.catol * size, 4 * EPS))
            accuracy = Accuracy(absolute, sizes, final, self.locates_exactly)
        values_at = partial(self._defined_values, x)
        most = self._most_valleys * (1 + final)
        if isinstance(mesh, Line):  # which has the active points among its nodes
            valleys = mesh.valleys(values, most, values_at, accuracy)
        else:
            dips = mesh.dips(values, most, accuracy)
            if active:
                sides, t = rows_at(active, self._p)
                dips = dips.extended(Dips(sides, t, values_at(sides, t), np.full(t.shape, 1e-3)))
            valleys = descend(dips, values_at, accuracy)
            if not final:
                valleys = distinct(valleys, _MERGED * mesh.size ** (1 / self._p))
        lowest = [inf] * len(values)  # a side's lowest sample always starts a valley
        for valley in valleys:
            if valley.value < lowest[valley.side]:
                lowest[valley.side] = valley.value
        return valleys, lowest

    def _defined_values(self, x: Array, side: Indices, t: Array) -> Array:
        values = self.constraint.values(x, side, t)
        if not is_finite(values):
            raise _Undefined(t[:, np.isfinite(values).argmin()])
        return values

    def _undefined(self, t: Array) -> Scan:
        sides = self.constraint.side_count
        return Scan([], [nan] * sides, t, self._skeleton, np.zeros((sides, 0)))
