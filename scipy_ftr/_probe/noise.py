"""Noise is measured as the roughness that does not shrink with the spacing of the samples."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Mask, generic_vector
from .._base.tolerances import CLEAR, FIRM, LONG_SUM_ROUNDING, VISIBLE
from .probe import Probe
from .sites import ModelProbe

_SPACING = 3e-5  # in sizes: over this, a cubic fits a well scaled function to rounding
# These have no common measure, so no period of a ripple can make it look smooth at all of them.
_OFFSETS = np.sqrt(np.array([2, 3, 5, 7, 11, 13, 17, 19]) / 19)
_CLOSER, _WIDER = (1e-3, 1e-6), (30.0, 1e3)  # multiples of that spacing, for further looks
_HALVINGS = 10  # of a move, over which a jump lasts while a bend or a kink shrinks a thousandfold
_HALVINGS_AT_END = 40  # a step often ends on a bound, just short of a pole
_JITTERS = 4  # second differences, the largest of which is seldom far below the noise
_WIDE = 0.03  # in sizes: the move that shows a function's size
# Shares of that size. An integrator's jumps are below the first at its default tolerances.
_SMALL_JUMP = 3e-4  # no jump counts as more noise than this
_DISCONTINUITY = 0.05  # so large a jump is part of the problem, and excuses nothing
_SMOOTH = 5 * LONG_SUM_ROUNDING  # less roughness is not worth a closer look


class Survey(NamedTuple):
    """Each array has an entry for the objective, and then for each row of a model."""

    noise: Array
    size: Array  # the slope, or the curvature if larger, seen over a wide move
    is_stepped: bool = False  # smooth between jumps that are too large to difference across


def survey(probe: ModelProbe, sizes: Array, jumps: Array | None) -> Survey:
    """Measure the noise. The `jumps` that steps have met, in f and in each group, count too."""
    move = _generic_move(probe, 2 * _WIDE * sizes)
    near, far = probe.change(0.5 * move), probe.change(move)
    size = np.nan_to_num(np.maximum(abs(near) / _WIDE, abs(far - 2.0 * near) / _WIDE**2), posinf=0)

    noise, unseen = _roughness(probe, _SPACING * sizes)
    rounding = LONG_SUM_ROUNDING * abs(probe.values)
    rough = noise > _SMOOTH * size + rounding
    for factor in _CLOSER:
        if rough.any():
            closer, constant = _roughness(probe, factor * _SPACING * sizes)
            has_shrunk = ~constant & (CLEAR * closer < noise)
            noise[rough] = np.where(has_shrunk, closer, np.maximum(noise, closer))[rough]
            rough &= has_shrunk & (noise > rounding)
    noise[rough] = 0.0  # it shrinks however close the samples
    for factor in _WIDER:
        unseen &= size > 0.0
        if unseen.any():  # the moves were rounded away, so look further out
            wider, constant = _roughness(probe, factor * _SPACING * sizes)
            noise[unseen] = wider[unseen]
            unseen &= constant
    if jumps is None:
        return Survey(noise, size)
    jumps = np.append(jumps[0], jumps[1:][probe.model.group])
    jumps[jumps > _DISCONTINUITY * size] = 0.0
    is_stepped = bool(((jumps > _SMALL_JUMP * size) & (jumps > CLEAR * noise)).any())
    return Survey(np.maximum(noise, np.minimum(jumps, _SMALL_JUMP * size)), size, is_stepped)


def last_digits(magnitudes: Array, sizes: Array, seed: int) -> Array:
    """Return a move so short that no curvature shows over it, whatever the true lengths are."""
    return LONG_SUM_ROUNDING * np.maximum(magnitudes, sizes) * generic_vector(sizes.size, seed)


def jitter(probe: Probe, sizes: Array) -> Array:
    """Return the noise in each value that shows in the last digits of x."""
    noise, values = np.zeros(probe.values.size), abs(probe.values)
    for seed in range(_JITTERS):
        move = last_digits(abs(probe.x), sizes, seed)[:, None]
        first, second = abs(np.array(probe.response(move * probe.fitted(move))))[..., 0]
        # Less is the rounding of x or of the value, and more is a variable in a tiny unit.
        is_noise = (first / FIRM + LONG_SUM_ROUNDING * values < second) & (second < values / FIRM)
        if not (noise := np.where(is_noise, np.maximum(noise, second), noise)).any():
            break
    return noise


def jumps_along(probe: ModelProbe, move: Array, weights: Array) -> Array | None:
    """Close in on where a weighted sum departs from its model. Return the jumps there, if any."""
    ends, surprises = [0.0, 1.0], [0.0 * weights, probe.surprise(move)]
    whole = abs(weights.dot(surprises[1]))
    for done in range(_HALVINGS_AT_END):
        if done >= _HALVINGS and ends[1] < 1.0:
            break
        surprise = probe.surprise((middle := 0.5 * (ends[0] + ends[1])) * move)
        before, after = (abs(weights.dot(surprise - each)) for each in surprises)
        side = int(before > after)
        ends[side], surprises[side] = middle, surprise
    jumps = surprises[1] - surprises[0]
    if not abs(weights.dot(jumps)) > CLEAR * 0.5**_HALVINGS * whole:
        return None
    return np.append(abs(jumps[0]), probe.model.largest_by_group(abs(jumps[1:])))


def _roughness(probe: ModelProbe, spacing: Array) -> tuple[Array, Mask]:
    """Return what a cubic through close samples leaves unexplained, and where they are equal."""
    changes = probe.changes(np.outer(_generic_move(probe, spacing), _OFFSETS)).T
    changes = np.nan_to_num(changes, posinf=0.0, neginf=0.0)
    cubic = np.linalg.qr(np.vander(_OFFSETS, 4))[0]
    misfit = changes - cubic @ (cubic.T @ changes)
    return VISIBLE * abs(misfit).max(axis=0), np.ptp(changes, axis=0) == 0.0


def _generic_move(probe: ModelProbe, lengths: Array) -> Array:
    return probe.inward(lengths * generic_vector(lengths.size, 1))
