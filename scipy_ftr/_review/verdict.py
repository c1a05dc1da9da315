"""The one gate for success."""

from enum import Enum, auto
from math import inf, isnan
from typing import NamedTuple

_CLEARLY = 10.0  # tolerances by which another point must be lower to refute this one
_OPAQUE = 3e-3  # noise, relative to how much f varies, through which nothing shows


class Doubt(Enum):
    UNDEFINED = auto()  # a function has no value there, or at some w
    VIOLATION = auto()
    MISSED_VIOLATION = auto()  # which only the final search has seen
    COARSE_GRID = auto()  # a simulator's values still change with its grid
    LOWER_POINT = auto()
    VANISHING_GRADIENT = auto()
    NOISE = auto()
    GAIN = auto()
    SKEW = auto()  # the coordinates may hide a gain


class Evidence(NamedTuple):
    """What is known about one point. The defaults are those of a point that has nowhere to go."""

    scanned_excess: float  # the most by which a violation exceeds what is allowed
    searched_excess: float  # the same after the final search, or NaN
    is_resolved: bool = True  # every simulator's grid is fine enough
    gain: float = 0.0  # in f, that is still to be had by the measured slopes and curvatures
    aim: float = 0.0  # a gain that is nothing beside f, or is lost in the noise
    tolerance: float = 0.0  # the same, but beside how far f has fallen if it is now about 0
    lower_by: float = 0.0  # is the lowest feasible point of the whole run
    noise: float = 0.0
    variation: float = inf  # of f, over the sizes of the variables
    rests_on_vanishing_gradient: bool = False  # of a row that balances the objective's
    is_skew: bool = False  # and no better coordinates have been sought here


def verdict(evidence: Evidence) -> Doubt | None:
    """Return the first doubt, or None for a solution.

    Each comparison is written so that NaN is a doubt.
    """
    if isnan(evidence.searched_excess):
        return Doubt.UNDEFINED
    if not evidence.scanned_excess <= 0.0:
        return Doubt.VIOLATION
    if not evidence.searched_excess <= 0.0:
        return Doubt.MISSED_VIOLATION
    if not evidence.is_resolved:
        return Doubt.COARSE_GRID
    if not evidence.lower_by <= _CLEARLY * evidence.tolerance:
        return Doubt.LOWER_POINT
    if evidence.rests_on_vanishing_gradient:
        return Doubt.VANISHING_GRADIENT
    if not evidence.noise <= _OPAQUE * evidence.variation:
        return Doubt.NOISE
    if not evidence.gain <= evidence.aim:
        return Doubt.GAIN
    return Doubt.SKEW if evidence.is_skew else None
