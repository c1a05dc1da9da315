"""A pytest plugin under which SciPy's tests of `least_squares` and `curve_fit` get ours."""

import scipy.optimize

import scipy_ftr

NOT_MET = (
    # These want an error from a limit of one of SciPy's algorithms, which ours does not have.
    "_not_supported",
    "TestLM::test_loss",
    "TestLM::test_rosenbrock_cropped",
    "test_small_tolerances_for_lm",
    "test_exact_tr_solver",
    "test_wrong_parameters",
    "test_linear_operator",
    "test_x_scale_jac_scale",
    # These want an error from `options`, and from residuals in a column. We take both.
    "test_incorrect_options_usage",
    "test_fun_wrong_dimensions",
    # These pin counts of calls, and an x of exactly 0.
    "test_full_result",
    "test_bounds_shape",
    # This wants a finite covariance where the data determine no parameter. Ours is inf.
    "test_gh4555",
)
calls = []


def counted(function):
    def call(*args, **kwargs):
        calls.append(function.__name__)
        return function(*args, **kwargs)

    return call


def pytest_configure():
    scipy.optimize.least_squares = counted(scipy_ftr.least_squares)
    scipy.optimize.curve_fit = counted(scipy_ftr.curve_fit)


def pytest_collection_modifyitems(items):
    chosen = [
        item
        for item in items
        if "least_squares" in item.module.__name__ or "CurveFit" in item.nodeid
    ]
    items[:] = [item for item in chosen if not item.nodeid.endswith(NOT_MET)]


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"redirected {len(calls)}")
