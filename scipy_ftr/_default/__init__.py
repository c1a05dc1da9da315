"""The default variant's rules: which steps to take, and how the radius and H respond.

Imports from `_method` and below.
"""
