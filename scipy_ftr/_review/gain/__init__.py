"""The gain in f that is still to be had at a point, by measured curvature and not by H.

Imports from `_method` and below, and nothing else of `_review`.
"""
