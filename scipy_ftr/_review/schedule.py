"""Which remedies each doubt gets, in what order, and how often."""

from math import inf

from .remedies import DISPLACEMENTS, MANY_KINKS, Remedies, Remedy, Stop
from .verdict import Doubt

_PROGRESS = 10.0  # tolerances by which f must fall for a remedy to be worth another try

_REMEDIES: dict[Doubt, tuple[Remedy, ...]] = {
    Doubt.VIOLATION: (
        Remedies.measure_lengths,
        Remedies.follow_kinks,
        Remedies.allow_for_noise,
        Remedies.measure_geometry,
        Remedies.forget_curvature,
        Remedies.displace,
        Remedies.return_to_lowest,
        Remedies.drop_weights,
    ),
    Doubt.MISSED_VIOLATION: (Remedies.refine_scans,),
    Doubt.LOWER_POINT: (
        Remedies.follow_kinks,
        Remedies.return_to_lowest,
        Remedies.measure_lengths,
        Remedies.allow_for_noise,
        Remedies.measure_geometry,
    ),
    Doubt.VANISHING_GRADIENT: (
        Remedies.measure_lengths,
        Remedies.allow_for_noise,
        Remedies.measure_geometry,
        Remedies.displace,
    ),
    Doubt.NOISE: (Remedies.measure_geometry, Remedies.allow_for_noise),
    Doubt.SADDLE: (Remedies.leave_saddle, Remedies.follow_kinks),
    Doubt.GAIN: (
        Remedies.go_on,
        Remedies.measure_lengths,
        Remedies.follow_kinks,
        Remedies.allow_for_noise,
        Remedies.measure_geometry,
        Remedies.forget_curvature,
    ),
    Doubt.LENGTHS: (Remedies.measure_geometry,),
}

# Before those, once steps have crossed kinks.
_AT_KINKS = (Remedies.measure_lengths, Remedies.follow_kinks, Remedies.ignore_kinks)

# Before any other, once a step has met a jump.
_AT_JUMPS = (Remedies.measure_lengths, Remedies.allow_for_noise)

# How often each may be tried without progress in between, and in a whole run.
_LIMITS: dict[Remedy, tuple[int, int]] = {
    Remedies.go_on: (2, 40),
    Remedies.allow_for_noise: (3, 12),
    Remedies.measure_lengths: (1, 12),
    Remedies.measure_geometry: (2, 12),
    Remedies.forget_curvature: (1, 5),
    Remedies.follow_kinks: (1, 12),
    Remedies.ignore_kinks: (1, 1),
    Remedies.leave_saddle: (1, 8),
    Remedies.displace: (len(DISPLACEMENTS), len(DISPLACEMENTS)),
    Remedies.return_to_lowest: (1, 10),
    Remedies.drop_weights: (1, 1),
    Remedies.refine_scans: (40, 40),
}


class Schedule:
    def __init__(self, remedies: Remedies) -> None:
        self._tried, self._in_all = remedies.tried, remedies.in_all
        self._standing = inf, inf  # the violation and f when the run last made progress

    def note_progress(self, stop: Stop) -> None:
        evidence, (f, violation) = stop.findings.evidence, stop.state.model.point.standing()
        violation = violation if evidence.scanned_excess > 0.0 else 0.0
        least, lowest = self._standing
        is_lower = not violation and f < lowest - _PROGRESS * evidence.tolerance
        if violation < 0.5 * least or is_lower:
            self._standing = violation, inf if violation else f
            self._tried.clear()

    def has_tried(self, remedy: Remedy) -> bool:
        """Since the run last made progress."""
        return self._tried[remedy] > 0

    def next_for(self, doubt: Doubt, stop: Stop) -> Remedy | None:
        for remedy in _candidates(doubt, stop):
            at_one_level, in_all = _LIMITS[remedy]
            if self._tried[remedy] < at_one_level and self._in_all[remedy] < in_all:
                self._tried[remedy] += 1
                self._in_all[remedy] += 1
                return remedy
        return None


def _candidates(doubt: Doubt, stop: Stop) -> tuple[Remedy, ...]:
    state, remedies = stop.state, _REMEDIES.get(doubt, ())
    if doubt is Doubt.LOWER_POINT and stop.is_stall:  # it would stall there just the same
        remedies = (Remedies.measure_lengths, Remedies.allow_for_noise, *remedies)
    if state.kinks and Remedies.follow_kinks in remedies:
        if state.rules:  # the bundle method has done what it can from here
            remedies = (Remedies.return_to_lowest,) if doubt is Doubt.LOWER_POINT else ()
        else:
            remedies = _AT_KINKS + (remedies if len(state.kinks) < MANY_KINKS else ())
    return remedies if state.jumps is None else (*_AT_JUMPS, *remedies)
