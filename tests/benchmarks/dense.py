"""A dense problem of middling size, against SLSQP."""

from functools import partial

from scipy_ftr import ftr

from .page import Report, table
from .portfolio import Portfolio
from .timing import NOT_SOLVED, least_time

VARIABLES = 200


def run():
    portfolio = Portfolio(VARIABLES)

    def seconds_if_right(*arguments):
        result, seconds = least_time(partial(portfolio.solve, *arguments))
        return seconds if portfolio.is_solved_by(result.x, tolerance=1e-7) else NOT_SOLVED

    # With its default tolerance, SLSQP stops short of this accuracy.
    theirs = seconds_if_right("SLSQP", {"maxiter": 1000, "ftol": 1e-9})
    ours = seconds_if_right(ftr)
    header = ["Variables", "SLSQP (s)", "ftr (s)", "SLSQP / ftr"]
    return Report([table(header, [[VARIABLES, theirs, ours, theirs / ours]])])
