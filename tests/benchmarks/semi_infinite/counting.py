"""A count of what a solver asks of a problem."""

from collections import Counter
from dataclasses import replace


def solve_counting(solver, problem):
    """The solver's result, with its objective calls, constraint calls and constraint values."""
    counts = Counter()

    def objective(x):
        counts["objective calls"] += 1
        return problem.fun(x)

    def counted(slack):
        def call(x, w):
            values = slack(x, w)
            counts["constraint calls"] += 1
            counts["constraint values"] += values.size
            return values

        return call

    semi_infinite = [(counted(slack), interval) for slack, interval in problem.semi_infinite]
    return solver(replace(problem, fun=objective, semi_infinite=semi_infinite)), counts
