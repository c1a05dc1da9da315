from math import inf, nan

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from scipy_ftr._method.filter import Filter

violations = st.sampled_from([0.0, 0.5, 1.0, 2.0]) | st.floats(0, 1e6)
values = st.sampled_from([-1.0, 0.0, 1.0, 1e18]) | st.floats(-1e6, 1e6)


class FilterMachine(RuleBasedStateMachine):
    @initialize(constants=st.sampled_from([(0.99, 1e-5), (0.05, 0.95), (0.95, 0.05)]))
    def start(self, constants):
        self.beta, self.gamma = constants
        self.filter = Filter(self.beta, self.gamma)
        self.never_pruned, self.refused = [], []

    @rule(h=violations, f=values)
    def add(self, h, f):
        self.filter.add(h, f)
        self.never_pruned.append((h, f))
        assert h == 0 or not self.filter.accepts(h, f)

    @rule(h=violations, f=values)
    def ask(self, h, f):
        # Criterion (9); the strict parts matter only where rounding swallows the margin.
        expected = h == 0 or all(
            (h <= self.beta * h_j and h < h_j) or (f <= f_j - self.gamma * h and f < f_j)
            for h_j, f_j in self.never_pruned
        )
        assert self.filter.accepts(h, f) == expected
        if not expected:
            self.refused.append((h, f))

    @rule(h=violations, f=values)
    def ask_about_nan(self, h, f):
        for pair in [(nan, f), (h, nan), (nan, nan), (inf, f), (h, inf)]:
            assert not self.filter.accepts(*pair)

    @invariant()
    def no_entry_dominates_another(self):
        entries = self.filter.entries
        for i, (h, f) in enumerate(entries):
            assert not any(h <= h_j and f <= f_j for h_j, f_j in entries[:i] + entries[i + 1 :])

    @invariant()
    def refused_pairs_stay_refused(self):
        assert not any(self.filter.accepts(*pair) for pair in self.refused)


TestFilter = FilterMachine.TestCase
TestFilter.settings = settings(stateful_step_count=30)


def test_restoration_trades_blocking_entries_for_a_lower_ceiling():
    pairs = Filter(0.99, 1e-5, ceiling=8.0)
    pairs.add(1.0, 0.0)
    pairs.add(3.0, -5.0)
    pairs.admit(2.0, 1.0)
    assert pairs.entries == [(3.0, -5.0)]
    assert pairs.accepts(2.0, 1.0)
    assert not pairs.accepts(4.5, -100.0)
