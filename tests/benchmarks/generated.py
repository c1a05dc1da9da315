"""How often a success is false, on generated problems whose answers are known."""

from collections import Counter

from tests.review.disguises import solve_disguised

from .page import Report, table

# Once one of these has prompted a change to the solver, move on to a range that none has.
SEEDS = range(710_000, 715_000)


def run():
    outcomes = map(solve_disguised, SEEDS)
    tally = Counter((bool(each.result.success), bool(each.is_right)) for each in outcomes)
    solved, false = tally[True, True], tally[True, False]
    row = [len(SEEDS), solved, false, len(SEEDS) - solved - false]
    return Report([table(["Problems", "Solved", "False successes", "No success claimed"], [row])])
