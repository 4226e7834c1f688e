"""Numba with the chains in the inner loop, which LLVM vectorises together with its maths.

A block of chains keeps its sites and its noise in rows of one array. A move reads column j, and
returns the new site and α. Metropolis compares α with an exponential draw, which needs no exp.
"""

from math import sqrt

import numpy as np

from . import with_numba as scalar
from .constants import FEATURES, OUTCOMES, PRIOR_PRECISION, TAU
from .vector_maths import cos, exp, log, sin
from .with_numba import inline

BLOCK = 256
G0, G1, CHANCE, ACCEPTED, ROWS = (row * BLOCK for row in range(8, 13))


def peer(site, move, barker=False):
    @scalar.jit
    def every_chain(starts, dt, steps, rng):
        h, accepted, s = sqrt(2 * dt), np.empty(len(starts)), np.zeros(ROWS)
        for first in range(0, len(starts), BLOCK):
            count = min(BLOCK, len(starts) - first)
            for j in range(count):
                for k, value in enumerate(site(starts[first + j, 0], starts[first + j, -1], dt)):
                    s[k * BLOCK + j] = value
            s[ACCEPTED:] = 0
            for _ in range(steps):
                for axis in range(starts.shape[1]):
                    for j in range(count):
                        s[G0 + axis * BLOCK + j] = rng.standard_normal()
                for j in range(count):
                    s[CHANCE + j] = rng.random() if barker else rng.standard_exponential()
                for j in range(BLOCK):
                    there, alpha = move(s, j, h, dt)
                    chance = s[CHANCE + j]
                    accept = chance * (1 + exp(alpha)) < 1 if barker else alpha < chance
                    for k in range(len(there)):
                        s[k * BLOCK + j] += accept * (there[k] - s[k * BLOCK + j])
                    s[ACCEPTED + j] += accept
            accepted[first : first + count] = s[ACCEPTED : ACCEPTED + count]
        return accepted

    return scalar.seeded(every_chain)


def mala_1d(fields):
    @inline
    def site(q, _, dt):
        return (q, *fields(q))

    @inline
    def move(s, j, h, dt):
        q, V, slope, G = s[j], s[BLOCK + j], s[2 * BLOCK + j], s[G0 + j]
        there = site(q - dt * slope + h * G, 0.0, dt)
        back = G - h / 2 * (slope + there[2])
        return there, there[1] - V + (back * back - G * G) / 2

    return site, move


def scaled_gaussian(site):
    """For sites (q, V, drift, factor)."""

    @inline
    def move(s, j, h, dt):
        q, V, drift, factor, G = s[j], s[BLOCK + j], s[2 * BLOCK + j], s[3 * BLOCK + j], s[G0 + j]
        there = new, V_new, drift_new, factor_new = site(q + dt * drift + h * factor * G, 0.0, dt)
        back = (q - new - dt * drift_new) / (h * factor_new)
        return there, V_new - V + (back * back - G * G) / 2 + log(factor_new / factor)

    return site, move


@inline
def modified_site(q, _, dt):
    V, drift, root = scalar.modified_site(q, dt)
    return q, V, drift, 1 / root


@inline
def mobility_site(q, _, dt):
    return (q, *scalar.mobility_site(q))


@inline
def energy_site(q, _, dt):
    return q, cos(TAU * q)


@inline
def hmc(s, j, h, dt):
    G = s[G0 + j]
    centre = s[j] + h / 2 * G
    back = G + h * TAU * sin(TAU * centre)
    there = energy_site(centre + h / 2 * back, 0.0, dt)
    return there, there[1] - s[BLOCK + j] + (back * back - G * G) / 2


@inline
def newton(centre, free, dt):
    value, slope = scalar.cosine(centre)
    return centre - (centre - free + dt / 2 * slope) / (1 - dt / 2 * TAU * TAU * value)


@inline
def midpoint(s, j, h, dt):
    """Three of Newton's steps reach 1e-13 at the benchmark's Δt."""
    G = s[G0 + j]
    free = s[j] + h / 2 * G
    centre = newton(newton(newton(free, free, dt), free, dt), free, dt)
    there, back = energy_site(2 * centre - s[j], 0.0, dt), G + 4 / h * (centre - free)
    return there, there[1] - s[BLOCK + j] + (back * back - G * G) / 2


@inline
def muller_brown_site(x, y, dt):
    return (x, y, *scalar.muller_brown_site(x, y))


@inline
def muller_brown(s, j, h, dt):
    x, y, V, Vx, Vy = s[j], s[BLOCK + j], s[2 * BLOCK + j], s[3 * BLOCK + j], s[4 * BLOCK + j]
    Gx, Gy = s[G0 + j], s[G1 + j]
    there = muller_brown_site(x - dt * Vx + h * Gx, y - dt * Vy + h * Gy, dt)
    Bx, By = Gx - h / 2 * (Vx + there[3]), Gy - h / 2 * (Vy + there[4])
    return there, there[2] - V + (Bx * Bx + By * By - Gx * Gx - Gy * Gy) / 2


@inline
def egg_crate_site(x, y, dt):
    return (x, y, *scalar.egg_crate_site(x, y))


@inline
def egg_crate(s, j, h, dt):
    x, y, V, Fx, Fy = s[j], s[BLOCK + j], s[2 * BLOCK + j], s[3 * BLOCK + j], s[4 * BLOCK + j]
    Bxx, Byx, Byy = s[5 * BLOCK + j], s[6 * BLOCK + j], s[7 * BLOCK + j]
    Gx, Gy = s[G0 + j], s[G1 + j]
    there = egg_crate_site(x + dt * Fx + h * Bxx * Gx, y + dt * Fy + h * (Byx * Gx + Byy * Gy), dt)
    x_new, y_new, W, Ex, Ey, Cxx, Cyx, Cyy = there
    Hx = (x - x_new - dt * Ex) / (h * Cxx)
    Hy = ((y - y_new - dt * Ey) / h - Cyx * Hx) / Cyy
    alpha = W - V + (Hx * Hx + Hy * Hy - Gx * Gx - Gy * Gy) / 2
    return there, alpha + log(Cxx * Cyy / (Bxx * Byy))


@scalar.jit
def regression_sites(w):
    """V and its slopes for a block of chains, by two BLAS products."""
    scores, V = w @ FEATURES.T, PRIOR_PRECISION * (w * w).sum(axis=1) / 2
    for j in range(len(w)):
        V[j] += scalar.misfit(scores[j], OUTCOMES)
    return V, scores @ FEATURES + PRIOR_PRECISION * w


@scalar.jit
def regression(starts, dt, steps, rng):
    h, accepted = sqrt(2 * dt), np.zeros(len(starts))
    for first in range(0, len(starts), 32):
        w = starts[first : first + 32].copy()
        V, slope = regression_sites(w)
        for _ in range(steps):
            G = rng.standard_normal(w.shape)
            new = w - dt * slope + h * G
            V_new, slope_new = regression_sites(new)
            alpha = V_new - V + ((G - h / 2 * (slope + slope_new)) ** 2 - G**2).sum(axis=1) / 2
            for j in range(len(w)):
                if alpha[j] < rng.standard_exponential():
                    w[j], V[j], slope[j] = new[j], V_new[j], slope_new[j]
                    accepted[first + j] += 1
    return accepted


PEERS = {
    "cosine": peer(*mala_1d(scalar.cosine)),
    "cosine-modified": peer(*scaled_gaussian(modified_site)),
    "cosine-midpoint": peer(energy_site, midpoint, barker=True),
    "cosine-hmc": peer(energy_site, hmc, barker=True),
    "cosine-mobility": peer(*scaled_gaussian(mobility_site)),
    "quartic": peer(*mala_1d(scalar.quartic)),
    "muller-brown": peer(muller_brown_site, muller_brown),
    "egg-crate": peer(egg_crate_site, egg_crate),
    "logistic": scalar.seeded(regression),
}
