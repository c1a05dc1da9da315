"""The problems, by kind. A comment gives the GitHub repository and file that a problem follows.

Degrees, bases and starts are often our own. A problem with no such comment is a well-known form
that was not checked against a text. No optimum comes from ftr: each is a closed form, a published
value where the comment says so, or else was computed as the comment on its kind says.
"""

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt
from numpy.polynomial.chebyshev import chebval
from numpy.polynomial.polynomial import polyval

from . import families as family

LOW_PASS = [(0, 0.4, 1, 1), (0.5, 1, 0, 1)]
BAND_PASS = [(0, 0.15, 0, 10), (0.25, 0.6, 1, 1), (0.7, 1, 0, 5)]


def _checkmark(w):
    return abs(w - 0.5)


def _decay(t):
    """exp(-w) on [0, inf), carried to [-1, 1]."""
    return exp(-9 * (1 + t) / np.maximum(1 - t, 1e-300))


def _saddle3(x, w):
    return ([1, 2, 1] - x) @ w + [2, 3, 1] @ x**2 - (w**2).sum(axis=0)


def _saddle5(x, w):
    own = 2 * x[0] * x[4] + 3 * x[3] * x[1] + x[4] * x[2] + 5 * x[3:] @ x[3:]
    coupled = x[4] * (w[3] - w[4] + 3) - x[3] * (w[3] - w[4] - 5) + (x[:3] ** 2 - 1) @ w[:3]
    return own + coupled - (w**2).sum(axis=0)


# HiGHS in an exchange loop; Clarabel for ksip_tan.
_POLYNOMIALS = {
    # c-f-h/baryrat: test.py, with its value
    "sinexp10": family.chebyshev(lambda w: sin(exp(w)), 10, optimum=1.786234e-6),
    # chebfun/examples: approx/ResolutionWiggly.m, Pushnitski.m, MinimaxSqrt.m
    "wiggly97": family.chebyshev(
        lambda w: sin(w) ** 2 + sin(w**2), 97, (0, 14), optimum=0.9999979365
    ),
    "abs200": family.chebyshev(abs, 200, kinks=(0,), optimum=1.400825575e-3),
    "sqrt01_24": family.chebyshev(sqrt, 24, (0.1, 1), rtol=1e-3, optimum=2.656789e-10),
    # chebfun/examples: fourier/BestTrigApprox.m
    "trig5": family.trigonometric(lambda w: exp(sin(2 * w) + cos(3 * w)), 5, optimum=0.5012634848),
    # sethtroisi/cado-nfs: polyselect/rho.c
    "dickman10": family.Problem(
        np.zeros(11),
        error=lambda x, w: polyval(w, x) / (1 - log((w + 3) / 2)) - 1,
        interval=(-1, 1),
        rtol=1e-3,
        optimum=1.124064e-9,
    ),
    # chebfun/examples: approx/BestApprox.m, MinimaxSqrt.m, WigglyApprox.m
    "checkmark16": family.powers(_checkmark, 16, kinks=(0.5,), optimum=1.610568232e-2),
    "sqrt01_12": family.powers(sqrt, 12, (0.1, 1), optimum=1.819646147e-6),
    "lord29": family.powers(lambda w: chebval(w, np.arange(41) >= 30), 29, optimum=7.326695292),
    # CUTEst's KSIP, with another right-hand side that its header names
    "ksip_tan": family.polynomial_above(np.tan, 20, optimum=0.7608059729),
}

# baryrat's BRASIL algorithm; differential correction on HiGHS for checkmark_r88.
_RATIONAL = {
    # chebfun/examples: approx/CF30.m, BestApprox.m
    "cf11": family.rational(lambda w: sqrt(1.2 - w), 1, optimum=1.007151686e-2),
    "checkmark_r88": family.rational(_checkmark, 8, kinks=(0.5,), optimum=7.930120196e-4),
    # chebfun/examples: approx/Halphen.m, with published values
    "halphen2_inf": family.decay_on_half_line(2, optimum=7.35867016958e-3),
    "halphen4": family.rational(_decay, 4, rtol=1e-3, optimum=8.65e-5),
    "halphen8": family.rational(_decay, 8, rtol=1e-3, optimum=1.172e-8),
    # c-f-h/baryrat: test.py
    "sqrt_r44": family.rational(sqrt, 4, (0, 1), optimum=7.365640363e-4),
    # bhelmichparis/laplace-minimax: data/init_error.txt, with its values
    "expsum3": family.exponential_sum(3, 100, optimum=4.789e-3),
    "expsum7": family.exponential_sum(7, 100, optimum=9.841e-6),
}

# HiGHS in an exchange loop; for lowpass299, the true error of remez with grid_density=400.
_FILTERS = {
    # sfilip/firpm: test/scaling_tests.cpp
    "lowpass50": family.equiripple(50, LOW_PASS, optimum=5.114015726e-5),
    "lowpass100": family.equiripple(100, LOW_PASS, rtol=1e-3, optimum=1.616365e-8),
    "bandpass60": family.equiripple(60, BAND_PASS, optimum=3.322142384e-5),
    "lowpass299": family.equiripple(
        299, [(0, 0.49, 1, 1), (0.5, 1, 0, 10)], optimum=4.804533011e-3
    ),
    # cvxr/CVX: examples/filter_design/fir_mag_design_lowpass_max_atten.m, one_over_f_filter.m
    "fir_power20": family.power_mask(20, 1, (0, 0.12 * pi), (0.24 * pi, pi), optimum=1.216954e-4),
    "pink40": family.pink_noise(40, (0.01 * pi, pi), optimum=1.187406630),
}

# A cone program in Clarabel.
_COMPLEX = {
    # cvxr/CVX: examples/filter_design/fir_chebychev_design.m, with its value
    "delay20": family.modulus(
        lambda x, w: polyval(exp(-1j * w), x) - exp(-8.25j * w), 20, (0, pi), optimum=sqrt(0.5)
    ),
    # cvxr/CVX: examples/antenna_array_design/ant_array_min_sidelobe.m
    "array_line30": family.line_array(30, 0.45, optimum=3.635652955e-3),
    # chebfun/examples: complex/ComplexMinimax.m
    "expz_p6": family.exp_on_circle(6, 0),
    "expz_r44": family.exp_on_circle(4, 4),
    # ketch/RK-Opt: polyopt/test_polyopt.m
    "rk_real5": family.longest_stable_step(5, lambda w: -w, (0, 1), step=50),
    "rk_imag8": family.longest_stable_step(8, lambda w: 1j * w, (0, 1), step=7),
    "rk_disc5": family.longest_stable_step(5, lambda w: exp(1j * w) - 1, (0, pi), step=5),
}

# HiGHS in an exchange loop. The saddles have their inner maximum in closed form.
_BOXES = {
    # jcammmmm/semi-infinite-programming-chebyshev: chebyshev.md
    "reemtsen1_d7": family.total_degree(
        lambda u, v: log(u + v) * sin(u), 7, [(0, 1), (1, 2.5)], optimum=1.005097614e-5
    ),
    "reemtsen3_d6": family.total_degree(
        lambda u, v: exp(u * u + u * v), 6, [(-1, 1)] * 2, optimum=1.568179050e-2
    ),
    "reemtsen4_d4": family.total_degree(
        lambda u, v, s: cos(s) * (1 + u) ** v, 4, [(0, 1), (1, 2), (0, 1)], optimum=4.880061365e-3
    ),
    # No source for these four.
    "monomial4d": family.total_degree(
        lambda a, b, c, d: a * a * b * c * d, 4, [(-1, 1)] * 4, optimum=0.5
    ),
    "saddle3": family.saddle(_saddle3, 3, [(-1, 1)] * 3, optimum=1.345299145),
    "saddle5": family.saddle(_saddle5, 5, [(-3, 3)] * 5, optimum=-6.350915358),
    "abatement": family.abatement(wind=3.996, limit=7.7e-4, optimum=5.830710929),
}

_DESIGN = {
    # hallfjonas/LCQPTest: MacMPEC/data/design-cent-1.mod and design-cent-3.mod; published values
    "centre_disc": family.centring(
        lambda x: pi * x[2] ** 2,
        lambda x, w: (x[0] + x[2] * cos(w), x[1] + x[2] * sin(w)),
        [0, 0, 1],
        optimum=-1.86065,
    ),
    "centre_tilted": family.centring(
        lambda x: pi * (x[2] * x[5] - x[3] * x[4]),
        lambda x, w: x[:2, None] + x[2:].reshape(2, 2) @ [cos(w), sin(w)],
        [0, 0, 1, 0, 0, 1],
        optimum=-3.72337,
    ),
    # No source.
    "doptimal5": family.d_optimal(5),
}

# SLSQP, in an exchange loop or on 3,000 Runge-Kutta steps; Clarabel for the paths.
_CONTROL = {
    # No source for these two.
    "pi_heat": family.pid(lambda s: exp(-sqrt(s)), 2, optimum=-11.53851047),
    "pid_lag3": family.pid(lambda s: (s + 1) ** -3, 3, optimum=-4.590931388),
    # danielrherber/dt-qp-project: the examples jaddu-shimemura and bryson-denham
    "jacobson1": family.under_a_parabola(1, 12, optimum=0.1708172307),
    "jacobson2_rough": family.under_a_parabola(
        0, 8, accuracy=1e-5, catol=1e-5, optimum=0.7460027881
    ),
    "denham": family.optimal_control(
        lambda y, u: [y[1], u, u * u / 2],
        [0, 1, 0],
        12,
        lambda y, t: 1 / 9 - y[0],
        end_state=[0, -1],
        optimum=4.001633690,
    ),
    # hungpham2511/toppra: examples/plot_kinematics.py
    "topp7_n30": family.time_optimal(7, 30, pieces=4, optimum=3.553510126),
    "topp7_n120": family.time_optimal(7, 120, pieces=1, optimum=3.515906402),
}

KINDS = {
    "Polynomials": _POLYNOMIALS,
    "Rational functions and exponential sums": _RATIONAL,
    "Filters": _FILTERS,
    "Complex errors and stability regions": _COMPLEX,
    "Boxes of 2 to 5 sides": _BOXES,
    "Design": _DESIGN,
    "Control": _CONTROL,
}
PROBLEMS = {name: problem for problems in KINDS.values() for name, problem in problems.items()}
