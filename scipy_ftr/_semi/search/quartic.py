"""The quartic through five samples. Each number may be a float, or an array for many valleys."""

from typing import Any


def quartic(ts: Any, samples: Any, t: Any, cell: Any) -> tuple[Any, Any, Any, Any]:
    """Return the coefficients of u to u**4 in the quartic through five samples, at t + u cell."""
    a, b, c, d, e = ts
    a, b, c, d, e = (a - t) / cell, (b - t) / cell, (c - t) / cell, (d - t) / cell, (e - t) / cell
    va, vb, vc, vd, ve = samples
    ab = (vb - va) / (b - a)
    bc = (vc - vb) / (c - b)
    cd = (vd - vc) / (d - c)
    de = (ve - vd) / (e - d)
    abc, bcd, cde = (bc - ab) / (c - a), (cd - bc) / (d - b), (de - cd) / (e - c)
    abcd = (bcd - abc) / (d - a)
    k4 = ((cde - bcd) / (e - b) - abcd) / (e - a)
    # From Newton's form to powers, one factor at a time.
    k3 = abcd - d * k4
    k2, k3 = abc - c * k3, k3 - c * k4
    k1, k2, k3 = ab - b * k2, k2 - b * k3, k3 - b * k4
    return k1 - a * k2, k2 - a * k3, k3 - a * k4, k4


def lowest_point(k1: Any, k2: Any, k3: Any, k4: Any) -> tuple[Any, Any]:
    """Return the u and the curvature at the minimum of a quartic that is nearly a parabola."""
    u = -0.5 * k1 / k2
    for _ in range(2):
        curvature = 2.0 * k2 + u * (6.0 * k3 + 12.0 * k4 * u)
        u = u - (k1 + u * (2.0 * k2 + u * (3.0 * k3 + 4.0 * k4 * u))) / curvature
    return u, curvature
