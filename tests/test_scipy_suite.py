import os
import re
import subprocess
import sys
from pathlib import Path

from .scipy_suite import MODULES


def test_scipys_own_slsqp_tests_pass_with_ftr(tmp_path):
    command = [sys.executable, "-B", "-m", "pytest", "-q", "-c", os.devnull, "--tb=short"]
    command += ["--rootdir", str(tmp_path), "-p", "no:cacheprovider", "-p", "tests.scipy_suite"]
    command += ["--pyargs", *(f"scipy.optimize.tests.test_{name}" for name in MODULES)]
    root = Path(__file__).parents[1]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout[-4000:]
    assert int(re.search(r"redirected (\d+)", run.stdout)[1]) > 250
