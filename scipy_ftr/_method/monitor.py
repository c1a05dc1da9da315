"""Watching a run: its limits, its best point, and the record that each iteration leaves."""

import inspect
import time
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._base.kernels import largest
from .._inputs.options import Options
from .._problem.model import Model
from .._problem.problem import Problem
from .._step.region import Step
from .optimality import stationarity
from .state import Outcome, State, Trial
from .status import Status

Callback = Callable[[OptimizeResult], Any]

_HEADER = (
    f"{'NIT':>5} {'FC':>5} {'OBJFUN':>16} {'VIOLATION':>10} {'OPTIMALITY':>10} {'RADIUS':>9} "
    f"{'QP ROWS':>7}  STEP"
)
_ROW = (
    "{nit:5d} {nfev:5d} {fun:16.8E} {maxcv:10.2E} {optimality:10.2E} {tr_radius:9.2E} "
    "{qp_rows:7d}  {step}"
)
_refinements = attrgetter("refinements")


class History(list[OptimizeResult]):
    """A list that does not swamp the printed result."""

    def __repr__(self) -> str:
        return f"[{len(self)} iterations]"

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return list, (list(self),)  # so that no pickle names a private path


class Monitor:
    def __init__(self, problem: Problem, options: Options, callback: Callback | None) -> None:
        self._problem, self._options = problem, options
        self._deadline = time.monotonic() + options.maxtime
        self._callback = callback
        self._prints = bool(options.disp) and options.iprint >= 2
        self._unreported: Trial | None = None
        self._best: tuple[tuple[int, float, float], Model, Step] | None = None
        self.nit = 0
        self.history = History()

    def count(self, trial: Trial) -> None:
        self.nit += 1
        self._unreported = trial

    def observe(self, state: State, step: Step) -> Outcome | None:
        """Report a new iterate, now that its QP shows how optimal it is."""
        point = state.model.point
        f, maxcv = point.standing()
        # A scan that has since been refined may have missed a violation.
        sharpness = sum(map(_refinements, self._problem.searchers))
        rank = (-sharpness, 0.0 if maxcv <= 100 * self._options.catol else maxcv, f)
        if self._best is None or rank <= self._best[0] or point.full is self._best[1].point.full:
            self._best = rank, state.model, step

        trial, self._unreported = self._unreported, None
        if trial is None:
            return None
        if self._options.keep_history:  # a record of its own, as a callback may change the other
            self.history.append(self._record(state, step, trial))
        if not (self._callback or self._prints):
            return None
        record = self._record(state, step, trial)
        if self._prints:
            print(*[_HEADER] * (self.nit == 1), _ROW.format(**record), sep="\n", flush=True)
        try:
            if self._callback:
                self._callback(record)
        except StopIteration:
            return Outcome(Status.CALLBACK, state.model, step)
        return None

    def limit_reached(self) -> Outcome | None:
        if self.nit >= self._options.maxiter:
            return self.best(Status.ITERATION_LIMIT)
        return self.best(Status.TIME_LIMIT) if time.monotonic() >= self._deadline else None

    def best(self, status: Status) -> Outcome:
        """The lowest of the nearly feasible iterates, or else the least infeasible one."""
        assert self._best is not None
        return Outcome(status, *self._best[1:])

    def _record(self, state: State, step: Step, trial: Trial) -> OptimizeResult:
        point, scales = state.model.point, state.scales
        assert trial.kind is not None
        return OptimizeResult(
            nit=self.nit,
            nfev=self._problem.objective.nfev,
            x=point.full.copy(),
            fun=point.f,
            maxcv=largest(point.violations),
            optimality=stationarity(state.model, step, scales),
            tr_radius=state.radius,
            step=trial.kind.value + ", corrected" * trial.corrected,
            qp_rows=trial.step.qp_rows,
            h=state.h,
            filter=np.reshape(sorted(state.filter.entries), (-1, 2)) * [1.0, scales.f],
        )


def read_callback(callback: Any) -> Callback | None:
    """Either of SciPy's two forms of callback, as a function of the record."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be callable or None, not {callback!r}.")
    try:
        parameters = set(inspect.signature(callback).parameters)
    except (TypeError, ValueError, NameError):  # a built-in, or annotations that cannot be read
        parameters = set()
    callback = np.errstate(**np.geterr())(callback)  # the caller's settings, not the solver's
    if parameters == {"intermediate_result"}:
        return lambda record: callback(intermediate_result=record)
    return lambda record: callback(record.x)
