"""The loop, and the parts of the filter trust-region method that its engines share.

It imports from `_problem`, `_curvature` and below.
"""
