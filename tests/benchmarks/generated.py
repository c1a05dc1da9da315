"""How often a success is false, on generated problems whose answers are known."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.review.disguises import solve_disguised

from .page import Report, table

# Once one of these has prompted a change to the solver, move on to a range that none has.
SEEDS = range(900_000, 920_000)


def _is_claimed_and_right(seed):
    outcome = solve_disguised(seed)
    return bool(outcome.result.success), bool(outcome.is_right)


def run():
    with ProcessPoolExecutor() as pool:
        tally = Counter(pool.map(_is_claimed_and_right, SEEDS, chunksize=50))
    solved, false = tally[True, True], tally[True, False]
    row = [len(SEEDS), solved, false, len(SEEDS) - solved - false]
    return Report([table(["Problems", "Solved", "False successes", "No success claimed"], [row])])
