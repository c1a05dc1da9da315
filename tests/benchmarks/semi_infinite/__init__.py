"""Thirty semi-infinite problems: ftr against grids and an exchange loop."""
