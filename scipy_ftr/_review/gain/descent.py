"""The quadratic nominates directions of descent, and the values along them decide."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, generic_vector
from ..._base.kernels import (
    dot,
    eigenpairs,
    euclidean,
    norm,
    row_lengths,
    singular_triplets,
    smallest,
)
from ..._base.tolerances import (
    CLEAR,
    FIRM,
    FORWARD_STEP,
    LONG_SUM_ROUNDING,
    OUT_OF_SIGHT,
    SUM_ROUNDING,
    VISIBLE,
)
from ..._step.least_distance import least_distance
from .axes import FIRST_LENGTH, Levels
from .lagrangian import Lagrangian
from .quadratic import Quadratic

_LONGER = 4.0  # at each step of a search, forward or back
_RETREATS = 3
_CORRECTIONS = 3
_SADDLES = 2  # directions of negative curvature that are tried, each both ways
_PARABOLIC = 1e-2  # the share of higher terms up to which Newton's step needs no look


class Lower(NamedTuple):
    gain: float = 0.0
    move: Array | None = None


class Descent:
    """The quadratic in its eigenvectors, with the walls that the steps must stay behind."""

    def __init__(
        self, lagrangian: Lagrangian, quadratic: Quadratic, levels: Levels, tolerance: float
    ) -> None:
        self._lagrangian, self._quadratic, self._levels = lagrangian, quadratic, levels
        self._tolerance = tolerance
        self.values, vectors = eigenpairs(quadratic.matrix)
        self._vectors = vectors
        self.axes, slopes = quadratic.axes @ vectors, quadratic.slopes @ vectors
        self.is_resolved = abs(self.values) >= quadratic.resolution
        error = min(quadratic.misfit, CLEAR) + levels.noise / quadratic.unit
        self._slopes = np.sign(slopes) * np.maximum(abs(slopes) - error, 0.0)
        # A flat direction counts for the length of its axis. The values show what lies further on.
        least = np.maximum(abs(slopes), quadratic.resolution)
        self.curvatures = np.where(self.is_resolved, abs(self.values), least)
        self._newton = -slopes / self.curvatures
        # Walls can only lessen a gain, so they need not be known where there is none to speak of.
        is_settled = self.values[0] >= quadratic.resolution and not self._needs_a_look()
        if is_settled and -dot(self._newton, slopes) * quadratic.unit <= tolerance:
            self._G, self._h = np.zeros((0, slopes.size)), np.zeros(0)
        else:
            # A blend of eigenvectors could not tell a move along a wall from one just across it.
            G, self._h = lagrangian.tangents.walls(quadratic.axes)
            self._G = G @ vectors
            self._newton = self._minimiser(slopes)
        # Noise in the matrix tilts a flat direction, which then takes a share of Newton's gain.
        self._leak = FIRM * levels.noise * euclidean(self._newton * self.is_resolved)

    def decrement(self) -> float:
        """Return the gain of Newton's step, by as much of the slopes as their errors leave.

        A step that loses is no minimiser, and shows how far that is from being known.
        """
        u = self._minimiser(self._slopes)
        return abs(dot(u, self._slopes + 0.5 * self.curvatures * u)) * self._quadratic.unit

    def newton_step(self) -> Array:
        return self.axes.dot(self._newton)

    def lowest(self, is_wanted: bool) -> Lower:
        """Search the lines on which the quadratic cannot vouch for the gain.

        Newton's step is looked at in any case if a lower point `is_wanted`.
        """
        lowest = Lower()
        if is_wanted and not self.is_resolved.all():
            # A flat direction is followed far only once the nearer gains have been taken.
            for u in (self._minimiser(self._slopes * self.is_resolved), self._flat_descent()):
                if not lowest.gain > self._tolerance:
                    lowest = self._search(u, 0)
        if (is_wanted or self._needs_a_look()) and not lowest.gain > self._tolerance:
            lowest = self._along_the_valley() if is_wanted else Lower()
            lowest = lowest if lowest.gain else self._search(self._newton, _RETREATS * is_wanted)
        for u in (
            () if self.values[0] >= self._quadratic.resolution else self._doubtful_directions()
        ):
            if lowest.gain > self._tolerance:
                break
            lowest = max(lowest, self._search(u, 0), key=lambda lower: lower.gain)
        return lowest

    def _needs_a_look(self) -> bool:
        """Say whether the terms beyond the quadratic may matter at the end of Newton's step."""
        return self._quadratic.misfit * euclidean(self._newton) > _PARABOLIC * self._newton.size

    def _along_the_valley(self) -> Lower:
        """If Newton's step runs up the wall of a curved valley, bring it back down to the floor."""
        lagrangian, unit = self._lagrangian, self._quadratic.unit
        step = self.newton_step()
        is_blocked = (self._G.dot(2.0 * self._newton) > self._h).any()
        if is_blocked or self._gain(step) > 0.5 * self.decrement():
            return Lower()
        moves, lengths, _ = singular_triplets(self.axes / np.sqrt(self.curvatures))
        own = norm(step) / euclidean(self._newton * np.sqrt(self.curvatures))
        across = (moves * lengths).T[lengths < own / CLEAR]  # each with a curvature of 1
        lowest = Lower()
        for share in _LONGER ** -np.arange(_RETREATS) if across.size else ():
            move = share * step
            for _ in range(_CORRECTIONS):
                here = lagrangian.rise(move)
                slopes = np.array([lagrangian.rise(move + a) - here for a in across]) / unit - 0.5
                if not lagrangian.rise(move := move - slopes.dot(across)) < here:
                    break
                if (gain := self._gain(move)) > lowest.gain:
                    lowest = Lower(gain, move)
            if lowest.gain:
                break
        return lowest

    def _doubtful_directions(self) -> list[Array]:
        """List those of negative curvature, and blends of the flat ones, within the walls."""
        unit, directions = np.eye(self.values.size), []
        for i in ((self.values < 0.0) & self.is_resolved).nonzero()[0][:_SADDLES]:
            length = (
                self._levels.decisive / VISIBLE / self._quadratic.unit / -self.values[i]
            ) ** 0.5
            length = min(length, max(1.0 / norm(self.axes[:, i]), 1.0))
            downhill = -np.copysign(length, self._slopes[i]) * unit[i]
            directions += [downhill, -downhill] if self._h.size else [downhill]
        directions = [self._nearest(u, np.ones(u.size)) for u in directions]
        if (flat := ~self.is_resolved).any():
            directions.insert(0, self._flat_descent())
        is_convex = self.values[0] > -self._quadratic.resolution
        if is_convex and (self._quadratic.misfit < _PARABOLIC or not flat.any()):
            return directions
        # Only a blend, and one that leaves every wall, shows a product of variables that are all 0.
        shares = generic_vector(flat.size)
        blends = [
            self._vectors.T.dot(each) * ~(self.is_resolved & (self.values > 0.0))
            for each in (abs(shares), -abs(shares), shares)
        ]
        blends = [u for u in map(self._clear_of_walls, blends) if u.any()]
        return directions + sorted(blends, key=lambda u: -self._gain(self.axes.dot(u)))[:1]

    def _flat_descent(self) -> Array:
        """Return the shortest way downhill among the flat directions, within the walls."""
        flat, u = ~self.is_resolved, np.zeros(self.values.size)
        lengths = row_lengths(self.axes[:, flat].T)
        moves = self.axes[:, flat] / lengths
        metric = moves.T @ moves + FORWARD_STEP * np.eye(lengths.size)
        u[flat] = -np.linalg.solve(metric, self._slopes[flat] / lengths) / lengths
        return self._nearest(u / (norm(u) or 1.0), np.ones(u.size))

    def _clear_of_walls(self, u: Array) -> Array:
        """Turn a blend away from each wall that is near enough to stop it before it shows much."""
        margins = row_lengths(self._G) * (norm(u) / FIRM)
        is_far = self._h * norm(self.axes.dot(u)) > FIRST_LENGTH * margins
        gaps = self._h * is_far - self._G.dot(u)
        if (gaps >= margins).all():
            return u
        shift = least_distance(self._G, gaps - margins).point
        return self._nearest(u, np.ones(u.size)) if shift is None else u + shift

    def _minimiser(self, slopes: Array) -> Array:
        return self._nearest(-slopes / self.curvatures, np.sqrt(self.curvatures))

    def _nearest(self, u: Array, weights: Array) -> Array:
        """Return the feasible blend that is nearest to u, or u itself if none can be found."""
        if not (self._h.size and smallest(left := self._h - self._G.dot(u)) < 0.0):
            return u
        left += LONG_SUM_ROUNDING * abs(self._G).dot(abs(u))  # or opposite walls could cross
        shift = least_distance(self._G / weights, left, left < 0.0).point
        if shift is None:
            return u
        nearest = u + shift / weights
        return nearest * (norm(nearest * weights) > FIRM * SUM_ROUNDING**0.5 * norm(u * weights))

    def _search(self, u: Array, retreats: int) -> Lower:
        """Go on along a blend for as long as the values fall, or else back until they do."""
        if not (length := norm(move := self.axes.dot(u))):
            return Lower()
        rates = self._G.dot(u)
        blocks = rates > FIRM * SUM_ROUNDING**0.5 * abs(self._G).dot(abs(u))
        reach = min(max(smallest(self._h[blocks] / rates[blocks]), 1.0), OUT_OF_SIGHT / length)
        t, gain = 1.0, self._gain(move)
        while not gain > 0.0 and retreats:
            t, retreats = t / _LONGER, retreats - 1
            reach, gain = t, self._gain(t * move)
        if not gain > (0.0 if u is self._newton else self._leak):
            return Lower()
        has_levelled = is_steepening = False
        while t < reach and not has_levelled:
            if not (further := self._gain((longer := min(_LONGER * t, reach)) * move)) > gain:
                return self._in_the_well(move, t, longer, gain, is_steepening)
            # Among semi-infinite rows, what ends such a fall is a new valley and not a well.
            is_steepening = further > _LONGER * gain and not self._lagrangian.model.rows
            has_levelled, t, gain = further < _LONGER**0.25 * gain, longer, further
        return Lower(gain, t * move)

    def _in_the_well(
        self, move: Array, near: float, far: float, gain: float, is_steepening: bool
    ) -> Lower:
        """Bisect the last step of a search if it may have passed over a well beyond a plateau."""
        for _ in range(_RETREATS * is_steepening):
            if gain > self._tolerance:
                break
            if (further := self._gain((middle := 0.5 * (near + far)) * move)) > gain:
                near, gain = middle, further
            else:
                far = middle
        return Lower(gain, near * move)

    def _gain(self, move: Array) -> float:
        """Return the fall of the Lagrangian that neither noise nor a violation explains."""
        lagrangian = self._lagrangian
        gain = -lagrangian.rise(move) - VISIBLE * (self._levels.noise + lagrangian.rounding(move))
        if not (gain < inf and lagrangian.is_near_the_rows(move)):
            return -inf
        needs_scan = lagrangian.model.rows and gain > self._tolerance
        return gain - lagrangian.hidden_rise(move) if needs_scan else gain
