"""Pictures of a result. Each function draws on a matplotlib Axes, and returns it."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from ._base.arrays import Array, Mask
from ._evaluator.evaluator import Evaluator
from ._inputs.bounds import Variables
from ._inputs.semi_infinite import read_semi_infinite
from ._semi.constraint import SemiInfinite
from ._semi.search.domain import Axis, Domain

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
_REGION_POINTS = 301  # along each side, so that its boundary looks smooth
_NAMED_CURVES = 6  # more would fill the Axes with their legend
_LABEL_GAP = 0.06  # between numbered iterates, as a share of the Axes
_RUNAWAY = 1e6  # times its limits: a curve that grows so far would flatten all that matters
_LEAST_DECADE = 1e-2  # on a wide side that includes 0
_FORBIDDEN = "#c0392b"
_OUTSIDE = "0.9"


def constraint(con: Any, result: OptimizeResult, index: int = 0, *, ax: Axes | None = None) -> Axes:
    """Draw a semi-infinite constraint at ``result.x``, with its limits and active points.

    On an interval each value of the constraint is a curve. On a box with two sides of some
    width, a heat map shows the margin to the nearest limit, which is negative where one is
    violated. A range that is infinite or spans many decades gets a log-like axis. What lies
    between `Bands`, or outside the region of `where`, is grey.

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
        If the box has more than two sides of some width, an interval that moves is empty,
        or `index` does not fit `con`.

    Examples
    --------
    >>> from scipy_ftr import ftr, plot
    >>> above = {"type": "ineq", "fun": lambda x, w: x[0] - w * (1 - w), "interval": (0, 1)}
    >>> ax = plot.constraint(above, ftr(lambda x: x[0], [0.0], constraints=above))
    """
    x = np.asarray(result.x, float)
    spec = read_semi_infinite(con, "con").at(x)
    if not (spec.pieces[..., 0] <= spec.pieces[..., 1]).all():
        raise ValueError(
            f"The interval of con is {spec.box.squeeze().tolist()} at result.x, which is reversed "
            "or NaN, so there is nothing to draw."
        )
    sides = np.count_nonzero(spec.box[:, 0] < spec.box[:, 1])
    if sides not in (1, 2):
        raise ValueError(
            f"The box of con has {sides} sides of some width, and only 1 or 2 can be drawn. "
            "To draw a slice, fix the other sides with (a, a)."
        )
    with Evaluator() as evaluator:
        # With x fixed, the function is never called beside it, where a bound might be.
        semi = SemiInfinite(
            evaluator, replace(spec, jac=None), Variables(x, Bounds(x, x)), even=False
        )
        active_w, active_entry, worst_w = _points_of_note(semi, result, index)
        noted, ax = np.hstack([active_w, worst_w]), _axes(ax)
        if sides == 1:
            _draw_curves(ax, semi, x, noted, active_w, active_entry)
        else:
            _draw_map(ax, semi, x, noted, active_w)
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

    Examples
    --------
    >>> from scipy_ftr import ftr, plot
    >>> circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    >>> ax = plot.convergence(ftr(sum, [2.0, 1.0], constraints=circle, keep_history=True))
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

    Examples
    --------
    >>> from scipy_ftr import ftr, plot
    >>> circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    >>> ax = plot.filter(ftr(sum, [2.0, 1.0], constraints=circle, keep_history=True))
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
    """Return the active w, their entries, and the worst w; each w as a column."""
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
    inside = semi.index_set.contains(result.x, active_w if semi.spec.is_box else active_w[0])
    return active_w[:, inside], entry.active_entry[inside], worst_w


def _samples(domain: Domain, noted: Array, count: int) -> list[Array]:
    """Choose t along each side. The `noted` points may hold a spike that a grid would miss."""
    noted = noted[:, ~np.isnan(noted).any(axis=0)]
    return [
        np.union1d(_even(axis, count, noted[i]), axis.to_unit(noted[i]))
        for i, axis in zip(domain.varying, domain.axes, strict=True)
    ]


def _even(axis: Axis, count: int, noted: Array) -> Array:
    """Return t that are evenly spaced as the axis will be drawn."""
    if axis.wide and not _needs_decades(axis, noted):
        return axis.to_unit(np.linspace(axis.a, axis.b, count))
    return np.linspace(0.0, 1.0, count)


def _needs_decades(axis: Axis, noted: Array) -> bool:
    """A range from 0, as of a filter in Hz, is wide only if something happens near that end."""
    away = abs(noted[np.isfinite(noted) & (noted != 0.0)])
    is_plain = axis.a == 0.0 and not any(axis.open) and away.size > 0
    return axis.wide and not (is_plain and away.min() > _LEAST_DECADE * axis.b)


def _draw_curves(
    ax: Axes, semi: SemiInfinite, x: Array, noted: Array, active_w: Array, active_entry: Array
) -> None:
    whole, sides = _whole(semi), semi.sides
    along, curves = [], []
    for domain in semi.index_set.domains:
        t = np.zeros(1) if domain.is_point() else _samples(domain, noted, _CURVE_POINTS)[0]
        w = domain.to_w(t[None])
        values = semi.fun.on_present(x, np.where(semi.index_set.admits(x, w), w, np.nan))
        along += [domain.axes[0].to_w(t), np.full(1, np.nan)]  # NaN breaks the line
        curves += [values, np.full((len(values), 1), np.nan)]
    w, values = np.concatenate(along[:-1]), np.concatenate(curves[:-1], axis=1)
    _set_side(ax, "x", whole, 0, noted)
    size = abs(sides.limit).max(initial=1.0)
    if whole.axes[0].wide and (abs(values) > _RUNAWAY * size).any():
        _set_decades(ax, "y", size)

    drawn = np.pad(~np.isnan(values).all(axis=0), 1)
    alone = drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]
    lines = ax.plot(w, values.T, marker="." if alone.any() else "", markevery=alone)
    if 1 < len(lines) <= _NAMED_CURVES:
        for i, line in enumerate(lines):
            line.set_label(f"entry {i}")
    for i, limit in enumerate(np.unique(sides.limit)):
        owners = np.unique(sides.output[sides.limit == limit])
        private = owners.size == 1 < len(lines)
        color = lines[owners[0]].get_color() if private else _FORBIDDEN
        ax.axhline(limit, color=color, linestyle="--", linewidth=1, label=None if i else "limit")
    if not semi.index_set.is_plain:
        _shade_gaps(ax, w[drawn[1:-1]], np.diff(drawn[1:-1].nonzero()[0]) > 1)

    if active_entry.size:
        heights = semi.fun(x, active_w if whole.is_box else active_w[0])
        up = heights[active_entry.astype(int), np.arange(active_entry.size)]
        _mark_active(ax, active_w[whole.varying[0]], up)
    ax.set_ylabel("fun(x, w)")
    _finish(ax)


def _shade_gaps(ax: Axes, w: Array, is_gap: Mask) -> None:
    """Shade each stretch between two w that `is_gap` marks."""
    low, high = ax.get_xlim()
    ends = np.r_[low, w, high]
    gaps = np.flatnonzero(np.r_[True, is_gap, True][: ends.size - 1] & (np.diff(ends) > 0.0))
    for i in gaps:
        label = "not in the set" if i == gaps[0] else None
        ax.axvspan(ends[i], ends[i + 1], color=_OUTSIDE, linewidth=0, zorder=0, label=label)


def _draw_map(ax: Axes, semi: SemiInfinite, x: Array, noted: Array, active_w: Array) -> None:
    index_set, whole, maps = semi.index_set, _whole(semi), []
    for domain in index_set.domains:
        ticks = _samples(domain, noted, _MAP_POINTS if index_set.where is None else _REGION_POINTS)
        t = np.array(np.meshgrid(*ticks))
        w = domain.to_w(t.reshape(2, -1))
        margin, inside = np.full(w.shape[1], np.nan), index_set.admits(x, w)
        if inside.any():
            margin[inside] = semi.all_sides(x, w[:, inside]).min(axis=0, initial=np.inf)
        places = [axis.to_w(side) for axis, side in zip(domain.axes, ticks, strict=True)]
        maps.append((*places, np.ma.masked_invalid(margin.reshape(t.shape[1:]))))
        if index_set.where is not None and 0 < inside.sum() < inside.size:
            least = np.ma.masked_invalid(index_set.where(x, w).min(axis=0).reshape(t.shape[1:]))
            ax.contour(*places, least, [0.0], colors="0.2", linewidths=1.2)
    _set_side(ax, "x", whole, 0, noted)
    _set_side(ax, "y", whole, 1, noted)
    if not index_set.is_plain:
        ax.set_facecolor(_OUTSIDE)
    margins = np.concatenate([np.ma.compressed(margin) for *_, margin in maps])
    norm = CenteredNorm(halfrange=abs(margins).max(initial=0.0) or None)
    for each in maps:
        mesh = ax.pcolormesh(*each, shading="gouraud", cmap="RdBu", norm=norm, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label="margin to the nearest limit")
    if margins.any():
        bar.ax.set_ylim(min(margins.min(), 0.0), max(margins.max(), 0.0))
    _mark_active(ax, *active_w[whole.varying])
    _add_legend(ax, "upper right")  # looking for the best place among so many cells is slow


def _whole(semi: SemiInfinite) -> Domain:
    """Return the least box that holds all the pieces of the interval."""
    if len(semi.index_set.domains) == 1:
        return semi.domain
    return Domain(semi.spec.box, semi.spec.is_box, False, semi.domain.varying)


def _set_side(
    ax: Axes, letter: Literal["x", "y"], domain: Domain, position: int, noted: Array
) -> None:
    """Label, scale and limit the x or y axis as one of the sides that have some width."""
    axis = domain.axes[position]
    if axis.wide and axis.a > 0.0:
        ax.set(**{f"{letter}scale": "log"})
    elif _needs_decades(axis, noted[domain.varying[position]]):
        _set_decades(ax, letter, -axis.b if axis.b < 0.0 else _LEAST_DECADE, axis.decades / 8)
    label = f"w[{domain.varying[position]}]" if domain.is_box else "w"
    ax.set(**{f"{letter}label": label, f"{letter}lim": (axis.a, axis.b)})


def _set_decades(ax: Axes, letter: Literal["x", "y"], least: float, gap: float = 1.5) -> None:
    """Set a scale that is logarithmic beyond `least`, which stands `gap` decades from 0."""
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
    """Return the power of ten below the least positive value, short of what is only rounding."""
    least = values[values > 0.0].min(initial=1.0)
    return 10.0 ** np.floor(np.log10(max(least, 1e-16)))


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _finish(ax: Axes) -> None:
    ax.grid(alpha=0.25)
    _add_legend(ax)


def _add_legend(ax: Axes, place: Literal["best", "upper right"] = "best") -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc=place)
