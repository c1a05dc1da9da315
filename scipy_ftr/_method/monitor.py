"""The record that each iteration leaves, for the table, the callback and the history."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._base.kernels import largest
from .._base.status import Status
from .._problem.problem import Problem
from .._step.region import Step
from .engine import Iterate, Kind, Outcome, Trial
from .optimality import stationarity

Callback = Callable[[OptimizeResult], Any]

_HEADER = (
    f"{'NIT':>5} {'FC':>5} {'OBJFUN':>16} {'VIOLATION':>10} {'OPTIMALITY':>10} {'RADIUS':>9} "
    f"{'QP ROWS':>7}  STEP"
)
_ROW = (
    "{nit:5d} {nfev:5d} {fun:16.8E} {maxcv:10.2E} {optimality:10.2E} {tr_radius:9.2E} "
    "{qp_rows:7d}  {step}"
)


class History(list[OptimizeResult]):
    """A list that does not swamp the printed result."""

    def __repr__(self) -> str:
        return f"[{len(self)} iterations]"

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return list, (list(self),)  # so that no pickle names a private path


class Monitor:
    """It counts the steps, and shows each iterate to the user."""

    def __init__(self, problem: Problem, callback: Callback | None) -> None:
        self._problem, self._options, self._callback = problem, problem.options, callback
        self._prints = bool(self._options.disp) and self._options.iprint >= 2
        self._unreported: Trial | None = None
        self.nit = self.trials = 0
        self.history = History()

    def count(self, trial: Trial, is_taken: bool) -> None:
        self.trials += 1
        if is_taken:
            self.nit, self._unreported = self.nit + 1, trial

    def count_jump(self, start: Iterate, step: Step, end: Iterate) -> Outcome | None:
        """Count a move that the review has made as an iteration, unless none is left."""
        before, after = start.model.point, end.model.point
        users_part = self._problem.goal.users_part
        if np.array_equal(users_part(before.full), users_part(after.full)):
            return None
        if self.is_at_limit():
            return Outcome(Status.ITERATION_LIMIT, start.model, step)
        self.nit += 1
        self._unreported = Trial(start.model, step, after, end.h, Kind.REVIEW)
        return None

    def is_at_limit(self) -> bool:
        return self.nit >= self._options.maxiter

    def observe(self, iterate: Iterate, step: Step, radius: float) -> Outcome | None:
        """Report a new iterate, now that its subproblem shows how optimal it is."""
        self._problem.best.note_iterate(iterate.model, step)
        trial, self._unreported = self._unreported, None
        if trial is None:
            return None
        if self._options.keep_history:  # a record of its own, as a callback may change the other
            self.history.append(self._record(iterate, step, radius, trial))
        if not (self._callback or self._prints):
            return None
        record = self._record(iterate, step, radius, trial)
        if self._prints:
            print(*[_HEADER] * (self.nit == 1), _ROW.format(**record), sep="\n", flush=True)
        try:
            if self._callback:
                self._problem.evaluator.notify(self._callback, record)
        except StopIteration:
            return Outcome(Status.CALLBACK, iterate.model, step)
        return None

    def _record(self, iterate: Iterate, step: Step, radius: float, trial: Trial) -> OptimizeResult:
        point, scales = iterate.model.point, iterate.scales
        assert trial.kind is not None
        return OptimizeResult(
            nit=self.nit,
            nfev=self._problem.evaluator.nfev,
            x=self._problem.goal.users_part(point.full).copy(),
            fun=point.f,
            maxcv=largest(point.violations),
            optimality=stationarity(iterate.model, step, scales),
            tr_radius=radius,
            step=trial.kind.value + ", corrected" * trial.corrected,
            qp_rows=trial.step.qp_rows,
            h=iterate.h,
            filter=np.reshape(sorted(iterate.filter.entries), (-1, 2)) * [1.0, scales.f],
        )


def read_callback(callback: Any) -> Callback | None:
    """Turn either of SciPy's two forms of callback into a function of the record."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be callable or None, not {callback!r}.")
    try:
        parameters = set(inspect.signature(callback).parameters)
    except (TypeError, ValueError, NameError):  # a built-in, or annotations that cannot be read
        parameters = set()
    if parameters == {"intermediate_result"}:
        return lambda record: callback(intermediate_result=record)
    return lambda record: callback(record.x)
