"""Measuring near a point: slopes, curvatures, noise, kinks, lengths and bases.

Everything here samples the functions through a `Probe`. It imports from `_problem` and below.
"""
