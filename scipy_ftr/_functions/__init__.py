"""Calls and derivatives of the user's objective and finite constraints.

Imports from `_inputs` and below.
"""
