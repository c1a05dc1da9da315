"""How a call is timed, and how ratios are averaged."""

import math
import statistics
import time

# The time of a wrong answer. It carries over into every ratio.
NOT_SOLVED = math.nan


def least_time(call):
    """The result of `call` and its least CPU time, in five runs or in those that fill 0.25 s."""
    times = []
    while len(times) < 5 and sum(times) < 0.25:
        start = time.process_time()
        result = call()
        times.append(time.process_time() - start)
    return result, min(times)


def mean_ratio(above, below):
    """The geometric mean of ``above[name] / below[name]`` over the names that both have."""
    ratios = [above[name] / below[name] for name in above if name in below]
    return statistics.geometric_mean(ratios) if ratios else NOT_SOLVED


def slower(ours, theirs):
    """The names for which `ours` holds the longer time, with the factor, worst first."""
    factors = {name: ours[name] / theirs[name] for name in ours if name in theirs}
    worst_first = sorted(factors, key=factors.get, reverse=True)
    return [f"{name} ({factors[name]:.1f})" for name in worst_first if factors[name] > 1]
