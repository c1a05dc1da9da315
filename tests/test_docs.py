"""The manual is held to the code."""

import doctest
import os
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import scipy_ftr
from scipy_ftr import plot
from scipy_ftr._base.status import Status
from scipy_ftr._inputs.options import Options
from tests.support import behind_tangents, distance_to, for_all, solve

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def table(heading, page="reference.md"):
    """The rows under a heading, as a dict from the first cell to the second."""
    section = PAGES[str(Path("docs", page))].split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = [line.split("|")[1:3] for line in section.splitlines() if line.startswith("|")][2:]
    return {key.strip(" `"): value.strip(" `") for key, value in rows}


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
def test_the_code_on_each_page_prints_what_it_shows(page):
    blocks = re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", PAGES[page], re.DOTALL)
    # In a process of its own, since after JAX's threads no test could fork.
    code = "\n".join(["import matplotlib.pyplot as p; p.show = p.close", *dict(blocks)])
    env = os.environ | {"MPLBACKEND": "agg", "PYTHONIOENCODING": "utf-8"}
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, env=env, check=False)
    assert run.returncode == 0, run.stderr.decode()
    assert run.stdout.decode().split() == "".join(shown for _, shown in blocks).split()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(("module", "name"), [(m, n) for m in (scipy_ftr, plot) for n in m.__all__])
def test_docstring_examples(module, name):
    plt.switch_backend("agg")
    (test,) = [t for t in doctest.DocTestFinder().find(getattr(module, name), name) if t.examples]
    assert doctest.DocTestRunner().run(test).failed == 0
    plt.close("all")


def test_the_reference_lists_every_name_option_and_status():
    listed = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8").split()
    assert {*scipy_ftr.__all__, *(f"plot.{name}" for name in plot.__all__)} <= set(listed)
    assert table("Options") == {name: repr(value) for name, value in Options()._asdict().items()}
    assert set(map(int, table("Statuses", "troubleshooting.md"))) == set(Status)


def test_each_quoted_message_is_one_that_the_code_gives():
    files = (ROOT / "scipy_ftr").rglob("*.py")
    source = re.sub(r'"\s+f?"', "", "".join(path.read_text(encoding="utf-8") for path in files))
    for heading in "Why a run stalled", "Remarks on a success":
        for message in table(heading, "troubleshooting.md"):
            assert max(message.split("..."), key=len).strip() in source


def test_the_version_is_that_of_the_distribution():
    assert scipy_ftr.__version__ == version("scipy_ftr")


def test_the_reference_lists_every_field():
    res = solve(distance_to(2), [0, 0], for_all(behind_tangents, (0, 2)), keep_history=True)
    assert set(table("Result")) == set(res)
    assert set(table("Entries of semi_infinite")) == set(res.semi_infinite[0])
    clash = solve(distance_to(2), [0], for_all(lambda x, w: w - x[0] ** 2, (-1, 0))).conflict
    assert set(table("Entries of conflict")) == set(clash[0])
    assert set(table("Record of an iteration")) == set(res.history[0])
