"""Pictures of a result. Each function draws on a matplotlib Axes, and returns it."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from ._base.arrays import Array
from ._inputs.bounds import Variables
from ._inputs.semi_infinite import read_semi_infinite
from ._semi.constraint import SemiInfinite
from ._semi.search.domain import Domain

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.colors import CenteredNorm
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError(
        "scipy_ftr.plot needs matplotlib. Install it with `pip install matplotlib`, or with "
        '`pip install ".[plot]"` in a clone of scipy_ftr.'
    ) from error

__all__ = ["constraint", "convergence", "filter"]

_CURVE_POINTS = 2001
_MAP_POINTS = 121  # along each side
_NAMED_CURVES = 6  # more would fill the Axes with their legend
_LABEL_GAP = 0.06  # between numbered iterates, as a share of the Axes
_RUNAWAY = 1e6  # times its limits: a curve that grows so far would flatten all that matters
_LEAST_DECADE = 1e-2  # on a wide side that includes 0
_FORBIDDEN = "#c0392b"


def constraint(con: Any, result: OptimizeResult, index: int = 0, *, ax: Axes | None = None) -> Axes:
    """Draw a semi-infinite constraint at ``result.x``, with its limits and active points.

    On an interval each value of the constraint is a curve. On a box with two sides of some
    width, a heat map shows the margin to the nearest limit, which is negative where one is
    violated. A range that is infinite or spans many decades gets a log-like axis.

    Parameters
    ----------
    con : dict or SemiInfiniteConstraint
        The constraint, as it was given to the solver. For a result of `minimax`, pass
        ``SemiInfiniteConstraint(fun, -np.inf, result.fun, interval)``, with ``-result.fun``
        as the lower limit if it was `absolute`.
    result : OptimizeResult
        From `ftr` or `minimax`. One that has only `x` is drawn without active points.
    index : int, optional
        The place of `con` in ``result.semi_infinite``. Finite constraints do not count.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ValueError
        If the box has more than two sides of some width, or `index` does not fit `con`.
    """
    spec = read_semi_infinite(con, "con")
    sides = np.count_nonzero(spec.box[:, 0] < spec.box[:, 1])
    if sides not in (1, 2):
        raise ValueError(
            f"The box of con has {sides} sides of some width, and only 1 or 2 can be drawn. "
            "To draw a slice, fix the other sides with (a, a)."
        )
    x = np.asarray(result.x, float)
    with np.errstate(all="ignore"):
        # With x fixed, the function is never called beside it, where a bound might be.
        semi = SemiInfinite(replace(spec, jac=None), Variables(x, Bounds(x, x)), map, even=False)
        active_w, active_entry, worst_w = _points_of_note(semi, result, index)
        ticks = _samples(semi.domain, np.hstack([active_w, worst_w]))
        ax = _axes(ax)
        if sides == 1:
            _draw_curves(ax, semi, x, ticks[0], active_w, active_entry)
        else:
            _draw_map(ax, semi, x, ticks, active_w)
    return ax


def convergence(result: OptimizeResult, *, ax: Axes | None = None) -> Axes:
    """Draw the violation, the optimality, the radius and the error in f at each iteration.

    The error is the distance from ``result.fun``. The scale is logarithmic, with a place for 0.

    Parameters
    ----------
    result : OptimizeResult
        From a run with ``options={"keep_history": True}``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ValueError
        If the result has no history.
    """
    nit, fun, maxcv, optimality, radius = _columns(
        result, "nit", "fun", "maxcv", "optimality", "tr_radius"
    )
    error = abs(fun - result.fun)
    ax = _axes(ax)
    _set_decades(ax, "y", _lowest_decade(np.r_[error, maxcv, optimality, radius]))
    ax.plot(nit, error, "o-", markersize=4, clip_on=False, label="|f - final f|")
    ax.plot(nit, maxcv, "s-", markersize=4, clip_on=False, label="violation")
    ax.plot(nit, optimality, "^-", markersize=4, clip_on=False, label="optimality")
    ax.plot(nit, radius, "--", color="0.5", label="trust radius")
    ax.set(xlabel="iteration", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _finish(ax)
    return ax


def filter(result: OptimizeResult, *, ax: Axes | None = None) -> Axes:
    """Draw the iterates and the final filter in the plane of violation h and objective f.

    The region that the filter's entries dominate is shaded. h is the weighted violation that
    the filter sees, rather than `maxcv`. Its scale is logarithmic, with a place for 0.

    Parameters
    ----------
    result : OptimizeResult
        From a run with ``options={"keep_history": True}``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ValueError
        If the result has no history.
    """
    nit, h, f = _columns(result, "nit", "h", "fun")
    entry_h, entry_f = result.history[-1].filter.T if nit.size else np.empty((2, 0))
    ax = _axes(ax)
    least = _lowest_decade(np.r_[h, entry_h])
    right = 3.0 * np.r_[h, entry_h, least].max()
    _set_decades(ax, "x", least)
    ax.plot(h, f, "o-", markersize=4, linewidth=1, clip_on=False, label="iterates")
    ax.margins(y=0.1)
    ax.plot(h[-1:], f[-1:], "k*", markersize=11, clip_on=False, label="last iterate")
    if entry_h.size:
        ax.plot(entry_h, entry_f, "s", color=_FORBIDDEN, fillstyle="none", ms=8, label="filter")
        bottom, top = ax.get_ylim()
        stairs = np.append(entry_h, right), np.append(entry_f, entry_f[-1])
        ax.fill_between(*stairs, top, step="post", color=_FORBIDDEN, alpha=0.12)
        ax.set_ylim(bottom, top)
    ax.set(xlabel="violation h", ylabel="objective f", xlim=(0, right))
    _number_iterates(ax, nit, np.column_stack([h, f]))
    _finish(ax)
    return ax


def _points_of_note(
    semi: SemiInfinite, result: OptimizeResult, index: int
) -> tuple[Array, Array, Array]:
    """The active w, their entries, and the worst w; each w as a column."""
    p = len(semi.domain.box)
    if "semi_infinite" not in result:
        return np.empty((p, 0)), np.empty(0, int), np.empty((p, 0))
    count = len(result.semi_infinite)
    if not -count <= index < count:
        raise ValueError(
            f"index is {index}, but the result has {count} semi-infinite constraints. "
            "Count from 0, and leave out the finite ones."
        )
    entry = result.semi_infinite[index]
    if np.size(entry.worst_w) != p or (entry.active_entry >= semi.fun.outputs).any():
        raise ValueError(
            f"result.semi_infinite[{index}] belongs to a constraint of another shape than con. "
            "Pass the place of con among the semi-infinite constraints as index."
        )
    active_w, worst_w = np.atleast_2d(entry.active_w), np.reshape(entry.worst_w, (p, 1))
    # A slice of the solver's box, or a part of its interval, holds only some of the points.
    low, high = semi.domain.box.T[..., None]
    inside = ((low <= active_w) & (active_w <= high)).all(axis=0)
    return active_w[:, inside], entry.active_entry[inside], worst_w


def _samples(domain: Domain, noted: Array) -> list[Array]:
    """Where to evaluate along each side, in t. `noted` may hold a spike that a grid would miss."""
    even = np.linspace(0.0, 1.0, _CURVE_POINTS if len(domain.axes) == 1 else _MAP_POINTS)
    return [
        np.union1d(even, axis.to_unit(noted[i]))
        for i, axis in zip(domain.varying, domain.axes, strict=True)
    ]


def _draw_curves(
    ax: Axes, semi: SemiInfinite, x: Array, t: Array, active_w: Array, active_entry: Array
) -> None:
    domain, sides = semi.domain, semi.sides
    axis = domain.axes[0]
    w, values = axis.to_w(t), semi.fun(x, domain.to_w(t[None]))
    _set_side(ax, "x", domain, 0)
    size = abs(sides.limit).max(initial=1.0)
    if axis.wide and (abs(values) > _RUNAWAY * size).any():
        _set_decades(ax, "y", size)

    curves = ax.plot(w, values.T)
    if 1 < len(curves) <= _NAMED_CURVES:
        for i, curve in enumerate(curves):
            curve.set_label(f"entry {i}")
    for i, limit in enumerate(np.unique(sides.limit)):
        owners = sides.output[sides.limit == limit]
        private = owners.size == 1 < len(curves)
        color = curves[owners[0]].get_color() if private else _FORBIDDEN
        ax.axhline(limit, color=color, linestyle="--", linewidth=1, label=None if i else "limit")

    at = active_w[domain.varying[0]]
    _mark_active(
        ax, at, [np.interp(a, w, values[i]) for a, i in zip(at, active_entry, strict=True)]
    )
    ax.set_ylabel("fun(x, w)")
    _finish(ax)


def _draw_map(ax: Axes, semi: SemiInfinite, x: Array, ticks: list[Array], active_w: Array) -> None:
    domain = semi.domain
    t = np.array(np.meshgrid(*ticks))
    margins = semi.all_sides(x, domain.to_w(t.reshape(2, -1)))
    margin = np.ma.masked_invalid(margins.min(axis=0, initial=np.inf).reshape(t.shape[1:]))
    across, up = (axis.to_w(side) for axis, side in zip(domain.axes, ticks, strict=True))
    _set_side(ax, "x", domain, 0)
    _set_side(ax, "y", domain, 1)
    mesh = ax.pcolormesh(
        across, up, margin, shading="gouraud", cmap="RdBu", norm=CenteredNorm(), rasterized=True
    )
    bar = ax.figure.colorbar(mesh, ax=ax, label="margin to the nearest limit")
    if margin.any():
        bar.ax.set_ylim(min(margin.min(), 0.0), max(margin.max(), 0.0))
    _mark_active(ax, *active_w[domain.varying])
    _add_legend(ax)


def _set_side(ax: Axes, letter: Literal["x", "y"], domain: Domain, position: int) -> None:
    """Label, scale and limit the x or y axis as one of the sides that have some width."""
    axis = domain.axes[position]
    if axis.wide and axis.a > 0.0:
        ax.set(**{f"{letter}scale": "log"})
    elif axis.wide:
        _set_decades(ax, letter, -axis.b if axis.b < 0.0 else _LEAST_DECADE, axis.decades / 8)
    label = f"w[{domain.varying[position]}]" if domain.is_box else "w"
    ax.set(**{f"{letter}label": label, f"{letter}lim": (axis.a, axis.b)})


def _set_decades(ax: Axes, letter: Literal["x", "y"], least: float, gap: float = 1.5) -> None:
    """A scale that is logarithmic beyond `least`, which stands `gap` decades from 0."""
    set_scale = ax.set_xscale if letter == "x" else ax.set_yscale
    set_scale("symlog", linthresh=least, linscale=gap)
    ax.locator_params(letter, numticks=7)


def _number_iterates(ax: Axes, nit: Array, points: Array) -> None:
    """Leave out any number that would cover an earlier one."""
    ax.autoscale_view()
    taken: list[Array] = []
    for number, (h, f) in zip(nit, points, strict=True):
        place = (ax.transData - ax.transAxes).transform((h, f))
        if all(abs(place - other).max() > _LABEL_GAP for other in taken):
            taken.append(place)
            ax.annotate(f"{number:.0f}", (h, f), (5, 6), textcoords="offset points", size="small")


def _mark_active(ax: Axes, across: Any, up: Any) -> None:
    if len(across):
        ax.plot(across, up, "o", color="k", mec="w", ms=7, clip_on=False, zorder=3, label="active")


def _columns(result: OptimizeResult, *fields: str) -> list[Array]:
    if "history" not in result:
        raise ValueError('The result has no history. Solve with options={"keep_history": True}.')
    return [np.array([record[field] for record in result.history], float) for field in fields]


def _lowest_decade(values: Array) -> float:
    """The power of ten below the least positive value, short of what is only rounding."""
    least = values[values > 0.0].min(initial=1.0)
    return 10.0 ** np.floor(np.log10(max(least, 1e-16)))


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _finish(ax: Axes) -> None:
    ax.grid(alpha=0.25)
    _add_legend(ax)


def _add_legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
