"""Matrices in, a step out. It knows nothing of the user's functions or the run's state.

It imports from `_base` alone. Only `qp` calls `qpsolvers`.
"""
