"""A problem as a solver sees it: counted, timed, and with or without derivatives."""

import time

import numpy as np


class OutOfTime(BaseException):
    """No solver may catch this as an error in a function, so it is not an Exception."""


class Meter:
    """`objective` and each entry of `constraints` are pairs (fun, jac); jac may be None."""

    def __init__(self, problem, derivatives, seconds_allowed):
        def pair(source, fun):
            return self._timed(fun), self._timed(source.jac) if derivatives else None

        def counted(x):
            self.objective_calls += 1
            return problem.fun(x)

        self.problem, self.seconds_allowed = problem, seconds_allowed
        self.objective = pair(problem, counted)
        self.constraints = {
            kind: pair(rows, rows.fun) for kind, rows in problem.constraints.items()
        }
        self.objective_calls, self.function_seconds = 0, 0.0
        self.start()

    def start(self, interrupt=True):
        """Restart the clock. Without `interrupt`, the solver has to keep the limit itself."""
        self._deadline = time.process_time() + self.seconds_allowed if interrupt else np.inf
        self._started = time.perf_counter()

    def elapsed(self):
        return time.perf_counter() - self._started

    def _timed(self, function):
        def call(x):
            entered = time.perf_counter()
            if time.process_time() > self._deadline:
                raise OutOfTime
            value = function(np.array(x, float))
            self.function_seconds += time.perf_counter() - entered
            return value

        return call
