"""Is this stop a solution, and if not, what next?

Imports from `_default` and below.
"""
