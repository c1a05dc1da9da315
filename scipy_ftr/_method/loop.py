"""The filter trust-region iteration, which both variants share."""

from typing import Protocol

from .._problem.model import Model
from .._step.region import Step
from .monitor import Monitor
from .state import Outcome, State, Trial
from .status import Status


class Method(Protocol):
    """The rules in which the variants differ."""

    def start(self, model: Model) -> State: ...
    def propose(self, state: State) -> Step: ...
    def stop_test(self, state: State, step: Step) -> Status | None: ...
    def try_step(self, state: State, step: Step) -> Trial: ...
    def advance(self, state: State, trial: Trial) -> bool: ...
    def shrink(self, state: State, step: Step, trial: Trial) -> None: ...


class Reviewer(Protocol):
    """Has the last word on a stop, and can find that a run has been misled."""

    def review(self, state: State, step: Step, status: Status) -> State | Outcome: ...
    def audit(self, state: State, step: Step) -> State | None: ...
    def settle(self, outcome: Outcome) -> Outcome: ...


def iterate(method: Method, reviewer: Reviewer, monitor: Monitor, model: Model) -> Outcome:
    state = method.start(model)
    while True:
        rules: Method = state.rules or method
        step = rules.propose(state)
        if interruption := monitor.observe(state, step):
            return interruption

        if (status := rules.stop_test(state, step)) is not None:
            verdict = reviewer.review(state, step, status)
            if isinstance(verdict, Outcome):
                return verdict
            state = verdict
            continue
        if limit := monitor.limit_reached():
            return reviewer.settle(limit)
        if mended := reviewer.audit(state, step):
            state = mended
            continue

        trial = rules.try_step(state, step)
        if trial.kind is not None and rules.advance(state, trial):
            monitor.count(trial)
        else:
            rules.shrink(state, step, trial)
