"""What scipy_ftr.plot draws, read back from the Axes."""

import importlib
import math
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeResult, minimize

from scipy_ftr import Bands, SemiInfiniteConstraint, ftr, minimax, plot

ABOVE_TAN = {
    "type": "ineq",
    "fun": lambda x, w: x[0] + x[1] * w + x[2] * w**2 - np.tan(w),
    "interval": (0, 1),
}


@pytest.fixture(autouse=True)
def _render_and_close():
    """Some faults and warnings show only when a figure is rendered."""
    plt.switch_backend("agg")
    yield
    try:
        for number in plt.get_fignums():
            plt.figure(number).canvas.draw()
    finally:
        plt.close("all")


@pytest.fixture(scope="module")
def parabola():
    return minimize(
        lambda x: x @ [1, 1 / 2, 1 / 3],
        np.zeros(3),
        method=ftr,
        constraints=ABOVE_TAN,
        options={"keep_history": True},
    )


def lowest_level(constraints, **keywords):
    res = minimize(lambda x: x[0], [3.0], method=ftr, constraints=constraints, **keywords)
    assert res.success, res.message
    return res


def above(fun, interval):
    return {"type": "ineq", "fun": lambda x, w: x[0] - fun(w), "interval": interval}


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line.get_xydata().T


def limits(ax):
    return sorted(line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == "--")


def test_public_names():
    assert plot.__all__ == ["constraint", "convergence", "filter"]


def test_import_without_matplotlib_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delitem(sys.modules, "scipy_ftr.plot")
    with pytest.raises(ImportError, match=r'pip install matplotlib.*pip install "\.\[plot\]"'):
        importlib.import_module("scipy_ftr.plot")


@pytest.mark.parametrize("name", plot.__all__)
def test_draws_on_the_given_axes_or_in_a_new_figure(name, parabola):
    draw, args = getattr(plot, name), [ABOVE_TAN] * (name == "constraint") + [parabola]
    figure, (given, other) = plt.subplots(2)
    assert draw(*args, ax=given) is given
    assert given.lines
    assert plt.get_fignums() == [figure.number]
    assert draw(*args).figure is not figure
    assert not other.lines


def test_curve_limit_and_active_points(parabola):
    ax = plot.constraint(ABOVE_TAN, parabola)
    w, values = ax.lines[0].get_data()
    assert (w[0], w[-1]) == ax.get_xlim() == (0, 1)
    assert_allclose(values, ABOVE_TAN["fun"](parabola.x, w), atol=1e-14)
    assert limits(ax) == [0]
    assert_allclose(drawn(ax, "active"), [[1 / 3, 1], [0, 0]], atol=1e-3)


def test_each_entry_has_its_own_curve_limits_and_active_points():
    def both(x, w, shift):
        return [x[0] + np.sin(w), x[1] + shift + np.cos(w)]

    con = SemiInfiniteConstraint(both, [-2, -np.inf], [4, 7], (-2, 2), args=(1.0,))
    res = minimize(lambda x: x[0] - x[1], [0, 0], method=ftr, constraints=con)
    ax = plot.constraint(con, res)
    w, second = drawn(ax, "entry 1")
    assert_allclose(second, 6 + np.cos(w), atol=1e-6)
    assert limits(ax) == [-2, 4, 7]
    assert_allclose(drawn(ax, "active"), [[-np.pi / 2, 0], [-2, 7]], atol=1e-3)


def test_function_of_one_w():
    con = above(math.sin, (0, 3))
    w, values = plot.constraint(con, lowest_level(con)).lines[0].get_data()
    assert_allclose(values, 1 - np.sin(w), atol=1e-6)


def test_function_is_called_only_at_the_solution():
    seen = set()
    con = {"type": "ineq", "fun": lambda x, w: seen.add(x[0]) or x[0] - w, "interval": (0, 1)}
    plot.constraint(con, OptimizeResult(x=np.array([2.0])))
    assert seen == {2.0}


def test_index_counts_only_semi_infinite_constraints():
    slack, tight = above(np.sin, (0, 3)), above(lambda w: w, (0, 2))
    res = lowest_level([{"type": "ineq", "fun": lambda x: x[0]}, slack, tight])
    assert_allclose(drawn(plot.constraint(tight, res, 1), "active"), [[2], [0]], atol=1e-6)
    assert "active" not in plot.constraint(slack, res).get_legend_handles_labels()[1]
    with pytest.raises(ValueError, match="index is 2, but the result has 2"):
        plot.constraint(tight, res, 2)
    with pytest.raises(ValueError, match="another shape"):
        plot.constraint(above(sum, [(0, 1), (0, 1)]), res)


def test_finite_constraint_is_refused(parabola):
    with pytest.raises(TypeError, match="interval"):
        plot.constraint({"type": "ineq", "fun": sum}, parabola)


def test_spike_between_samples_is_drawn():
    con = above(lambda w: np.exp(-(((w - 0.70013) / 1e-7) ** 2)), (0, 1))
    res = lowest_level(con, options={"certify": True})
    assert plot.constraint(con, res).lines[0].get_ydata().min() == pytest.approx(0, abs=1e-4)


def test_minimax_result():
    def error(x, w):
        return w**2 - x[0] - x[1] * w

    res = minimax(error, [0, 0], (0, 1), absolute=True)
    ax = plot.constraint(SemiInfiniteConstraint(error, -res.fun, res.fun, (0, 1)), res)
    assert_allclose(drawn(ax, "active"), [[0, 0.5, 1], [0.125, -0.125, 0.125]], atol=1e-3)


@pytest.mark.parametrize(
    ("interval", "scale"),
    [
        ((-5, 50), "linear"),
        ((1e-3, 1e4), "log"),
        ((0.5, np.inf), "log"),
        ((0, np.inf), "symlog"),
        ((-np.inf, np.inf), "symlog"),
        ((-np.inf, -0.5), "symlog"),
    ],
)
def test_wide_range_gets_decades(interval, scale):
    con = above(lambda w: 2 * w**2 / (1 + w**4), interval)
    ax = plot.constraint(con, lowest_level(con))
    assert (ax.get_xscale(), ax.get_yscale()) == (scale, "linear")
    assert np.count_nonzero(ax.lines[0].get_ydata() < 0.5) > 30
    assert_allclose(abs(drawn(ax, "active")[0]), 1, atol=1e-3)


def test_unbounded_growth_does_not_flatten_the_curve():
    con = above(lambda w: -((w - 1) ** 2), (0, np.inf))
    assert plot.constraint(con, lowest_level(con)).get_yscale() == "symlog"


def hill(w):
    return 1 - (w[0] - 0.25) ** 2 - (w[-1] - 2) ** 2


@pytest.mark.parametrize("box", [[(0, 1), (1, 4)], [(0, 1), (7, 7), (1, 4)]])
def test_heat_map_of_two_sides(box):
    con = above(hill, box)
    ax = plot.constraint(con, lowest_level(con))
    (mesh,) = ax.collections
    assert_allclose(mesh.get_array(), 1 - hill(mesh.get_coordinates().T).T, atol=1e-6)
    assert_allclose(drawn(ax, "active"), [[0.25], [2]], atol=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("w[0]", f"w[{len(box) - 1}]")


def test_heat_map_shows_the_nearest_limit_and_leaves_out_nan():
    con = SemiInfiniteConstraint(lambda x, w: [np.sqrt(w[0]), w[1]], 0.25, 0.5, [(-1, 1), (0, 1)])
    (mesh,) = plot.constraint(con, OptimizeResult(x=np.zeros(1))).collections
    u, v = np.moveaxis(np.asarray(mesh.get_coordinates()), -1, 0)
    expected = 0.125 - np.maximum(abs(np.sqrt(abs(u)) - 0.375), abs(v - 0.375))
    assert_allclose(mesh.get_array().filled(9), np.where(u < 0, 9, expected), atol=1e-12)


def test_slice_of_a_box_is_a_curve_with_only_its_own_active_points():
    res = lowest_level(above(hill, [(0.5, 1), (1, 4)]))
    through, beside = (plot.constraint(above(hill, [(u, u), (1, 4)]), res) for u in (0.5, 1))
    assert through.get_xlabel() == "w[1]"
    assert_allclose(drawn(through, "active"), [[2], [0]], atol=1e-3)
    assert "active" not in beside.get_legend_handles_labels()[1]


@pytest.mark.parametrize(("box", "sides"), [([(0, 1)] * 3, 3), ([(1, 1)] * 2, 0)])
def test_other_boxes_are_refused(box, sides):
    with pytest.raises(ValueError, match=f"{sides} sides .* only 1 or 2"):
        plot.constraint(above(hill, box), OptimizeResult(x=np.zeros(1)))
    assert not plt.get_fignums()


def test_convergence_shows_every_record(parabola):
    ax, history = plot.convergence(parabola), parabola.history
    fields = {"violation": "maxcv", "optimality": "optimality", "trust radius": "tr_radius"}
    for label, field in fields.items():
        assert_array_equal(drawn(ax, label).T, [(each.nit, each[field]) for each in history])
    errors = [abs(each.fun - parabola.fun) for each in history]
    assert_array_equal(drawn(ax, "|f - final f|")[1], errors)
    assert ax.get_ylim()[0] == 0


def test_filter_shades_what_its_entries_dominate():
    entries = np.array([[1e-3, 5.0], [1e-1, 2.0]])
    points = [(1.0, 1.0), (1e-3, 5.0), (0.0, 6.0), (0.0, 6.001)]
    history = [
        OptimizeResult(nit=i + 1, h=h, fun=f, filter=entries[:i]) for i, (h, f) in enumerate(points)
    ]
    ax = plot.filter(OptimizeResult(history=history))
    assert_array_equal(drawn(ax, "iterates").T, points)
    assert_array_equal(drawn(ax, "filter").T, entries)
    (region,) = ax.collections[0].get_paths()
    assert region.contains_points([(1e-2, 5.5), (0.5, 3)]).all()
    assert not region.contains_points([(1e-4, 5.5), (1e-2, 3), (0.5, 1.5)]).any()
    assert [text.get_text() for text in ax.texts] == ["1", "2", "3"]


@pytest.mark.parametrize("draw", [plot.convergence, plot.filter])
class TestHistory:
    def test_missing_history_names_the_option(self, draw):
        with pytest.raises(ValueError, match="keep_history"):
            draw(lowest_level(above(np.sin, (0, 3))))

    @pytest.mark.parametrize("start", [0.0, 1.0])
    def test_run_without_constraints_or_without_steps(self, draw, start):
        res = ftr(lambda x: x @ x, [start], jac=lambda x: 2 * x, keep_history=True)
        assert draw(res).lines[0].get_xdata().size == res.nit


@pytest.mark.parametrize(
    "more",
    [
        {"interval": Bands((0, 1), (2, 3))},
        {"interval": lambda x: Bands((0, 1), (2, 3))},
        {"interval": (0, 3), "where": lambda x, w: abs(w - 1.5) - 0.5},
    ],
)
def test_what_is_not_in_the_set_is_shaded_and_has_no_curve(more):
    con = above(np.sin, None) | more
    ax = plot.constraint(con, lowest_level(con))
    w, values = ax.lines[0].get_xydata().T
    w = w[~np.isnan(values)]
    assert (w[0], w[-1], abs(w - 1.5).min()) == pytest.approx((0, 3, 0.5))
    assert [patch.get_label() for patch in ax.patches] == ["not in the set"]
    assert_allclose(drawn(ax, "active"), [[2], [0]], atol=1e-7)


def test_a_band_of_one_point_has_a_marker():
    con = above(np.sin, Bands((0, 1), (3, 3)))
    line = plot.constraint(con, lowest_level(con)).lines[0]
    assert_array_equal(line.get_xdata()[line.get_markevery()], [3])


def test_a_region_is_mapped_only_inside():
    con = above(lambda w: w[0], [(-2, 2)] * 2) | {"where": lambda x, w: 1 - w[0] ** 2 - w[1] ** 2}
    ax = plot.constraint(con, lowest_level(con))
    margin = ax.collections[-1].get_array()
    assert margin.count() / margin.size == pytest.approx(np.pi / 16, rel=0.02)
    assert (margin.min(), margin.max()) == pytest.approx((0, 2), abs=0.02)


def test_an_empty_interval_cannot_be_drawn():
    with pytest.raises(ValueError, match="reversed"):
        plot.constraint(above(np.sin, lambda x: (0, x[0])), OptimizeResult(x=[-1.0]))


@pytest.mark.parametrize(("peak", "scale"), [(9000, "linear"), (3, "symlog")])
def test_a_range_in_hertz_gets_decades_only_if_its_low_end_matters(peak, scale):
    above = {"type": "ineq", "interval": (0, 24_000)}
    above["fun"] = lambda x, w: x[0] - w / (1 + (w / peak) ** 2)
    res = minimize(lambda x: x[0], [0.0], method=ftr, constraints=above)
    assert plot.constraint(above, res).get_xscale() == scale
