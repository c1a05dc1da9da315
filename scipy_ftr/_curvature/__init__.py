"""Models of a Lagrangian's Hessian, all behind the interface in `model`.

Imports from `_base` alone.
"""
