"""``python -m scipy_ftr``: the paper's Table 1 beside the results of both variants."""

import argparse

import numpy as np
from scipy.optimize import minimize

from ._ftr import ftr
from ._paper_problems import instances

_POINTS = 1_000_001
_ROW = "{:11}{:9}{:>11}{:>13}{:>14}{:>11}  {}"
_LEGEND = f"""\
The test problems of Su, Xu and Ren (2018), whose method ftr runs. Each minimises f subject to a
constraint that must hold for every w in an interval.

  source       Table 1 is what they print. paper is their method as printed, on a fixed grid.
               default is what ftr runs unless told otherwise.
  iterations   Steps that moved x.
  evaluations  Calls of f.
  f            The objective at the answer. It is too low where the constraint is violated.
  violation    The worst at {_POINTS:,} values of w, from a check that does not use the solver.
  success      Whether ftr vouches for the answer. Status 15 is a violation between grid points.
"""


def main() -> None:
    argparse.ArgumentParser(
        prog="python -m scipy_ftr",
        description="Solve the five problems of Su, Xu and Ren (2018) in both variants.",
    ).parse_args()
    print(_LEGEND)
    _print_row("problem", "source", "iterations", "evaluations", "f", "violation", "success")
    for problem in instances():
        printed = f"{problem.printed_f}".ljust(len(f"{problem.printed_f:.8f}"))
        _print_row(problem.name, "Table 1", problem.printed_iterations, "", printed, "", "")
        a, b = problem.constraint["interval"]
        w = np.linspace(a, b, _POINTS)
        for variant in ("paper", "default"):
            res = minimize(
                problem.objective,
                problem.x0,
                jac=problem.gradient,
                method=ftr,
                constraints=problem.constraint,
                options={"variant": variant},
            )
            violation = max(0.0, -problem.constraint["fun"](res.x, w).min())
            verdict = "yes" if res.success else f"no (status {res.status})"
            _print_row(
                "", variant, res.nit, res.nfev, f"{res.fun:.8f}", f"{violation:.1e}", verdict
            )


def _print_row(*cells: object) -> None:
    print(_ROW.format(*cells).rstrip())


if __name__ == "__main__":
    main()
