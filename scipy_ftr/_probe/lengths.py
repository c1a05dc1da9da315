"""The length of each variable: the move over which some function changes by its own size."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.tolerances import CLEAR, DIFFERENCE_ROUNDING
from .probe import Probe

PROBE = 1e-2  # of a length. Only a bend that is plain over this much can shorten it.
_ROUNDS = 12
_SLACK = 3.0  # a length errs on the long side, which the trust radius mends sooner
AGREEMENT = 10.0  # lengths within this factor do equally well
_CLEARLY_LONGER = 30.0  # than the guess; a constant in f can feign up to 10
_GROWTH, _SHRINKAGE = 100.0, 1e5  # in a round, so that no probe goes far beyond what was seen
_SOARING = 1e6  # times its value: a function that rises so much is as good as undefined there
_UNUSED = 1e3  # times its guess: a variable that changes nothing over this length is unused
_RESOLVED = 1e-6  # of |x|: a first length that rounding leaves intact
_LEAST_RISE = 1e-2  # of that which the constraints may ask of f
_SHORTEST = 1e-10  # of a variable: a length below this comes of a value that is mere rounding
_ROOMS = 30.0  # distances from a singular bound, over which differences are still accurate
_CONSTANT = 100.0  # past this multiple of its variation, the size of f is taken for a constant


class Shape(NamedTuple):
    """Magnitudes, with a row for each group. The first is the objective."""

    values: Array
    slopes: Array
    bends: Array
    variation: float = 0.0  # how much the objective has been seen to change


def measure_lengths(
    probe: Probe, guess: Array, start: Array, least: Array, variation: float
) -> Array:
    """Measure the lengths, taking each function's size as no less than `least`.

    A large |x| may be a large unit or a far origin. Starting short and growing suits both.
    """
    x, n = probe.x, probe.x.size
    values = np.maximum(probe.by_group(abs(probe.values)), least)
    slopes, bends = np.zeros((2, probe.values.size, n))
    lengths, limit = np.minimum(start, np.maximum(1.0, _RESOLVED * abs(x))), probe.ub - probe.lb
    unsettled, is_unused = np.ones(n, bool), np.zeros(n, bool)
    seen = np.zeros(n)  # how much the last probe changed the values, if the next is longer
    longest = lengths
    for _ in range(_ROUNDS):
        longest = np.maximum(longest, lengths)
        at = unsettled.nonzero()[0]
        moves = np.diag(PROBE * lengths)[:, at]
        steps = PROBE * lengths[at] * (factors := probe.fitted(moves))
        first, second = map(abs, probe.response(moves * factors))
        # The parabola through any steep rise has its vertex within the probe, and means nothing.
        soars = (
            (second > _SOARING * values[probe.group, None])
            & (first < second)
            & (second < 5 * first)
        )
        undefined = (soars & (values[probe.group, None] > 0.0) | ~np.isfinite(second)).any(axis=0)
        slopes[:, at] = np.where(undefined, 0.0, first / abs(steps))
        terms = (abs(probe.values) + slopes.dot(abs(x)))[:, None] + np.where(undefined, 0.0, first)
        noise = DIFFERENCE_ROUNDING * terms + 3.0 * probe.noise[:, None]
        slopes[:, at] *= first > noise + second / CLEAR  # third derivatives can feign a smaller one
        bends[:, at] = np.where((second > noise) & ~undefined, second / steps**2, 0.0)
        limit[at[undefined]] = lengths[at[undefined]] * PROBE / _SLACK

        shape = Shape(values, probe.by_group(slopes), probe.by_group(bends), variation)
        wanted = np.minimum(balanced_lengths(x, lengths, guess, shape), limit)
        is_idle = np.count_nonzero(slopes + bends, axis=0) == 0
        # On a plateau a longer probe changes no more, and the length would grow for ever.
        change = ((first + second) / (values[probe.group, None] + noise)).max(axis=0)
        on_plateau = at[change < _SLACK * seen[at]]
        is_idle[on_plateau] = is_unused[on_plateau] = True
        is_idle[at[undefined]] = False
        is_unused |= is_idle & (lengths >= np.minimum(_UNUSED * guess, limit))
        wanted = np.where(is_idle & ~is_unused, np.minimum(_UNUSED * guess, limit), wanted)
        # A probe that is too long inflates a function's size, so none grows until that is mended.
        if not (unsettled := (wanted < lengths / AGREEMENT) & ~is_unused).any():
            unsettled = (wanted > AGREEMENT * lengths) & ~is_unused
        if not unsettled.any():
            break
        seen[at] = np.where(wanted[at] >= _GROWTH * lengths[at], change, 0.0)
        lengths = np.where(unsettled, wanted.clip(lengths / _SHRINKAGE, lengths * _GROWTH), lengths)
    # Across a jump, or at the foot of a high power, a length swings between too long and too short.
    wanted = np.where(unsettled, np.maximum(np.minimum(guess, longest), wanted), wanted)
    lengths = np.where(is_idle, guess, wanted)
    return _beside_singular_bounds(probe, lengths, bends)


def _beside_singular_bounds(probe: Probe, lengths: Array, bends: Array) -> Array:
    """Shorten the length where a function, such as x log x, bends within the way to a bound."""
    below, above = probe.x - probe.lb, probe.ub - probe.x
    room = np.minimum(below, above)
    at = ((room > _RESOLVED * abs(probe.x)) & (room < PROBE * lengths / _ROOMS)).nonzero()[0]
    if not at.size:
        return lengths
    second = abs(probe.response(np.diag(np.where(below < above, room, -room))[:, at]).second)
    noise = (DIFFERENCE_ROUNDING * abs(probe.values) + 3.0 * probe.noise)[:, None]
    singular = at[(second > AGREEMENT * (bends[:, at] * room[at] ** 2 + noise)).any(axis=0)]
    lengths[singular] = _ROOMS * room[singular]
    return lengths


def balanced_lengths(x: Array, lengths: Array, guess: Array, shape: Shape) -> Array:
    """Return the `guess`, except where the functions, seen over `lengths`, clearly belie it.

    A function's size is its value, or the most that one variable can change it before it bends.
    """
    values, slopes, bends, variation = shape
    # Nothing vouches for the length of a variable in which every function is linear.
    trusted = np.where(bends.any(axis=0), lengths, np.minimum(lengths, np.minimum(abs(x), 1.0)))
    reach = (slopes * np.fmin(trusted, slopes / bends)).max(axis=1)
    sizes = np.maximum(values, reach)[:, None]
    by_slope = _or_infinite(sizes / slopes)
    sizes[0] = min(sizes.item(0), _CONSTANT * max(reach.item(0), variation) or np.inf)
    # At its own minimum f may have no size, and yet the constraints will move it from there.
    asks = (slopes[1:] > 0.0) & (values > _SHORTEST * slopes.dot(abs(x)))[1:, None]
    asked = np.where(asks, values[1:, None] / slopes[1:], 0.0).max(axis=0, initial=0.0)
    asked = np.where(asked, np.minimum(asked, guess), guess)
    rises = bends[0] * asked**2 * slopes[1:].any(axis=0)
    if (rises := rises[rises > 0.0]).size:
        sizes[0] = max(sizes.item(0), _LEAST_RISE * rises.min())
    by_bend = np.sqrt(sizes / bends)
    by_bend[~(by_bend > _SHORTEST * abs(x))] = np.inf

    by_slope[0] = np.maximum(by_slope[0], _or_infinite(sizes[0] / slopes[0]))
    each = np.minimum(by_slope, by_bend)
    longest = _or_infinite(each.max(axis=0, where=each < np.inf, initial=0.0))
    enough, shortest = _SLACK * np.minimum(longest, by_bend.min(axis=0)), each.min(axis=0)
    is_longer = (shortest > _CLEARLY_LONGER * guess) & (shortest < np.inf)
    return np.where(is_longer, shortest, np.minimum(enough, guess))


def _or_infinite(lengths: Array) -> Array:
    """Take inf where a function has no size or no response, and so suggests no length."""
    return np.where(lengths > 0.0, lengths, np.inf)
