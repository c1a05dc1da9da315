"""
Workers on a Dask cluster
=========================

This uses ``minimax`` to choose the illumination of a dish antenna with the lowest sidelobes. Each
direction costs a numerical integral, and ``workers`` spreads the directions over a local
``dask.distributed`` cluster. Pass the ``map`` of ``client.get_executor()``, which returns results;
``client.map`` returns futures. For a remote cluster, give ``Client`` its address.

These integrals are so cheap that a serial run is faster. Workers pay off when the calls cost more
than sending them, and on one machine ``workers=2`` needs no cluster.

.. image:: ../images/dask_cluster.png
"""

import matplotlib.pyplot as plt
import numpy as np
from dask.distributed import Client, LocalCluster
from scipy.integrate import quad
from scipy.special import j0

from scipy_ftr import SemiInfiniteConstraint, minimax, plot

# sphinx_gallery_thumbnail_path = "images/dask_cluster.png"
SIDELOBES = (5.5, 20.0)


def pattern(x, u):
    """The far field in one direction u, relative to that on the axis."""
    a, b, c = x[0], x[1], 1 - x[0] - x[1]  # the shares of three illuminations on the axis

    def ring(r):
        taper = 1 - r * r
        return (2 * a + 4 * b * taper + 6 * c * taper**2) * j0(u * r) * r

    return quad(ring, 0, 1)[0]


if __name__ == "__main__":  # each worker imports this file
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard the scheduler serves HTTP, by default on port 8787.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client, client.get_executor() as executor:
        options = {"workers": executor.map}
        res = minimax(pattern, [1.0, 0.0], SIDELOBES, absolute=True, options=options)
    print(f"sidelobes at {20 * np.log10(res.fun):.2f} dB")

    _, ax = plt.subplots(figsize=(10, 3), layout="constrained")
    plot.constraint(SemiInfiniteConstraint(pattern, -res.fun, res.fun, SIDELOBES), res, ax=ax)
    ax.set(xlabel="direction u", ylabel="relative field", ylim=(-1.2 * res.fun, 2 * res.fun))
    plt.show()
