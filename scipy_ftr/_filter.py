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
        return h == 0.0 or all(self.improves(h, f, entry) for entry in self.entries)

    def add(self, h: float, f: float) -> None:
        """Add the pair, unless it is dominated, and drop the entries that it dominates."""
        if not any(h_j <= h and f_j <= f for h_j, f_j in self.entries):
            self.entries = [(h_j, f_j) for h_j, f_j in self.entries if h_j < h or f_j < f]
            self.entries.append((h, f))

    def admit(self, h: float, f: float) -> None:
        """Make room for a restoration step: drop what blocks it, and lower the ceiling instead."""
        kept = [entry for entry in self.entries if self.improves(h, f, entry)]
        if len(kept) < len(self.entries):
            self.entries = kept
            self.ceiling = max(h, 0.5 * self.ceiling)
