"""Which remedies each doubt gets, in what order, and how often."""

from enum import Enum, auto
from math import inf

from .._method.engine import Reason
from .remedies import BEARABLE_NOISE, DISPLACEMENTS, Case, Remedies, Remedy
from .verdict import Doubt

_PROGRESS = 10.0  # tolerances by which f must fall for a remedy to be worth another try

_REMEDIES: dict[Doubt, tuple[Remedy, ...]] = {
    Doubt.VIOLATION: (
        Remedies.measure_geometry,
        Remedies.look_far,
        Remedies.follow_kinks,
        Remedies.allow_for_noise,
        Remedies.start_afresh,
        Remedies.displace,
        Remedies.return_to_lowest,
        Remedies.drop_weights,
    ),
    Doubt.MISSED_VIOLATION: (Remedies.refine_scans,),
    Doubt.LOWER_POINT: (
        Remedies.follow_kinks,
        Remedies.return_to_lowest,
        Remedies.measure_geometry,
        Remedies.allow_for_noise,
    ),
    Doubt.VANISHING_GRADIENT: (
        Remedies.measure_geometry,
        Remedies.allow_for_noise,
        Remedies.displace,
    ),
    Doubt.NOISE: (Remedies.measure_geometry, Remedies.allow_for_noise),
    Doubt.GAIN: (
        Remedies.go_on,
        Remedies.measure_geometry,
        Remedies.follow_kinks,
        Remedies.allow_for_noise,
        Remedies.start_afresh,
    ),
    Doubt.SKEW: (Remedies.confirm_geometry,),
}

# No other engine could do better from such a stop, but what it was given may be at fault.
_AFTER_LAST_ENGINE: dict[Doubt, tuple[Remedy, ...]] = {
    Doubt.MISSED_VIOLATION: (Remedies.refine_scans,),
    Doubt.LOWER_POINT: (Remedies.return_to_lowest,),
    Doubt.VANISHING_GRADIENT: (Remedies.allow_for_noise,),  # which measures the usual slopes
}


class _Obstacle(Enum):
    NONE = auto()
    NOISE = auto()  # which has shown itself, and so is no high curvature
    KINK = auto()
    UNKNOWN = auto()  # from a lower point, the run would stall on it just the same


_FIRST: dict[_Obstacle, tuple[Remedy, ...]] = {
    _Obstacle.NONE: (),
    _Obstacle.NOISE: (Remedies.allow_for_noise, Remedies.measure_geometry),
    _Obstacle.KINK: (Remedies.measure_geometry, Remedies.follow_kinks),
    _Obstacle.UNKNOWN: (Remedies.measure_geometry, Remedies.allow_for_noise),
}

# How often each may be tried without progress in between, and in a whole run.
_LIMITS: dict[Remedy, tuple[int, int]] = {
    Remedies.go_on: (2, 40),
    Remedies.allow_for_noise: (3, 12),
    Remedies.measure_geometry: (3, 24),
    Remedies.confirm_geometry: (1, 24),
    Remedies.start_afresh: (1, 5),
    Remedies.follow_kinks: (1, 12),
    Remedies.displace: (len(DISPLACEMENTS), len(DISPLACEMENTS)),
    Remedies.return_to_lowest: (1, 10),
    Remedies.look_far: (1, 5),
    Remedies.drop_weights: (1, 1),
    Remedies.refine_scans: (40, 40),
}


class Schedule:
    def __init__(self, remedies: Remedies) -> None:
        self._tried, self._in_all = remedies.tried, remedies.in_all
        self._standing = inf, inf  # the violation and f when the run last made progress

    def note_progress(self, case: Case) -> None:
        evidence = case.findings.evidence
        f, violation = case.engine.iterate.model.point.standing()
        violation = violation if evidence.scanned_excess > 0.0 else 0.0
        least, lowest = self._standing
        is_lower = not violation and f < lowest - _PROGRESS * (evidence.aim or evidence.tolerance)
        if violation < 0.5 * least or is_lower:
            self._standing = violation, inf if violation else f
            self._tried.clear()

    def has_tried(self, remedy: Remedy) -> bool:
        """Say whether a remedy has been tried since the run last made progress."""
        return self._tried[remedy] > 0

    def next_for(self, doubt: Doubt, case: Case) -> Remedy | None:
        for remedy in _candidates(doubt, case):
            at_one_level, in_all = _LIMITS[remedy]
            if self._tried[remedy] < at_one_level and self._in_all[remedy] < in_all:
                self._tried[remedy] += 1
                self._in_all[remedy] += 1
                return remedy
        return None


def _candidates(doubt: Doubt, case: Case) -> tuple[Remedy, ...]:
    """List the doubt's remedies, after those for the obstacle that the engine has met."""
    if case.stop.is_final:
        return _AFTER_LAST_ENGINE.get(doubt, ())
    return _FIRST[_obstacle(doubt, case)] + _REMEDIES.get(doubt, ())


def _obstacle(doubt: Doubt, case: Case) -> _Obstacle:
    stop, evidence = case.stop, case.findings.evidence
    if stop.jumps is not None:
        return _Obstacle.NOISE
    if stop.kink is not None and Remedies.follow_kinks in _REMEDIES.get(doubt, ()):
        return _Obstacle.KINK
    if stop.reason is Reason.CONVERGED:
        return _Obstacle.NONE
    is_noisy = evidence.noise > BEARABLE_NOISE * evidence.variation
    if is_noisy and doubt is Doubt.GAIN and case.engine.iterate.scales.noise.at is None:
        return _Obstacle.NOISE
    return _Obstacle.UNKNOWN if doubt is Doubt.LOWER_POINT else _Obstacle.NONE
