"""Measure ftr beside its peers, and print the tables of docs/performance.md and longer ones."""

import argparse
import importlib
import os
import sys
import time

from .page import publish, render

SECTIONS = {
    "semi-infinite": ".semi_infinite.section",
    "published": ".published.section",
    "remez": ".remez",
    "cutest": ".cutest.section",
    "wide": ".cutest.wide",
    "disguised": ".cutest.disguised",
    "generated": ".generated",
    "libraries": ".libraries.section",
    "fits": ".fits",
    "dense": ".dense",
    "field": ".field.section",
    "large": ".large.section",
    "scale": ".scale",
    "workers": ".workers",
    "certify": ".certify",
}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("section", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--write", action="store_true", help="update the page and its plots")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.section if name not in SECTIONS]:
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")

    # BLAS reads these once, as NumPy is imported. That is why the sections are imported late.
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
        os.environ[f"{library}_THREADS"] = "1"
    try:
        sections = {
            name: importlib.import_module(SECTIONS[name], __package__)
            for name in arguments.section or SECTIONS
        }
    except ModuleNotFoundError as error:
        sys.exit(f'{error}. In a clone, run: pip install ".[bench]"')

    for name, section in sections.items():
        print(f"## {name}\n", flush=True)
        start = time.perf_counter()
        report = section.run()
        text = render(report, time.perf_counter() - start)
        print(text, *report.details, sep="\n\n", end="\n\n", flush=True)
        if arguments.write:
            publish(name, text, report.figures)


if __name__ == "__main__":
    main()
