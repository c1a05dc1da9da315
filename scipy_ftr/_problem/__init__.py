"""Values at a point, the linear model there, and the sizes of x, f and the constraints.

Imports from `_semi` and below.
"""
