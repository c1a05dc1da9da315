"""The loop, its state, the filter, and the variant as printed in the paper.

Imports from `_problem`, `_curvature` and below.
"""
