"""Run the examples named on the command line, or all, and save their pictures in docs/images."""

import io
import re
import runpy
import sys
from itertools import count
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
from PIL import Image

HERE = Path(__file__).resolve().parent


def save(path):
    drawn = io.BytesIO()
    plt.savefig(drawn, dpi=110)
    plt.close()
    # A palette makes the file about a third of the size.
    picture = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    picture.save(path, optimize=True)


def redraw(script, folder):
    """Run a script, save its picture and return its variables."""
    with patch.object(plt, "show", lambda: save(folder / f"{script.stem}.png")):
        return runpy.run_path(str(script), run_name="__main__")


def redraw_tutorial(folder):
    page, numbers = (HERE.parent / "tutorial.md").read_text(encoding="utf-8"), count(1)
    with patch.object(plt, "show", lambda: save(folder / f"tutorial-{next(numbers)}.png")):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})


if __name__ == "__main__":
    plt.switch_backend("agg")
    images, scripts = HERE.parent / "images", {path.stem for path in HERE.glob("*.py")} - {"redraw"}
    for name in sys.argv[1:] or [*sorted(scripts), "tutorial"]:
        if name == "tutorial":
            redraw_tutorial(images)
        else:
            redraw(HERE / f"{name}.py", images)
