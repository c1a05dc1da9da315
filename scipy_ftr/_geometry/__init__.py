"""The lengths and directions over which a set of functions changes, measured from their values.

Imports from `_base` alone.
"""
