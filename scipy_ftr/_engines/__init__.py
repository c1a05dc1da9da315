"""The engines, each of which takes steps in its own way, and the roster that chooses among them.

No engine imports another. They import from `_method`, `_probe` and below.
"""
