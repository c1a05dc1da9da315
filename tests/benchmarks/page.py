"""Markdown for a section's results, and its place in docs/performance.md."""

import fcntl
import math
import os
import platform
import re
import textwrap
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

PAGE = Path(__file__).resolve().parents[2] / "docs" / "performance.md"


@dataclass
class Report:
    paragraphs: list[str]
    packages: tuple[str, ...] = ()  # what the figures depend on, beyond ftr's own dependencies
    figures: dict = field(default_factory=dict)  # Matplotlib's, by their path from the page
    details: list[str] = field(default_factory=list)  # long tables, which are only printed


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def listing(names):
    return ", ".join(names) or "none"


def number(value):
    """Three significant digits, with no exponent."""
    if math.isnan(value):
        return "not solved"
    decimals = 2 - math.floor(math.log10(value)) if value > 0 else 0
    return f"{value:,.{max(decimals, 0)}f}"


def render(report, seconds):
    packages = ("scipy_ftr", "numpy", "scipy", "daqp", *report.packages)
    setting = (
        f"*Measured in {seconds:.0f} s on {_processor()}, {os.cpu_count()} cores, "
        f"{platform.system()}, with Python {platform.python_version()}, "
        f"{', '.join(f'{name} {version(name)}' for name in packages)}.*"
    )
    return "\n\n".join([*report.paragraphs, textwrap.fill(setting, 100)])


def publish(name, text, figures):
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    with PAGE.open("r+", encoding="utf-8") as page:
        fcntl.flock(page, fcntl.LOCK_EX)  # another run may be writing its own section
        before, rest = page.read().split(begin)
        _, after = rest.split(end)
        page.seek(0)
        page.write(f"{before}{begin}\n\n{text}\n\n{end}{after}")
        page.truncate()
    for path, figure in figures.items():
        figure.savefig(PAGE.parent / path)


def _cell(value):
    if isinstance(value, float):
        return number(value)
    return f"{value:,}" if isinstance(value, int) else value


def _processor():
    details = Path("/proc/cpuinfo")
    named = details.exists() and re.search(r"model name\s*: (.+)", details.read_text())
    return named[1] if named else platform.machine()
