"""The filter: pairs (violation h, objective f) that a trial point must improve on."""

from math import inf, isfinite


class Filter:
    """Criterion (9) of the paper, with a `ceiling` on the violation."""

    def __init__(self, beta: float, gamma: float, ceiling: float = inf) -> None:
        self.beta, self.gamma, self.ceiling = beta, gamma, ceiling
        self.entries: list[tuple[float, float]] = []

    def improves(self, h: float, f: float, entry: tuple[float, float]) -> bool:
        # Written so that rounding cannot make a pair with h > 0 improve on itself.
        h_j, f_j = entry
        return (
            h == 0.0
            or (h < h_j and h <= self.beta * h_j)
            or (f < f_j and f <= f_j - self.gamma * h)
        )

    def accepts(self, h: float, f: float) -> bool:
        if not (isfinite(h) and isfinite(f) and h <= self.ceiling):
            return False
        for entry in self.entries:  # noqa: SIM110 (a generator is slower)
            if not self.improves(h, f, entry):
                return False
        return True

    def add(self, h: float, f: float) -> None:
        """Add the pair, unless it is dominated, and drop the entries that it dominates."""
        kept = []
        for entry in self.entries:
            if entry[0] <= h and entry[1] <= f:
                return
            if entry[0] < h or entry[1] < f:
                kept.append(entry)
        self.entries = [*kept, (h, f)]

    def admit(self, h: float, f: float) -> None:
        """Make room for a restoration step: drop what blocks it, and lower the ceiling instead."""
        kept = [entry for entry in self.entries if self.improves(h, f, entry)]
        if len(kept) < len(self.entries):
            self.entries = kept
            self.ceiling = max(h, 0.5 * self.ceiling)
