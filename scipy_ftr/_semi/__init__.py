"""A semi-infinite constraint as rows, and the working set of them that the QP gets.

Imports from `search`, `_functions` and below.
"""
