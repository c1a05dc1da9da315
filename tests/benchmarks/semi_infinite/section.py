"""Run every solver on every problem, and tabulate."""

import multiprocessing
import warnings
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

from ..isolation import isolated
from ..page import Report, listing, table
from ..scatter import draw_times
from ..timing import least_time, mean_ratio, slower
from .counting import solve_counting
from .judge import judge
from .problems import PROBLEMS
from .solvers import solve_by_exchange, solve_on_grid, solve_with_ftr

FINE_GRID, EXCHANGE = "SLSQP on 10,001 points", "SLSQP in an exchange loop"
SOLVERS = {
    "ftr": solve_with_ftr,
    "SLSQP on 101 points": partial(solve_on_grid, sizes=(101, 21, 21)),
    FINE_GRID: partial(solve_on_grid, sizes=(10_001, 101, 22)),
    EXCHANGE: solve_by_exchange,
}
COUNTS = ("objective calls", "constraint calls", "constraint values")

# The fine grid needs minutes on the larger problems, and would take up the whole run.
FINE_GRID_SECONDS = 3
SECONDS = 30
PLOT = "images/performance-semi-infinite.png"


@dataclass
class Score:
    """Times and counts are kept only for the problems that were solved."""

    seconds: dict[str, float] = field(default_factory=dict)
    counts: dict[str, Counter] = field(default_factory=dict)
    false_successes: int = 0
    stopped: int = 0

    def count(self, kind):
        return {name: counts[kind] for name, counts in self.counts.items()}


def run():
    scores = {solver: Score() for solver in SOLVERS}
    for name in PROBLEMS:
        for solver, score in scores.items():
            _add_attempt(score, solver, name)
    peers = {peer: scores[peer].seconds for peer in (FINE_GRID, EXCHANGE)}
    return Report(
        [
            _outcomes(scores),
            f"A solve is stopped after {SECONDS} s, or {FINE_GRID_SECONDS} s on the fine grid.",
            f"![The time of ftr beside that of SLSQP, for each problem]({PLOT})",
        ],
        figures={PLOT: draw_times(scores["ftr"].seconds, peers)},
        details=[_costs(scores), _losses(scores)],
    )


def _add_attempt(score, solver, name):
    limit = FINE_GRID_SECONDS if solver == FINE_GRID else SECONDS
    try:
        x, claimed, counts, seconds = isolated(_attempt, solver, name, seconds=limit)
    except multiprocessing.TimeoutError:
        score.stopped += 1
        return
    verdict = judge(PROBLEMS[name], x)
    score.false_successes += claimed and not verdict.feasible
    if verdict.solved:
        score.seconds[name], score.counts[name] = seconds, counts


def _attempt(solver, name):
    warnings.simplefilter("ignore")
    (result, counts), seconds = least_time(partial(solve_counting, SOLVERS[solver], PROBLEMS[name]))
    return result.x, bool(result.success), counts, seconds


def _outcomes(scores):
    ours = scores["ftr"].seconds
    header = [f"Solved of {len(PROBLEMS)}", "False successes", "Out of time", "Time / ftr's"]
    rows = [
        [solver, len(s.seconds), s.false_successes, s.stopped, mean_ratio(s.seconds, ours)]
        for solver, s in scores.items()
    ]
    return table(["Solver", *header], rows)


def _costs(scores):
    ours = scores["ftr"]
    return table(
        ["Peer / ftr", *map(str.capitalize, COUNTS)],
        [
            [solver, *(mean_ratio(score.count(kind), ours.count(kind)) for kind in COUNTS)]
            for solver, score in scores.items()
            if score is not ours
        ],
    )


def _losses(scores):
    ours = scores["ftr"].seconds
    rows = [["Not solved", listing(name for name in PROBLEMS if name not in ours)]]
    rows += [
        [f"Slower than {solver}", listing(slower(ours, score.seconds))]
        for solver, score in scores.items()
        if solver != "ftr"
    ]
    return table(["Where ftr loses", "Problems (time, ftr / peer)"], rows)
