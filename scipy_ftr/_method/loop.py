"""The filter trust-region iteration, which every engine runs in.

Every run ends, whatever its engines do. Each pass of the loop does one of three things:

- it accepts a step, and those are limited by `maxiter`;
- it rejects a step and shrinks the radius by a fixed share, and a vanishing radius is a stop;
- it stops, and the review either ends the run or uses up one of its remedies.
"""

from typing import Protocol

from .._base.arrays import EPS
from .._step.region import Step
from .engine import Engine, Outcome, Reason, Stop
from .monitor import Monitor

# The most of its radius that a rejection leaves. It is near 1 because the bundle method needs
# hundreds of null steps in a row, each of which improves its model. The others at least halve it.
SHRINKAGE = 0.98
_LEAST_RADIUS = EPS**2  # in sizes of the variables, which may themselves be too long by 1 / EPS


class Reviewer(Protocol):
    """It has the last word on a stop, and can find that a run has been misled."""

    def review(self, engine: Engine, step: Step, stop: Stop) -> Engine | Outcome: ...
    def audit(self, engine: Engine, step: Step, trials: int) -> Engine | None: ...
    def at_iteration_limit(self, engine: Engine, step: Step) -> Outcome: ...


def iterate(engine: Engine, reviewer: Reviewer, monitor: Monitor) -> Outcome:
    radius, is_new_point = engine.first_radius, True
    while True:
        step = engine.propose(radius)
        if interruption := monitor.observe(engine.iterate, step, radius):
            return interruption

        stop = engine.stop_test(step, radius) if radius > _LEAST_RADIUS else Stop(Reason.STALLED)
        following: Engine | Outcome | None = None
        if stop is not None:
            following = reviewer.review(engine, step, stop)
        elif monitor.is_at_limit():
            following = reviewer.at_iteration_limit(engine, step)
        elif is_new_point and engine.wants_audit:
            following = reviewer.audit(engine, step, monitor.trials)
        if isinstance(following, Outcome):
            return following
        if following is not None:
            if limit := monitor.count_jump(engine.iterate, step, following.iterate):
                return limit
            engine, radius, is_new_point = following, following.first_radius, False
            continue

        trial = engine.try_step(step, radius)
        accepted = None if trial.kind is None else engine.advance(trial, radius)
        if accepted is None:
            radius = min(SHRINKAGE * radius, engine.reject(trial, radius))
        radius = max(radius if accepted is None else accepted, _LEAST_RADIUS)
        monitor.count(trial, is_new_point := accepted is not None)
