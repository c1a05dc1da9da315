"""A pytest plugin that records each solve by SLSQP, or by ftr in its place, and each outcome."""

import json
import os
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import _minimize, _slsqp_py

from scipy_ftr import replace_slsqp

_tests = defaultdict(lambda: {"passed": True, "solves": []})


def pytest_addoption(parser):
    parser.addoption("--solver", choices=["SLSQP", "ftr"])
    parser.addoption("--records", type=Path)


def pytest_configure(config):
    stack = ExitStack()
    config.add_cleanup(stack.close)
    if config.option.solver == "ftr":
        stack.enter_context(replace_slsqp())
    recorded = _recording(_minimize._minimize_slsqp)
    for module in (_minimize, _slsqp_py):
        stack.enter_context(patch.object(module, "_minimize_slsqp", recorded))


def pytest_runtest_logreport(report):
    _tests[report.nodeid]["passed"] &= not report.failed


def pytest_sessionfinish(session):
    session.config.option.records.write_text(json.dumps(_tests))


def _recording(solver):
    def solve(fun, x0, args, jac, bounds, constraints, **options):
        values = []

        def counted(*given):
            values.append(fun(*given))
            return values[-1]

        start = time.process_time()
        result = solver(counted, x0, args, jac, bounds, constraints, **options)
        seconds = time.process_time() - start
        test = os.environ.get("PYTEST_CURRENT_TEST", "").rsplit(" (", 1)[0]
        _tests[test]["solves"].append(
            {
                "start": repr([*np.ravel(x0).tolist(), np.ravel(values[0]).item()]),
                "calls": len(values),
                "seconds": seconds,
                "claimed": bool(result.success),
                "value": float(result.fun),
                "violation": _violation(constraints, result.x),
            }
        )
        return result

    return solve


def _violation(constraints, x):
    worst = 0.0
    for constraint in constraints:
        values = np.ravel(constraint["fun"](x.copy(), *constraint.get("args", ())))
        worst = np.max(abs(values) if constraint["type"] == "eq" else -values, initial=worst)
    return float(worst)
