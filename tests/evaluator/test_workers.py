"""The option `workers`: the same results, from other processes, which end with the call."""

import math
import multiprocessing
import os
import signal
import subprocess
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial

import numpy as np
import psutil
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_equal
from scipy.optimize import NonlinearConstraint, minimize, rosen

from scipy_ftr import ftr, minimax
from tests.support import above_tan, area

# Python 3.12 and later warn of a fork beside any thread, such as those of BLAS.
pytestmark = pytest.mark.filterwarnings("ignore:.*is multi-threaded, use of fork")


def area_gradient(x):
    return np.array([1, 1 / 2, 1 / 3])


def squared_norm(x):
    return x @ x


def above_tan_at_one_w(x, w):
    return x[0] + x[1] * w + x[2] * w**2 - math.tan(w)


def above_tan_gradient_at_one_w(x, w):
    return [1.0, float(w), float(w) ** 2]


def solve_objective(fun, options):
    return minimize(fun, [0.8, 0.7, 0.6], method=ftr, options=options)


def solve_finite(fun, options):
    ball = NonlinearConstraint(fun, -np.inf, 1)
    return ftr(area, [0.1, 0.2, 0.3], jac=area_gradient, constraints=ball, **options)


def solve_semi_infinite(fun, options, jac=None):
    above = {"type": "ineq", "fun": fun, "jac": jac, "interval": (0, 1)}
    return ftr(area, np.zeros(3), jac=area_gradient, constraints=above, **options)


def solve_minimax(fun, options):
    return minimax(fun, np.zeros(3), (0, 1), absolute=True, options=options)


# In each problem only the one function has any work to spread.
PROBLEMS = {
    "differences of the objective": (solve_objective, rosen),
    "differences of a finite constraint": (solve_finite, squared_norm),
    "differences on arrays of w": (solve_semi_infinite, above_tan),
    "single w": (solve_semi_infinite, above_tan_at_one_w),
    "single w with jac": (
        partial(solve_semi_infinite, jac=above_tan_gradient_at_one_w),
        above_tan_at_one_w,
    ),
    "minimax": (solve_minimax, above_tan_at_one_w),
}
OBJECTIVES = ("differences of the objective", "minimax")


def each_of(names):
    return pytest.mark.parametrize(("solve", "fun"), [PROBLEMS[name] for name in names], ids=names)


each_problem, each_objective = each_of(list(PROBLEMS)), each_of(OBJECTIVES)
each_constraint = each_of([name for name in PROBLEMS if name not in OBJECTIVES])


def whoami():
    return f"{os.getpid()}-{threading.get_ident()}"


class InWorkers:
    """`fun`, which calls `action` first unless it runs in the thread that made it."""

    def __init__(self, fun, action):
        self.fun, self.action, self.home = fun, action, whoami()

    def __call__(self, *args):
        if whoami() != self.home:
            self.action()
        return self.fun(*args)


def meet(folder):
    """Sign in, and wait for a second worker, so that a quick one cannot take every task."""
    signature = folder / whoami()
    if not signature.exists():
        signature.touch()
        give_up = time.monotonic() + 30
        while len(os.listdir(folder)) < 2 and time.monotonic() < give_up:
            time.sleep(0.005)


def throw(error):
    raise error


def press_ctrl_c(parent, flag):
    """Once, for worker and parent alike as in a terminal, while the parent waits for this task."""
    try:
        flag.touch(exist_ok=False)
    except FileExistsError:
        return
    os.kill(os.getpid(), signal.SIGINT)
    os.kill(parent, signal.SIGINT)
    time.sleep(30)


def check_same_and_spread(solve, fun, workers, folder):
    serial = solve(fun, {})
    spread = solve(InWorkers(fun, partial(meet, folder)), {"workers": workers})
    assert serial.success
    assert_equal(dict(spread), dict(serial))
    assert len(os.listdir(folder)) == 2


@pytest.fixture
def new_children():
    before = set(multiprocessing.active_children())
    return lambda: set(multiprocessing.active_children()) - before


@each_problem
def test_int(solve, fun, tmp_path, new_children):
    check_same_and_spread(solve, fun, 2, tmp_path)
    assert not new_children()


@each_problem
@pytest.mark.parametrize("executor", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_map_like(solve, fun, executor, tmp_path):
    with executor(2) as pool:
        check_same_and_spread(solve, fun, pool.map, tmp_path)
        assert pool.submit(abs, -1).result() == 1  # the user's pool is left open


def test_minus_one_starts_a_worker_for_each_core_that_it_may_use(monkeypatch, new_children):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 5, 6}, raising=False)
    counts = set()
    ftr(rosen, [0.8, 0.7], callback=lambda x: counts.add(len(new_children())), workers=-1)
    assert counts == {3}


def test_one_worker_needs_no_pickling():
    assert solve_objective(lambda x: rosen(x), {"workers": 1}).success


@each_objective
def test_objective_that_cannot_be_pickled(solve, fun, new_children):
    with pytest.raises(ValueError, match=r"can be pickled.*top level of a module"):
        solve(lambda *args: fun(*args), {"workers": 2})
    assert not new_children()


@each_constraint
def test_constraint_that_cannot_be_pickled_runs_here(solve, fun):
    spread = solve(lambda *args: fun(*args), {"workers": 2})
    assert_equal(dict(spread), dict(solve(fun, {})))


@pytest.fixture(params=["Pool.map", "ProcessPoolExecutor.map", "a function"])
def users_map(request):
    if request.param == "ProcessPoolExecutor.map":
        with ProcessPoolExecutor(2) as pool:
            yield pool.map
    else:
        with multiprocessing.Pool(2) as pool:
            yield pool.map if request.param == "Pool.map" else lambda *given: pool.map(*given)


def test_objective_is_still_spread_beside_a_lambda_constraint(users_map, tmp_path):
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    fun = InWorkers(rosen, (tmp_path / "ran in a worker").touch)
    res = ftr(fun, [0, 0], constraints=disc, workers=users_map)
    assert_equal(dict(res), dict(ftr(rosen, [0, 0], constraints=disc)))
    assert os.listdir(tmp_path)


class Unimportable:
    """It pickles but does not load, like a function from a notebook in a spawned process."""

    def __call__(self, x):
        return x @ x

    def __reduce__(self):
        return getattr, (math.pi, "typed_into_a_notebook")


def test_objective_that_the_workers_cannot_import(new_children):
    with pytest.raises(ValueError, match=r"workers cannot import.*typed_into_a_notebook.*module"):
        solve_objective(Unimportable(), {"workers": 2})
    assert not new_children()


@pytest.mark.parametrize("kind", [multiprocessing.Pool, ProcessPoolExecutor])
def test_users_pool_survives_an_objective_that_it_cannot_import(kind):
    with kind(1) as pool:
        with pytest.raises(ValueError, match="workers cannot import"):
            solve_objective(Unimportable(), {"workers": pool.map})
        assert list(pool.map(abs, [-1])) == [1]


def test_constraint_that_the_workers_cannot_import_runs_here():
    spread = solve_finite(Unimportable(), {"workers": 2})
    assert_equal(dict(spread), dict(solve_finite(squared_norm, {})))


def take_the_root_of_minus_one():
    np.sqrt(-1.0)


@each_problem
def test_numpy_is_quiet_in_workers(solve, fun):
    with ThreadPoolExecutor(2) as pool:  # a warning would be an error in these tests
        assert solve(InWorkers(fun, take_the_root_of_minus_one), {"workers": pool.map}).success


def test_numpy_still_raises_in_workers_if_asked_to():
    fun = InWorkers(rosen, take_the_root_of_minus_one)
    with np.errstate(invalid="raise"), pytest.raises(FloatingPointError):
        solve_objective(fun, {"workers": 2})


@each_problem
@pytest.mark.parametrize("threads", [False, True])
def test_stop_iteration_in_a_worker_reaches_the_user(solve, fun, threads):
    stopping = InWorkers(fun, partial(throw, StopIteration("mine")))
    with ThreadPoolExecutor(2) as pool, pytest.raises(StopIteration, match="mine"):
        solve(stopping, {"workers": pool.map if threads else 2})


def test_args_that_cannot_be_pickled_with_the_users_pool():
    with ProcessPoolExecutor(1) as pool, pytest.raises(ValueError, match="can be pickled"):
        solve_objective(InWorkers(rosen, threading.Lock().locked), {"workers": pool.map})


@each_problem
def test_exception_in_a_worker_reaches_the_user(solve, fun, new_children):
    with pytest.raises(ZeroDivisionError, match="mine"):
        solve(InWorkers(fun, partial(throw, ZeroDivisionError("mine"))), {"workers": 2})
    assert not new_children()


@pytest.mark.parametrize("kind", [TypeError, AttributeError])
def test_users_error_is_not_blamed_on_pickling(kind):
    unpicklable = InWorkers(rosen, lambda: throw(kind("mine")))
    with ThreadPoolExecutor(2) as pool, pytest.raises(kind, match="mine"):
        solve_objective(unpicklable, {"workers": pool.map})


@pytest.mark.parametrize("kind", [RuntimeError, KeyboardInterrupt])
def test_pool_ends_after_an_exception_in_the_parent(kind, new_children):
    during = set()

    def callback(x):
        during.update(new_children())
        raise kind

    with pytest.raises(kind):
        ftr(rosen, [0.8, 0.7], callback=callback, workers=2)
    assert len(during) == 2
    assert not new_children()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_pool_ends_after_ctrl_c_in_the_middle_of_a_task(tmp_path, new_children, capfd):
    fun = InWorkers(rosen, partial(press_ctrl_c, os.getpid(), tmp_path / "pressed"))
    # A run in the background of a shell starts with SIGINT ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve_objective(fun, {"workers": 2})
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not new_children()
    assert "Traceback" not in capfd.readouterr().err


def run_a_simulator(parent, note):
    """It runs through a shell, and presses Ctrl-C in the parent alone."""
    subprocess.run(f"sleep 300 & echo $! >> {note}; kill -INT {parent}; wait", shell=True)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_stops_a_simulator_that_a_worker_has_started(tmp_path):
    fun = InWorkers(rosen, partial(run_a_simulator, os.getpid(), tmp_path / "started"))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            ftr(fun, [0.8], workers=2)
    finally:
        signal.signal(signal.SIGINT, previous)
    with suppress(psutil.NoSuchProcess):
        simulator = psutil.Process(int((tmp_path / "started").read_text()))
        psutil.wait_procs([simulator], timeout=0.5)
        assert simulator.status() == psutil.STATUS_ZOMBIE


class Diverged(Exception):
    def __init__(self, step, residual, holds_a_lock=False):
        super().__init__(f"diverged at step {step}")
        self.residual, self.lock = residual, holds_a_lock and threading.Lock()


def diverges(holds_a_lock, x):
    if x[0] != 0.8:
        raise Diverged(7, 1.5, holds_a_lock)
    return x @ x


@pytest.mark.parametrize("holds_a_lock", [False, True])
def test_an_exception_that_pickle_would_break_comes_back_whole(holds_a_lock):
    with pytest.raises(Diverged, match=r"^diverged at step 7$") as caught:
        ftr(partial(diverges, holds_a_lock), [0.8, 0.7], workers=2)
    assert caught.value.residual == 1.5
    assert caught.value.ftr_result.x.tolist() == [0.8, 0.7]


@pytest.fixture(scope="class")
def dask_map():
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client, client.get_executor() as executor:
        yield executor.map


class TestDask:
    @pytest.mark.parametrize("name", ["differences on arrays of w", "minimax"])
    def test_same_and_spread(self, name, dask_map, tmp_path):
        check_same_and_spread(*PROBLEMS[name], dask_map, tmp_path)

    def test_takes_a_lambda_and_passes_on_its_exception(self, dask_map):
        with pytest.raises(ZeroDivisionError):
            solve_objective(InWorkers(rosen, lambda: 1 / 0), {"workers": dask_map})


def dies_in_a_worker(x):
    if multiprocessing.parent_process():
        os._exit(1)
    return x @ x


def test_a_worker_that_dies_is_an_error_not_a_hang():
    with pytest.raises(BrokenProcessPool, match="__main__"):
        ftr(dies_in_a_worker, [0.8, 0.7], workers=2)
    assert not multiprocessing.active_children()
