"""Run the examples named on the command line, or all, and save their pictures in docs/images."""

import io
import runpy
import sys
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
from PIL import Image

HERE = Path(__file__).resolve().parent


def redraw(script, folder):
    """Returns the script's variables."""
    with patch.object(plt, "show"):
        variables = runpy.run_path(str(script), run_name="__main__")
    drawn = io.BytesIO()
    plt.savefig(drawn, dpi=110)
    plt.close()
    # A palette makes the file about a third of the size.
    picture = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    picture.save(folder / f"{script.stem}.png", optimize=True)
    return variables


if __name__ == "__main__":
    plt.switch_backend("agg")
    for name in sys.argv[1:] or sorted({path.stem for path in HERE.glob("*.py")} - {"redraw"}):
        redraw(HERE / f"{name}.py", HERE.parent / "images")
