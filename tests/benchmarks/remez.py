"""Plain equiripple filters, for which SciPy has a compiled special-purpose method."""

import numpy as np
from scipy.signal import remez

from .page import Report, number, table
from .published.families import equiripple
from .published.judge import true_value
from .published.problems import BAND_PASS, LOW_PASS
from .published.section import solve
from .timing import NOT_SOLVED, least_time, mean_ratio

FILTERS = {
    "Low-pass, 31 taps": (31, LOW_PASS),
    "Low-pass, 101 taps": (101, LOW_PASS),
    "Band-pass, 61 taps": (61, BAND_PASS),
    "Narrow low-pass, 201 taps": (201, [(0, 0.3, 1, 1), (0.33, 1, 0, 1)]),
}


def run():
    rows, ours, theirs, false_successes = [], {}, {}, 0
    for name, (taps, bands) in FILTERS.items():
        problem = equiripple(taps // 2, bands, optimum=None)
        x, theirs[name] = least_time(lambda taps=taps, bands=bands: _by_remez(taps, bands))
        result, seconds = least_time(lambda problem=problem: solve(problem))
        ripple = true_value(problem, result.x) / true_value(problem, x)
        if ripple <= 1 + problem.rtol:
            ours[name] = seconds
        else:
            seconds, false_successes = NOT_SOLVED, false_successes + result.success
        rows.append([name, 1e3 * theirs[name], 1e3 * seconds, seconds / theirs[name], ripple])
    header = ["Filter", "remez (ms)", "ftr (ms)", "Time, ftr / remez", "Ripple, ftr / remez"]
    summary = (
        f"ftr takes {number(mean_ratio(ours, theirs))} times as long as `remez`. "
        f"False successes: {false_successes}."
    )
    return Report([table(header, rows), summary])


def _by_remez(taps, bands):
    """The response's coefficients in cosines."""
    bands = np.array(bands)
    half = remez(taps, bands[:, :2].ravel(), bands[:, 2], weight=bands[:, 3], fs=2)[taps // 2 :]
    return np.r_[half[0], 2 * half[1:]]
