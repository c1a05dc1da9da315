"""Even grids on an interval or a box, for the judge and the peers. Points are columns."""

import numpy as np
from scipy.ndimage import minimum_filter


class Grid:
    """`sizes` has the points per side for an interval, a rectangle and a box of three sides."""

    def __init__(self, interval, sizes):
        self.box = np.reshape(interval, (-1, 2)).astype(float)
        size = sizes[len(self.box) - 1]
        axes = np.meshgrid(*(np.linspace(a, b, size) for a, b in self.box), indexing="ij")
        self.shape = axes[0].shape
        self.points = np.reshape(axes, (len(axes), -1))
        self.spacing = np.diff(self.box) / (size - 1)

    def lowest_minima(self, values, count):
        """The indices of up to `count` points that are no higher than their neighbours."""
        floor = minimum_filter(values.reshape(self.shape), size=3, mode="nearest")
        minima = np.flatnonzero(values <= floor.ravel())
        return minima[np.argsort(values[minima], kind="stable")[:count]]


def evaluate(slack, x, points):
    return slack(x, points[0] if len(points) == 1 else points)
