"""Array types and operations.

Imports nothing from the package.
"""
