"""Each problem's time beside a peer's."""

from matplotlib.figure import Figure


def draw_times(ours, peers):
    """Draw a panel for each peer, from times by problem, which hold only the solved ones."""
    figure = Figure(figsize=(4.5 * len(peers), 3.8), dpi=110, layout="constrained")
    panels = figure.subplots(1, len(peers), squeeze=False)[0]
    for panel, (peer, theirs) in zip(panels, peers.items(), strict=True):
        pairs = [(theirs[name], ours[name]) for name in ours if name in theirs]
        ends = 0.5 * min(map(min, pairs)), 2 * max(map(max, pairs))
        panel.fill_between(ends, ends[0], ends, color="C0", alpha=0.1, linewidth=0)
        panel.loglog(*zip(*pairs, strict=True), "o", markersize=5)
        panel.text(0.95, 0.05, "ftr is quicker", ha="right", transform=panel.transAxes)
        panel.set(xlabel=f"{peer} (s)", ylabel="ftr (s)", xlim=ends, ylim=ends)
        panel.set_title(f"The {len(pairs)} problems that both solve")
    return figure
