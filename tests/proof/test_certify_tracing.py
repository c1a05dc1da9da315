"""Code that could tell the stand-in for w from an array, and the two defences against it."""

import numpy as np
import pytest
from scipy import integrate, interpolate, signal
from scipy.optimize import minimize

from scipy_ftr import certify, ftr

pytest.importorskip("flint")

from scipy_ftr._proof import verdict
from scipy_ftr._proof.comparison import Comparison
from scipy_ftr._proof.tracing.watch import Watch

AT = 0.4142
UNIT = {"phase": np.exp(1j)}  # a complex number that no function below shows in its own code


def check(fun, interval=(0, 1), **more):
    constraint = {"type": "ineq", "fun": lambda x, w: fun(w), "interval": interval, **more}
    return certify(constraint, [], budget=100_000)


def peak(w):
    return np.exp(-(((w - AT) / 1e-6) ** 2))


def notch(w):
    return abs(w - AT) < 1e-6


def assigned_part(w):
    z = np.ones_like(w, dtype=complex)
    z.imag = 5 * peak(w)
    return 1.5 - abs(z)


def scalar_made_an_array(w):
    demand = 1 + 5 * peak(np.sum(w))
    supplied = np.atleast_1d(demand)
    supplied[supplied > 1.2] = 1.2
    return 0.5 - (demand - supplied[0])


def constant_in_objects(w):
    h = np.ones_like(np.asarray(w)) * UNIT["phase"]
    return 0.5 - h.imag * peak(w)


def masked_constant_in_objects(w):
    h = np.ones_like(np.asarray(w)) + 0j
    h[notch(w)] = UNIT["phase"]
    return 0.5 - np.imag(h)


def imaginary_part_dropped(w):
    h = np.ones_like(np.asarray(w))
    h[notch(w)] = np.array(UNIT["phase"])
    return abs(h) - 0.9


def booleans_stored_as_floats(w):
    count = np.zeros_like(np.asarray(w))
    count[0] = np.True_
    return 1.5 - (count + count) * peak(w)


def conjugate_of_reals_is_no_copy(w):
    y = np.array(1 + 0 * w)
    y.conj()[notch(w)] = -1
    return y


def conversion_that_is_no_copy(w):
    y = np.ones_like(np.asarray(w))
    np.asarray(y, float)[notch(w)] = -1
    return y


def array_of_no_axes_in_a_list(w):
    height = np.zeros_like(w[0])
    height += peak(w[0])
    kept = np.array([height, 0.0])
    height *= 0
    return 0.5 - kept[0]


def view_of_a_row(w):
    h = np.stack([1 + 0j * w, 2 + 1j * w])
    real = h[0].real
    h[0, notch(w)] = -1
    return real


def copy_in_fortran_order(w):
    a = (np.array([[1.0, 0.5], [0.2, 1.0]]) * (1 + 5 * peak(w))).T * 1.0
    shown = a.reshape(-1)
    shown[shown > 1.2] = 1.2
    return 1.5 - a.max()


def write_after_asarray(w):
    y = 1 + 0 * w
    seen = np.asarray(y)
    y -= 2 * peak(w)
    return seen


def mask_changed_through_asarray(w):
    mask = notch(w)
    seen = np.asarray(mask)
    mask |= w > 2
    mask[...] = ~mask
    return np.where(seen, 1, -1) + 2 * ~notch(w)


def truncated_by_an_integer_array(w):
    y = np.where(w < 2, 1, 0)
    y[notch(w)] = 0.9
    return y - 0.5


def shifted_in_place(w):
    a = np.concatenate([1 - 2 * peak(w), 1 + 0 * w, 1 + 0 * w])
    a[1:] = a[:-1]
    return a[1]


def rows_swapped_in_place(w):
    a = np.stack([1 + 0 * w, 1 - 2 * peak(w)])
    a[:] = [a[1], a[0]]
    return a[1]


def fallback_for_an_error_of_value(w):
    try:
        with np.errstate(invalid="raise"):
            np.sqrt(0.5 - peak(w))
    except FloatingPointError:
        return -1 + 0 * w
    return 1 + 0 * w


def fallback_that_is_usual(w):
    try:
        return -abs(np.linalg.inv(np.reshape(notch(w) * 1.0, (1, 1)))[0, 0])
    except np.linalg.LinAlgError:
        return 1.0


def cached_by_text(w):
    cache = {}
    for value in 0 * w, peak(w):
        last = cache.setdefault(str(value), value)
    return 0.5 - last


DECEIVERS = [
    assigned_part,
    scalar_made_an_array,
    constant_in_objects,
    masked_constant_in_objects,
    imaginary_part_dropped,
    booleans_stored_as_floats,
    conjugate_of_reals_is_no_copy,
    conversion_that_is_no_copy,
    array_of_no_axes_in_a_list,
    view_of_a_row,
    copy_in_fortran_order,
    write_after_asarray,
    mask_changed_through_asarray,
    truncated_by_an_integer_array,
    shifted_in_place,
    rows_swapped_in_place,
    fallback_for_an_error_of_value,
    fallback_that_is_usual,
    cached_by_text,
    lambda w: 3 - np.vectorize(lambda t: 2.0 * ((t > AT - 1e-6) + (t < AT + 1e-6)))(w),
    lambda w: 1.5 + np.vectorize(lambda t: 1.0 * ~(abs(t - AT) < 1e-6))(w),
    lambda w: np.reciprocal(np.where(notch(w), 2, 1)) - 0.25,
    lambda w: 2.0 - ((~notch(w)).astype(np.uint8) - 1),
    lambda w: np.where(notch(w), 2**62, 1) * 2 * 1.0,
    lambda w: 0.5 - (peak(w) if type(w) is np.ndarray else 0 * w),
    lambda w: 0.5 - (peak(w) if np.asarray(w).dtype == float else 0 * w),
    lambda w: 0.5 - (peak(w) if np.iscomplexobj(1j * np.asarray(w)) else 0 * w),
    lambda w: 0.5 - (0 * w if hasattr(w, "items") else peak(w)),
    lambda w: 0.5 - (0 * w if hasattr(w[0], "__len__") or np.iterable(w[0]) else peak(w)),
    lambda w: 0.5 - np.logical_or(0.1 * np.asarray(notch(w) * 1.0), 0.0),
    lambda w: 0.5 - np.logical_and(True, np.asarray(0.1 * notch(w))),
    lambda w: abs(np.full_like(np.asarray(w), 1j)) - 0.5 * peak(w),
    lambda w: 0.5 - (peak(w) if np.asarray(w) is w else 0 * w),
    lambda w: 0.5 - np.hypot.reduce(np.array([-peak(w)])),
    lambda w: 0.5 - np.linalg.norm(np.array([peak(w), 1j * peak(w)])),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("fun", DECEIVERS)
def test_tracing_alone_gives_no_false_proof(fun, monkeypatch):
    def blind(caller, outputs, points, tol):
        return Comparison(np.ones((len(points), caller.outputs)), None)

    monkeypatch.setattr(verdict, "compare", blind)
    assert np.min(fun(np.array([AT]))) < -0.1
    assert check(fun).verdict != "proved"


@pytest.mark.parametrize(
    "fun",
    [
        constant_in_objects,
        masked_constant_in_objects,
        lambda w: 0.5 - (1j * np.asarray((w - AT) * 1e7 * peak(w))).imag,
        lambda w: 0.5 - (1j * np.asarray(1.0 * ((w > AT) & (w < AT + 1e-7)))).imag,
        lambda w: 0.5 - (1j * np.asarray(np.where(np.sin(40 * w) > 1 - 1e-9, w, 0))).imag,
    ],
)
def test_the_comparison_alone_finds_a_narrow_fault(fun, monkeypatch):
    monkeypatch.setattr(Watch, "objection", lambda self: None)
    assert check(fun).verdict == "violated"


def test_the_comparison_finds_a_narrow_fault_in_a_box(monkeypatch):
    monkeypatch.setattr(Watch, "objection", lambda self: None)
    result = check(
        lambda w: 0.5 - (1j * np.asarray(peak(w[0]) * peak(w[1] - 0.3))).imag, [(0, 1)] * 2
    )
    assert result.verdict != "proved"


@pytest.mark.parametrize(
    "fun",
    [
        lambda w: 1.5 - np.cumsum(peak(w) + 0 * w),
        lambda w: 1 + peak(w) - peak(w).max(),
    ],
)
def test_values_that_depend_on_the_other_w_are_not_proved(fun):
    assert "the other w" in check(fun, vectorized=True).reason


def test_a_view_that_would_be_a_copy_for_more_w_is_not_written_to():
    def fun(w):
        a = np.stack([w, w]).T
        a.reshape(-1)[:] = 0
        return 1 + 0 * a[:, 0]

    assert "reshape" in check(fun).reason


def test_an_entry_that_is_never_written_has_no_value():
    def fun(w):
        y = np.empty_like(w)
        y[~notch(w)] = 1
        return np.where(y > 0.5, 1, 2)

    assert check(fun).verdict == "unknown"


def cancelling(w):
    return np.where(w > 0, (1 - np.exp(-w)) / w, 1.0)


def test_rounding_is_no_witness():
    result = check(lambda w: cancelling(w) - 0.5)
    assert result.verdict == "unknown"
    assert result.undecided.max() < 1e-6


def test_the_climb_does_not_end_in_noise():
    result = check(lambda w: 0.9 - (1 - np.cos(w)) / w**2 * 2, (1e-9, 1))
    assert result.violation == pytest.approx(0.1, abs=1e-4)


def test_the_solver_does_not_chase_rounding():
    below = {"type": "ineq", "fun": lambda x, w: cancelling(w) - x[0], "interval": (0, 1)}
    plain, certified = (
        minimize(lambda x: -x[0], [0.0], method=ftr, constraints=below, options={"certify": choice})
        for choice in (False, True)
    )
    assert certified.x == plain.x


def test_no_proof_is_given_where_floats_plainly_fail():
    assert "exact arithmetic" in check(lambda w: np.where(np.exp(-2000 * w) > 0, 1, -1)).reason


SPLINE = interpolate.CubicSpline([0, 0.3, 0.7, 1], [0, 1, 0, 1])


@pytest.mark.parametrize(
    ("fun", "advice"),
    [
        (SPLINE, "np.select over np.polyval"),
        (interpolate.make_interp_spline([0, 0.3, 0.7, 1], [0, 1, 0, 1]), "np.select"),
        (interpolate.UnivariateSpline([0, 0.3, 0.7, 1], [0, 1, 0, 1]), "np.select"),
        (interpolate.interp1d([0, 1], [0, 1]), "np.interp"),
        (lambda w: abs(signal.freqz([0.5, 0.5], worN=np.atleast_1d(w))[1]), "np.outer"),
        (lambda w: abs(signal.freqresp(([1], [1, 1]), np.atleast_1d(w))[1]), "np.polyval"),
        (lambda w: integrate.quad(np.cos, 0, w)[0], "closed form"),
        (lambda w: np.linalg.eigvalsh(np.eye(2) * w)[0], "closed form"),
        (np.round, "np.floor"),
    ],
)
def test_the_reason_names_a_way_that_can_be_proved(fun, advice):
    result = check(lambda w: 9 - fun(w))
    assert result.verdict == "proved" or advice in result.reason  # SciPy 1.11's freqz is traceable
