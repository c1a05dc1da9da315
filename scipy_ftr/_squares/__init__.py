"""Least squares, on the same engines and verdict, with J'J for the curvature."""

from .curve_fit import curve_fit
from .least_squares import least_squares

__all__ = ["curve_fit", "least_squares"]
