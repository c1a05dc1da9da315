"""Proofs that a constraint holds at every w, by tracing it into ball arithmetic.

Imports from `_semi` and below. No other folder imports `flint`.
"""
