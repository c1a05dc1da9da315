"""Run each library's tests with both solvers, and compare the records."""

import json
import os
import subprocess
import sys
import tempfile
from importlib.metadata import distribution
from pathlib import Path

from ..page import Report, listing, table
from ..timing import mean_ratio

# The files that reach SLSQP, and a filter that leaves out other solvers' tests and the slowest.
LIBRARIES = {
    "openmdao": (
        [
            "drivers/tests/test_scipy_optimizer.py",
            "components/tests/test_eq_constraint_comp.py",
            "core/tests/test_driver.py",
            "core/tests/test_scaling.py",
            "test_suite/test_examples/test_betz_limit.py",
            "test_suite/test_examples/beam_optimization/test_beam_optimization.py",
        ],
        "not (differential_evolution or dual_annealing or basinhopping or COBY or trust)",
    ),
    "arch": (
        ["tests/univariate/test_mean.py", "tests/univariate/test_arch_in_mean.py"],
        "not equivalence",
    ),
    "control": (
        ["tests/optimal_test.py", "tests/flatsys_test.py"],
        "not (test_optimal_doc and shooting) and not (aircraft or oep or mhe or errors)",
    ),
    "statsmodels": (
        ["discrete/tests/test_discrete.py", "discrete/tests/test_count_model.py"],
        "L1 or regularized or SweepAlphas",
    ),
}
# Tests that hold only for SLSQP, and why. They are listed apart if ftr fails them.
QUIRKS = {
    "test_feature_shgo_rastrigin": "pins which local minimum is reached",
    "test_no_variance": "expects the solver to fail",
    "TestGeneralizedPoisson_p1::test_fit_regularized": "pins a figure short of the minimum",
}
FEASIBLE = 1e-5
CLEARLY_HIGHER = 1e-4  # relative, for values above 1

_ROOT = Path(__file__).resolve().parents[3]
_FOLDERS = {name: Path(distribution(name).locate_file(name)) for name in LIBRARIES}


def run():
    rows, losses, pinned = [], [], []
    for library in LIBRARIES:
        theirs, ours = _records(library, "SLSQP"), _records(library, "ftr")
        tests = [name for name, test in theirs.items() if test["passed"] and test["solves"]]
        # A solve in a fixture is recorded under one test, but can fail the others that share it.
        failed = [name for name in theirs if theirs[name]["passed"] and not ours[name]["passed"]]
        lost = [_short(name) for name in failed if not name.endswith(tuple(QUIRKS))]
        pinned += [
            f"{library}'s `{test}` {reason}"
            for test, reason in QUIRKS.items()
            if any(name.endswith(test) for name in failed)
        ]
        costs = [
            mean_ratio(_total(ours, tests, cost), _total(theirs, tests, cost))
            for cost in ("calls", "seconds")
        ]
        false = f"{_false_successes(ours)} / {_false_successes(theirs)}"
        higher = f"{_higher(ours, theirs)} / {_higher(theirs, ours)}"
        rows.append([library, len(tests), len(lost), false, higher, *costs])
        losses.append([library, listing(lost)])
    header = ["Library", "Tests that solve", "Lost by ftr", "False successes, ftr / SLSQP"]
    header += ["Higher ends, ftr / SLSQP", "Objective calls / SLSQP's", "Time / SLSQP's"]
    return Report(
        [table(header, rows), f"Tests that hold only for SLSQP: {listing(pinned)}."],
        packages=tuple(LIBRARIES),
        details=[table(["Library", "Lost tests"], losses)],
    )


def _records(library, solver):
    files, chosen = LIBRARIES[library]
    settings = {"PYTHONPATH": str(_ROOT), "MPLBACKEND": "Agg", "OPENMDAO_REPORTS": "0"}
    with tempfile.TemporaryDirectory() as folder:
        records = Path(folder, "records.json")
        command = [sys.executable, "-m", "pytest", "-p", f"{__package__}.plugin", "-k", chosen]
        command += [f"--solver={solver}", f"--records={records}", "-p", "no:cacheprovider"]
        command += ["-c", os.devnull, "--tb=no", f"--rootdir={_FOLDERS[library]}"]
        command += [_FOLDERS[library] / name for name in files]
        done = subprocess.run(
            command, cwd=folder, env=os.environ | settings, capture_output=True, text=True
        )
        if done.returncode > 1 or not records.exists():  # 1 says only that some test failed
            raise RuntimeError(f"{library}'s tests did not run:\n{done.stdout}{done.stderr}")
        return json.loads(records.read_text())


def _short(name):
    return name.split("::", 1)[-1]


def _total(records, tests, cost):
    solves = {name: records[name]["solves"] for name in tests}
    return {name: sum(solve[cost] for solve in solves[name]) for name in tests if solves[name]}


def _successes(records):
    """Keyed by test, x0 and the objective there, so that two runs' solves can be paired."""
    return [
        ((name, solve["start"]), solve)
        for name, test in records.items()
        for solve in test["solves"]
        if solve["claimed"]
    ]


def _false_successes(records):
    return sum(not solve["violation"] <= FEASIBLE for _, solve in _successes(records))


def _higher(records, others):
    best = {key: s["value"] for key, s in _successes(others) if s["violation"] <= FEASIBLE}
    return sum(
        solve["value"] > best[key] + CLEARLY_HIGHER * max(1, abs(best[key]))
        for key, solve in dict(_successes(records)).items()
        if key in best
    )
