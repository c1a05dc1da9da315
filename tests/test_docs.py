"""The manual is held to the code."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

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
def test_the_code_on_each_page_runs(page):
    namespace = {}
    blocks = re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL)
    if any("import jax" in block for block in blocks):  # after its threads, no test could fork
        subprocess.run(
            [sys.executable, "-c", "\n".join([*blocks, "assert res.success"])], check=True
        )
        return
    for block in blocks:
        exec(block, namespace)
    assert namespace.get("res", namespace.get("ours")).success


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", scipy_ftr.__all__)
def test_docstring_examples(name):
    (test,) = [
        t for t in doctest.DocTestFinder().find(getattr(scipy_ftr, name), name) if t.examples
    ]
    assert doctest.DocTestRunner().run(test).failed == 0


def test_the_reference_lists_every_name_option_and_status():
    assert set(table("Names")) == {*scipy_ftr.__all__, *(f"plot.{name}" for name in plot.__all__)}
    assert table("Options") == {name: repr(value) for name, value in Options()._asdict().items()}
    assert all(f"`{name}`" in scipy_ftr.ftr.__doc__ for name in table("Options"))
    assert set(map(int, table("Statuses", "from-slsqp.md"))) == set(Status)


def test_the_reference_lists_every_field():
    res = solve(distance_to(2), [0, 0], for_all(behind_tangents, (0, 2)), keep_history=True)
    assert set(table("Result")) == set(res)
    assert set(table("Entries of semi_infinite")) == set(res.semi_infinite[0])
    clash = solve(distance_to(2), [0], for_all(lambda x, w: w - x[0] ** 2, (-1, 0))).conflict
    assert set(table("Entries of conflict")) == set(clash[0])
    assert set(table("Record of an iteration")) == set(res.history[0])
