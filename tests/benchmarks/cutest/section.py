"""Run every solver on every set, and tabulate."""

import statistics

from ..page import Report, listing, number, table
from ..timing import slower
from .contest import compete, failures, limits, outcomes
from .problems import OPTIMA
from .profile import draw_profiles
from .solvers import SOLVERS

HS, HS_BY_DIFFERENCES, OTHERS = "HS", "HS, no derivatives", "Others"
SETS = {HS: OPTIMA["hs"], HS_BY_DIFFERENCES: OPTIMA["hs"], OTHERS: OPTIMA["others"]}
SECONDS = 1
PLOT = "images/performance-profile.png"


def run():
    compete({"HS71": OPTIMA["hs"]["HS71"]}, SOLVERS, SECONDS)  # first calls pay for imports
    scores = {
        title: compete(optima, SOLVERS, SECONDS, derivatives=title != HS_BY_DIFFERENCES)
        for title, optima in SETS.items()
    }
    rerun = compete(SETS[HS], ["ftr", "SLSQP"], SECONDS)
    return Report(
        [
            outcomes(scores),
            limits(SECONDS),
            _own_time(scores[HS], rerun),
            f"![Performance profiles of time and of objective calls, with derivatives]({PLOT})",
        ],
        packages=("casadi", "optiprofiler"),
        figures={PLOT: _profiles(scores)},
        details=[failures(scores), _slower(scores)],
    )


def _own_time(*runs):
    ours, theirs = (
        1e3 * min(statistics.median(scores[solver].own_seconds.values()) for scores in runs)
        for solver in ("ftr", "SLSQP")
    )
    return (
        f"Outside the problem's functions, the median HS solve takes {number(ours)} ms in ftr and "
        f"{number(theirs)} ms in SLSQP,\na ratio of {number(ours / theirs)}."
    )


def _profiles(scores):
    def pooled(cost):
        return {
            solver: cost(scores[HS][solver]) | cost(scores[OTHERS][solver]) for solver in SOLVERS
        }

    panels = {"Time": pooled(lambda s: s.seconds), "Objective calls": pooled(lambda s: s.calls)}
    return draw_profiles(panels, len(SETS[HS]) + len(SETS[OTHERS]))


def _slower(scores, shown=5):
    rows = []
    for title, by_solver in scores.items():
        ours = by_solver["ftr"].seconds
        for peer, score in by_solver.items():
            if peer != "ftr":
                lost = slower(ours, score.seconds)
                share = f"{len(lost)} of {len(ours.keys() & score.seconds.keys())}"
                rows.append([title, peer, share, listing(lost[:shown])])
    return table(["Set", "Peer", "ftr is slower on", "The worst (time, ftr / peer)"], rows)
