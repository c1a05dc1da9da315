"""Matrices in, a step out. It knows nothing of the user's functions or the run's state.

Imports from `_base` alone. Only `qp` imports `qpsolvers`.
"""
