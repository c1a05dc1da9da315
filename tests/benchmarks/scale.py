"""Time and peak memory as the variables, the grid and the finite constraints grow."""

from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.signal import remez

from scipy_ftr import ftr

from .isolation import isolated, peak_megabytes
from .page import Report, table
from .portfolio import Portfolio
from .semi_infinite.counting import solve_counting
from .semi_infinite.judge import TOLERANCE, judge, violation
from .semi_infinite.problems import PROBLEMS, low_pass
from .semi_infinite.solvers import solve_with_ftr
from .timing import NOT_SOLVED, least_time

VARIABLES = (10, 30, 100, 300, 1000)
GRID_CELLS = (100, 1000, 10_000, 100_000, 1_000_000)
FINITE_CONSTRAINTS = (100, 1000, 10_000, 100_000)
LONG_FILTER_TAPS = 311
LINEAR_PROBLEMS = ("tfi2", "fir_low31", "fir_low197", f"{LONG_FILTER_TAPS}-tap filter")

_HISTORY = {"keep_history": True}


def run():
    costs = ["Iterations", "Time (s)", "Peak memory (MB)"]
    qp_costs = [*costs, "Rows of the largest QP"]
    declarations = [(name, linear) for name in LINEAR_PROBLEMS for linear in (False, True)]
    return Report(
        [
            table(["Variables", *costs], [isolated(_by_variables, n) for n in VARIABLES]),
            table(["`q`", *qp_costs], [isolated(_by_grid, q) for q in GRID_CELLS]),
        ],
        details=[
            table(
                ["Finite constraints", *qp_costs],
                [isolated(_by_constraints, count) for count in FINITE_CONSTRAINTS],
            ),
            table(
                ["Problem", "Variables", "`linear`", *costs, "Constraint values"],
                [isolated(_by_declaration, *case) for case in declarations],
            ),
        ],
    )


def _measure(solve, is_right):
    result, seconds = least_time(solve)
    megabytes = round(peak_megabytes())  # before the check, which needs memory too
    return result, [result.nit, seconds if is_right(result.x) else NOT_SOLVED, megabytes]


def _largest_qp(result):
    return max(int(record.qp_rows) for record in result.history)


def _by_variables(n):
    portfolio = Portfolio(n)
    _, costs = _measure(partial(portfolio.solve, ftr), portfolio.is_solved_by)
    return [n, *costs]


def _by_grid(q):
    problem = PROBLEMS["oet4"]
    solve = partial(solve_with_ftr, problem, {"q": q, **_HISTORY})
    result, costs = _measure(solve, lambda x: judge(problem, x).solved)
    return [q, *costs, _largest_qp(result)]


def _by_constraints(count, dimension=10):
    """The smallest ball around `count` points. Two of them make it the unit ball."""
    rng = np.random.default_rng(count)
    points = rng.standard_normal((count, dimension))
    radii = rng.uniform(0.9, 1, (count, 1))
    radii[:2], points[1] = 1, -points[0]
    points *= radii / np.linalg.norm(points, axis=1, keepdims=True)

    def room(x):
        return x[-1] - ((points - x[:-1]) ** 2).sum(axis=1)

    def room_jacobian(x):
        return np.column_stack([2 * (points - x[:-1]), np.ones(count)])

    solve = partial(
        minimize,
        lambda x: x[-1],
        np.ones(dimension + 1),
        jac=lambda x: np.eye(x.size)[-1],
        method=ftr,
        constraints={"type": "ineq", "fun": room, "jac": room_jacobian},
        options=_HISTORY,
    )
    result, costs = _measure(solve, lambda x: max(-room(x).min(), x[-1] - 1) <= TOLERANCE)
    return [count, *costs, _largest_qp(result)]


def _by_declaration(name, linear):
    problem = PROBLEMS.get(name) or _long_filter()
    values = []

    def solve():
        result, counts = solve_counting(partial(solve_with_ftr, linear=linear), problem)
        values.append(counts["constraint values"])
        return result

    _, costs = _measure(solve, lambda x: judge(problem, x).solved)
    return [name, problem.n, str(linear), *costs, values[0]]


def _long_filter(pass_edge=0.3, stop_edge=0.31):
    """With no optimum known, the true ripple of the Parks-McClellan design is the one to beat."""
    bands = [0, pass_edge, stop_edge, 1]
    half = remez(LONG_FILTER_TAPS, bands, [1, 0], fs=2, grid_density=64)[LONG_FILTER_TAPS // 2 :]
    design = partial(low_pass, LONG_FILTER_TAPS, pass_edge, stop_edge)
    return design(optimum=violation(design(optimum=None), np.r_[half[0], 2 * half[1:], 0]))
