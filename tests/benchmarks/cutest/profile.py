"""Performance profiles: the share of problems solved within a factor of the best solver's cost."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

_LARGEST_FACTOR = 256
_LINE_STYLES = ("-", "--", ":", "-.")


def draw_profiles(costs_by_title, problem_count):
    """A panel for each title, from ``costs[solver][problem]``, which holds only solved problems."""
    figure = Figure(figsize=(9, 3.8), dpi=110, layout="constrained")
    figure.get_layout_engine().set(w_pad=0.12)
    panels = figure.subplots(1, len(costs_by_title), sharey=True)
    for panel, (title, costs) in zip(panels, costs_by_title.items(), strict=True):
        for (solver, own), style in zip(costs.items(), _LINE_STYLES, strict=True):
            best = [min(each.get(name, np.inf) for each in costs.values()) for name in own]
            factors = np.sort(np.divide(list(own.values()), best))
            corners = np.unique([1, *factors, _LARGEST_FACTOR])
            shares = np.searchsorted(factors, corners, side="right") / problem_count
            panel.step(corners, shares, style, where="post", label=solver)
        panel.set_xscale("log", base=2)
        panel.set(title=title, xlabel="Factor over the best solver", xlim=(1, _LARGEST_FACTOR))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.grid(alpha=0.3)
    panels[0].set(ylabel=f"Solved, of {problem_count} problems", ylim=(0, 1))
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    panels[0].legend(loc="lower right")
    return figure
