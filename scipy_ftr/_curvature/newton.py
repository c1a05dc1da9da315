"""A Lagrangian's Hessian of which all or a part is known at each point."""

from .._base.arrays import Array
from .._base.kernels import dot, dual_basis, euclidean, is_finite, outer
from .._base.matrices import Matrix, Quadratic
from .limited_memory import LimitedMemory

_LEAST_COSINE = 1e-4  # between s and the error in y, below which SR1 would blow up


class SymmetricRankOne:
    """SR1, which may become indefinite. The first step rescales the diagonal it starts from."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self._start = matrix, True
        self._root = matrix.diagonal() ** 0.5

    def dot(self, d: Array) -> Array:
        return self.matrix.dot(d)

    def update(self, s: Array, y: Array) -> None:
        if self._start and (modelled := dot(s, self.dot(s))) > 1e-290:
            self.matrix, self._start = self.matrix * (max(dot(s, y), 0.0) / modelled), False
        error = y - self.dot(s)
        along = dot(s, error)
        if abs(along) > _LEAST_COSINE * euclidean(s * self._root) * euclidean(error / self._root):
            updated = self.matrix + outer(error, error / along)
            self.matrix = updated if is_finite(updated) else self.matrix

    def scale(self, factor: float) -> None:
        if self._start:
            self.matrix = self.matrix * factor


Remainder = SymmetricRankOne | LimitedMemory


class Newton:
    """The `known` matrix, which may be indefinite, plus any `remainder` that the steps teach."""

    def __init__(self, known: Matrix, remainder: Remainder | None, is_guess: bool = False) -> None:
        self.known, self.remainder, self.is_guess = known, remainder, is_guess

    def dot(self, d: Array) -> Array:
        known = self.known.dot(d)
        return known if self.remainder is None else known + self.remainder.dot(d)

    def along(self, d: Array) -> float:
        return dot(d, self.dot(d))

    def for_step(self) -> Quadratic:
        if isinstance(self.remainder, SymmetricRankOne):
            return Quadratic(self.known + self.remainder.matrix)
        return Quadratic(self.known, None if self.remainder is None else self.remainder.low_rank)

    def update(self, s: Array, y: Array) -> None:
        if self.remainder is not None:
            self.remainder.update(s, y - self.known.dot(s))
        self.is_guess = False

    def stiffen(self, shortfall: float) -> None:
        if self.remainder is not None and shortfall > 1.0:
            self.remainder.scale(min(shortfall, 10.0) ** 0.5)

    def whole(self) -> Matrix | None:
        return self.known if self.remainder is None else None

    def corrected(self, conjugates: Array, sizes: Array) -> "Newton":
        moves = conjugates / sizes[:, None]
        for move, change in zip(moves.T, dual_basis(moves)[1].T, strict=True):
            self.update(move * sizes, change / sizes)
        return self
