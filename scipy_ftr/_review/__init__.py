"""The review decides whether a stop is a solution, and if it is not, what to try next.

It imports from `_engines`, whose roster starts each engine for it, and from below.
"""
