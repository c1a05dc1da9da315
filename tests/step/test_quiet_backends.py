"""Nothing that a QP backend has to say reaches the user."""

import warnings

import numpy as np
import pytest
from qpsolvers.solvers import quadprog_

from scipy_ftr import ftr
from scipy_ftr._step.qp import QP, backend_chain, solve_qp


def test_failure_of_a_backend_is_not_a_warning(monkeypatch):
    def fail(*args, **settings):
        raise ValueError("something unforeseen")

    ones = np.ones(2)
    qp = QP(np.eye(2), -2 * ones, np.eye(2), ones / 2, -ones, ones)
    monkeypatch.setattr(quadprog_, "solve_qp", fail)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        assert solve_qp(qp, backend_chain("quadprog")) is None
        assert (seen, warnings.filters) == ([], filters)


def test_piqp_does_not_print_about_an_infinite_limit(capfd):
    limits = {"type": "ineq", "fun": lambda x: [1 - x[0], np.inf]}
    res = ftr(lambda x: (x - 2) @ (x - 2), [0, 0], constraints=limits, qp_solver="piqp")
    assert capfd.readouterr() == ("", "")
    assert res.x == pytest.approx([1, 2])
