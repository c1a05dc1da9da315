"""The dish antenna with the lowest sidelobes, its integrals spread over a Dask cluster."""

import matplotlib.pyplot as plt
import numpy as np
from dask.distributed import Client, LocalCluster
from scipy.integrate import quad
from scipy.special import j0

from scipy_ftr import SemiInfiniteConstraint, minimax, plot

SIDELOBES = (5.5, 20.0)


def pattern(x, u):
    """The far field in one direction u, relative to that on the axis."""
    taper = np.append(x, 1 - x.sum())  # the weights of 1, 1 - r**2 and its square
    powers = np.arange(taper.size)
    weights = 2 * (powers + 1) * taper
    return quad(lambda r: weights @ (1 - r * r) ** powers * j0(u * r) * r, 0, 1)[0]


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
