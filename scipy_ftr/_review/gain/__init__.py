"""The gain in f that is still to be had at a point, from the measured reduced Hessian.

Moves are in the variables over their sizes, and several moves are the columns of a matrix.
"""
