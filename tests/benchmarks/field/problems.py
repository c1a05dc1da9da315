"""Control, estimation, geometry, meshes and power flow, each of a size that `k` sets.

The rocket, the arm, the polygon, the chain and the steered particle follow those of the COPS
collection in kind. Observations and the power grid are synthetic.
"""

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.integrate import odeint
from scipy.spatial import Delaunay

from .model import Model


def rocket(m, k):
    """Goddard's rocket climbs as high as it can, in a free time."""
    t = np.linspace(0, 1, k + 1)
    height, speed = m.unknown(1 + 0 * t, 1, first=1), m.unknown(t * (1 - t), 0, first=0)
    mass, thrust = m.unknown(1 - 0.4 * t, 0.6, 1, 1, 0.6), m.unknown(1.75 + 0 * t, 0, 3.5)
    drag = 310 * speed**2 * ca.exp(-500 * (height - 1))
    pull = (thrust - drag) / mass - 1 / height**2
    m.evolve(m.unknown(1 / k, 0), (height, speed), (speed, pull), (mass, -2 * thrust))
    m.objective = -height[-1]


def arm(m, k):
    """A telescopic robot arm swings round in the least time."""
    t, turn, tilted = np.linspace(0, 1, k + 1), 2 * np.pi / 3, np.pi / 4
    reach, pan = m.unknown(4.5 + 0 * t, 0, 5, 4.5, 4.5), m.unknown(turn * t**2, -3.2, 3.2, 0, turn)
    tilt, m.objective = m.unknown(tilted + 0 * t, 0, np.pi, tilted, tilted), m.unknown(1, 0)
    inertia = ((5 - reach) ** 3 + reach**3) / 3
    joints = (reach, 5, 0), (pan, inertia * ca.sin(tilt) ** 2, 2 * turn), (tilt, inertia, 0)
    for angle, mass, first_speed in joints:
        speed, force = m.unknown(first_speed * t, first=0, last=0), m.unknown(0 * t, -1, 1)
        m.evolve(m.objective / k, (angle, speed), (speed, force / mass))


def particle(m, k):
    """A constant thrust is steered to reach a height and a speed in the least time."""
    t = np.linspace(0, 1, k + 1)
    height, climb = m.unknown(5 * t, first=0, last=5), m.unknown(0 * t, first=0, last=0)
    speed, angle = m.unknown(45 * t, first=0, last=45), m.unknown(0 * t, -1.57, 1.57)
    m.objective = m.unknown(1, 0)
    rates = (height, climb), (climb, 100 * ca.sin(angle)), (speed, 100 * ca.cos(angle))
    m.evolve(m.objective / k, *rates)


def oscillator(m, k):
    """Van der Pol's oscillator is calmed, with a limit on its state."""
    none = np.zeros(k + 1)
    x, v, u = m.unknown(none, first=1), m.unknown(none, -0.4, first=0), m.unknown(none, -0.3, 1)
    m.evolve(5 / k, (x, v), (v, (1 - x**2) * v - x + u))
    m.objective = 5 / k * (ca.sumsqr(x) + ca.sumsqr(v) + ca.sumsqr(u))


def pendulum(m, k):
    """A weak motor swings a pendulum up with the least effort."""
    t = np.linspace(0, 1, k + 1)
    angle, speed = m.unknown(np.pi * t, first=0, last=np.pi), m.unknown(0 * t, first=0, last=0)
    torque = m.unknown(0 * t, -0.8, 0.8)
    m.evolve(8 / k, (angle, speed), (speed, torque - ca.sin(angle) - 0.05 * speed))
    m.objective = 8 / k * ca.sumsqr(torque)


def chain(m, k):
    """Rigid links hang between two hooks, above a floor."""
    t = np.linspace(0, 1, k + 1)
    x, y = m.unknown(2 * t, first=0, last=2), m.unknown(-3 * t * (1 - t), -0.9, first=0, last=0)
    m.limit((ca.diff(x) ** 2 + ca.diff(y) ** 2) * (k / 3) ** 2, 1, 1)
    m.objective = 3 / k * ca.sum1(y)


def predators(m, k):
    """The rates of Lotka and Volterra's model are estimated from noisy counts."""

    def rates(z, p):
        return p[0] * z[0] - p[1] * z[0] * z[1], p[2] * z[0] * z[1] - p[3] * z[1]

    t = np.linspace(0, 10, k + 1)
    counts = odeint(lambda z, _: rates(z, [1.1, 0.4, 0.1, 0.4]), [10, 5], t)[:: k // 20]
    counts *= 1 + 0.05 * np.random.default_rng(0).normal(size=counts.shape)
    states = [m.unknown(np.interp(t, t[:: k // 20], each), 0) for each in counts.T]
    m.evolve(10 / k, *zip(states, rates(states, m.unknown(np.zeros(4), 0)), strict=True))
    m.objective = sum(ca.sumsqr(z[:: k // 20] - y) for z, y in zip(states, counts.T, strict=True))


def polygon(m, k):
    """The largest polygon of unit diameter, in polar coordinates."""
    i = np.arange(1, k + 1)
    radius = m.unknown(4 * i * (k + 1 - i) / (k + 1) ** 2, 0, 1, last=0)
    angle = m.unknown(np.pi * i / k, 0, np.pi, last=np.pi)
    a, b = (each.tolist() for each in np.triu_indices(k, 1))
    cross = 2 * radius[a] * radius[b] * ca.cos(angle[a] - angle[b])
    m.limit(radius[a] ** 2 + radius[b] ** 2 - cross, -np.inf, 1)
    m.limit(ca.diff(angle), 0, np.inf)
    m.objective = -0.5 * ca.sum1(radius[1:] * radius[:-1] * ca.sin(ca.diff(angle)))


def heating(m, k):
    """Bounded heat sources bring a radiating plate near to a profile."""
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (k, k))
    wave = np.sin(np.pi * np.arange(1, k + 1) / (k + 1))
    heat, source = m.unknown(np.zeros(k * k), high=0.85), m.unknown(np.zeros(k * k), 0, 25)
    conduction = ca.DM(sparse.csc_matrix(sparse.kronsum(line, line))) @ heat
    m.limit(conduction + (heat**3 - source) / (k + 1) ** 2)
    misfit = ca.sumsqr(heat - np.outer(wave, wave).ravel())
    m.objective = (misfit + 1e-4 * ca.sumsqr(source)) / k**2


def grid(m, k):
    """The cheapest AC power flow over k buses in a plane, from a flat start."""
    rng = np.random.default_rng(k)
    triangles = Delaunay(rng.random((k, 2))).simplices
    lines = np.unique(np.sort(np.r_[triangles[:, :2], triangles[:, 1:]]), axis=0)
    admittance = 1 / (rng.uniform(0.02, 0.1, len(lines)) * (0.15 + 1j))
    has_plant, load = np.arange(k) % 4 == 0, rng.uniform(0.1, 0.5, k)
    phase, volts = m.unknown(np.zeros(k), first=0), m.unknown(np.ones(k), 0.95, 1.05)
    real = m.unknown(has_plant, 0, 2.5 * has_plant)
    reactive = m.unknown(np.zeros(k), -1.0 * has_plant, has_plant)
    left = [real - load, reactive - 0.3 * load]
    for here, there in (lines.T.tolist(), lines.T[::-1].tolist()):
        gap, product = phase[here] - phase[there], volts[here] * volts[there]
        along, across = volts[here] ** 2 - product * ca.cos(gap), product * ca.sin(gap)
        p = along * admittance.real - across * admittance.imag
        q = -along * admittance.imag - across * admittance.real
        m.limit(p**2 + q**2, -np.inf, 0.6)
        ends = ca.DM(sparse.identity(k, format="csc")[:, here])
        left = [left[0] - ends @ p, left[1] - ends @ q]
    m.limit(ca.vertcat(*left))
    m.objective = ca.dot(real, rng.uniform(1e3, 4e3, k) + 300 * real)


# Each problem, and the values of k at which it is solved.
PROBLEMS = {
    rocket: (400, 3200),
    arm: (200, 1600),
    particle: (800, 25_000),
    oscillator: (1000, 33_000),
    pendulum: (400, 4000),
    chain: (200, 2000),
    predators: (400, 10_000),
    polygon: (50, 100),
    heating: (30, 100),
    grid: (200, 2000),
}


def built(problem, k):
    problem(model := Model(), k)
    return model.close()
