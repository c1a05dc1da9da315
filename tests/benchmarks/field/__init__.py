"""The kinds of large problem by which solvers are judged, beside IPOPT."""
