"""Numba, one chain after another, with fastmath and NumPy's SFC64 generator.

Loops over coordinates or data are vectorised, with their maths.
"""

from math import sqrt

import numba
import numpy as np

from .constants import (
    BUMPS,
    EGG_CRATE_BETA,
    FEATURES,
    MULLER_BROWN_BETA,
    OUTCOMES,
    PRIOR_PRECISION,
    TAU,
)
from .vector_maths import cos, exp, log, sin

jit = numba.njit(fastmath=True, error_model="numpy")
inline = numba.njit(fastmath=True, error_model="numpy", forceinline=True)


def seeded(every_chain):
    def run(starts, dt, steps, seed):
        return every_chain(starts, dt, steps, np.random.Generator(np.random.SFC64(seed)))

    return run


def peer(chain):
    @jit
    def every_chain(starts, dt, steps, rng):
        accepted = np.empty(len(starts))
        for k in range(len(starts)):
            accepted[k] = chain(starts[k], dt, steps, rng)
        return accepted

    return seeded(every_chain)


@jit
def barker(alpha, u):
    return u * (1 + exp(alpha)) < 1


def mala_1d(fields):
    @jit
    def chain(start, dt, steps, rng):
        h, q, accepted = sqrt(2 * dt), start[0], 0
        V, slope = fields(q)
        for _ in range(steps):
            G = rng.standard_normal()
            new = q - dt * slope + h * G
            V_new, slope_new = fields(new)
            back = G - h / 2 * (slope + slope_new)
            alpha = V_new - V + (back * back - G * G) / 2
            if alpha <= 0 or rng.random() < exp(-alpha):
                q, V, slope, accepted = new, V_new, slope_new, accepted + 1
        return accepted

    return chain


@inline
def cosine(q):
    return cos(TAU * q), -TAU * sin(TAU * q)


@inline
def quartic(q):
    return q**4, 4 * q**3


@inline
def modified_site(q, dt):
    V, slope = cosine(q)
    curvature = -TAU * TAU * V
    drift = -slope + dt / 6 * (-TAU * TAU * slope - curvature * slope)
    return V, drift, sqrt(1 + dt * curvature / 3)


@jit
def cosine_modified(start, dt, steps, rng):
    h, q, accepted = sqrt(2 * dt), start[0], 0
    V, drift, root = modified_site(q, dt)
    for _ in range(steps):
        G = rng.standard_normal()
        new = q + dt * drift + h * G / root
        V_new, drift_new, root_new = modified_site(new, dt)
        back = root_new * (q - new - dt * drift_new) / h
        ratio = root_new / root * exp(V - V_new + (G * G - back * back) / 2)
        if ratio >= 1 or rng.random() < ratio:
            q, V, drift, root, accepted = new, V_new, drift_new, root_new, accepted + 1
    return accepted


@jit
def cosine_hmc(start, dt, steps, rng):
    h, q, accepted = sqrt(2 * dt), start[0], 0
    V = cos(TAU * q)
    for _ in range(steps):
        G = rng.standard_normal()
        centre = q + h / 2 * G
        back = G + h * TAU * sin(TAU * centre)
        new = centre + h / 2 * back
        V_new = cos(TAU * new)
        if barker(V_new - V + (back * back - G * G) / 2, rng.random()):
            q, V, accepted = new, V_new, accepted + 1
    return accepted


@jit
def cosine_midpoint(start, dt, steps, rng):
    """Newton's method. The solution is unique at this Δt, so there is no reverse solve."""
    h, q, accepted = sqrt(2 * dt), start[0], 0
    V = cos(TAU * q)
    for _ in range(steps):
        G = rng.standard_normal()
        centre = free = q + h / 2 * G
        while True:
            value, slope = cosine(centre)
            residual = centre - free + dt / 2 * slope
            if abs(residual) < 1e-13:
                break
            centre -= residual / (1 - dt / 2 * TAU * TAU * value)
        new, back = 2 * centre - q, G - h * slope
        V_new = cos(TAU * new)
        if barker(V_new - V + (back * back - G * G) / 2, rng.random()):
            q, V, accepted = new, V_new, accepted + 1
    return accepted


@inline
def mobility_site(q):
    V, slope = cosine(q)
    B = (1.5 + V) / 2
    return V, B * slope * (1 - B), B


@jit
def cosine_mobility(start, dt, steps, rng):
    h, q, accepted = sqrt(2 * dt), start[0], 0
    V, F, B = mobility_site(q)
    for _ in range(steps):
        G = rng.standard_normal()
        new = q + dt * F + h * B * G
        V_new, F_new, B_new = mobility_site(new)
        back = (q - new - dt * F_new) / (h * B_new)
        ratio = B / B_new * exp(V - V_new + (G * G - back * back) / 2)
        if ratio >= 1 or rng.random() < ratio:
            q, V, F, B, accepted = new, V_new, F_new, B_new, accepted + 1
    return accepted


@inline
def bump(k, x, y):
    height, a, b, c, x0, y0 = BUMPS[k]
    u, v = x - x0, y - y0
    V = MULLER_BROWN_BETA * height * exp(a * u * u + b * u * v + c * v * v)
    return V, V * (2 * a * u + b * v), V * (b * u + 2 * c * v)


@inline
def muller_brown_site(x, y):
    a, b, c, d = bump(0, x, y), bump(1, x, y), bump(2, x, y), bump(3, x, y)
    return a[0] + b[0] + c[0] + d[0], a[1] + b[1] + c[1] + d[1], a[2] + b[2] + c[2] + d[2]


@jit
def muller_brown(start, dt, steps, rng):
    h, x, y, accepted = sqrt(2 * dt), start[0], start[1], 0
    V, Vx, Vy = muller_brown_site(x, y)
    for _ in range(steps):
        Gx, Gy = rng.standard_normal(), rng.standard_normal()
        x_new, y_new = x - dt * Vx + h * Gx, y - dt * Vy + h * Gy
        W, Wx, Wy = muller_brown_site(x_new, y_new)
        Bx, By = Gx - h / 2 * (Vx + Wx), Gy - h / 2 * (Vy + Wy)
        alpha = W - V + (Bx * Bx + By * By - Gx * Gx - Gy * Gy) / 2
        if alpha <= 0 or rng.random() < exp(-alpha):
            x, y, V, Vx, Vy, accepted = x_new, y_new, W, Wx, Wy, accepted + 1
    return accepted


@inline
def egg_crate_site(x, y):
    sx, cx, sy, cy = sin(TAU * x), cos(TAU * x), sin(TAU * y), cos(TAU * y)
    s, c = sx * cy + cx * sy, cx * cy - sx * sy
    fx, fy = EGG_CRATE_BETA * TAU * (sx + 0.7 * s), EGG_CRATE_BETA * TAU * (sy / 2 + 0.7 * s)
    Mxx, Mxy, Myy = 1.5 + cy / 2, 0.3 * sx, 1 + 0.4 * s
    Fx, Fy = Mxx * fx + Mxy * fy, Mxy * fx + Myy * fy + TAU * (0.3 * cx + 0.4 * c)
    Bxx = sqrt(Mxx)
    Byx = Mxy / Bxx
    return EGG_CRATE_BETA * (cx + cy / 2 + 0.7 * c), Fx, Fy, Bxx, Byx, sqrt(Myy - Byx * Byx)


@jit
def egg_crate_mobility(start, dt, steps, rng):
    h, x, y, accepted = sqrt(2 * dt), start[0], start[1], 0
    here = egg_crate_site(x, y)
    for _ in range(steps):
        V, Fx, Fy, Bxx, Byx, Byy = here
        Gx, Gy = rng.standard_normal(), rng.standard_normal()
        x_new, y_new = x + dt * Fx + h * Bxx * Gx, y + dt * Fy + h * (Byx * Gx + Byy * Gy)
        there = egg_crate_site(x_new, y_new)
        W, Ex, Ey, Cxx, Cyx, Cyy = there
        Hx = (x - x_new - dt * Ex) / (h * Cxx)
        Hy = ((y - y_new - dt * Ey) / h - Cyx * Hx) / Cyy
        ratio = Bxx * Byy / (Cxx * Cyy) * exp(V - W + (Gx * Gx + Gy * Gy - Hx * Hx - Hy * Hy) / 2)
        if ratio >= 1 or rng.random() < ratio:
            x, y, here, accepted = x_new, y_new, there, accepted + 1
    return accepted


def mala(fields):
    @jit
    def chain(start, dt, steps, rng):
        h, q, accepted = sqrt(2 * dt), start.copy(), 0
        new, G, slope, slope_new = np.empty_like(q), np.empty_like(q), q.copy(), q.copy()
        V = fields(q, slope)
        for _ in range(steps):
            for i in range(len(q)):
                G[i] = rng.standard_normal()
            for i in range(len(q)):
                new[i] = q[i] - dt * slope[i] + h * G[i]
            V_new = fields(new, slope_new)
            alpha = V_new - V
            for i in range(len(q)):
                back = G[i] - h / 2 * (slope[i] + slope_new[i])
                alpha += (back * back - G[i] * G[i]) / 2
            if alpha <= 0 or rng.random() < exp(-alpha):
                q, new, slope, slope_new = new, q, slope_new, slope
                V, accepted = V_new, accepted + 1
        return accepted

    return chain


@jit
def oscillator_chain(q, slope):
    V = 0.0
    for i in range(len(q)):
        V += q[i] ** 2 / 2 + q[i] ** 4 / 4
        slope[i] = q[i] + q[i] ** 3
    for i in range(len(q) - 1):
        V += (q[i + 1] - q[i]) ** 2 / 2
        slope[i] -= q[i + 1] - q[i]
    for i in range(len(q) - 1):
        slope[i + 1] += q[i + 1] - q[i]
    return V


@jit
def misfit(scores, outcomes):
    """Turns the scores into residuals."""
    V = 0.0
    for i in range(len(scores)):
        score = scores[i]
        small = exp(-abs(score))
        V += max(score, 0.0) + log(1 + small) - outcomes[i] * score
        scores[i] = (1.0 if score > 0 else small) / (1 + small) - outcomes[i]
    return V


@jit
def logistic_regression(w, slope):
    scores = FEATURES @ w
    V = PRIOR_PRECISION * (w @ w) / 2 + misfit(scores, OUTCOMES)
    slope[:] = scores @ FEATURES + PRIOR_PRECISION * w
    return V


PEERS = {
    "cosine": peer(mala_1d(cosine)),
    "cosine-modified": peer(cosine_modified),
    "cosine-midpoint": peer(cosine_midpoint),
    "cosine-hmc": peer(cosine_hmc),
    "cosine-mobility": peer(cosine_mobility),
    "quartic": peer(mala_1d(quartic)),
    "muller-brown": peer(muller_brown),
    "egg-crate": peer(egg_crate_mobility),
    "oscillators": peer(mala(oscillator_chain)),
    "logistic": peer(mala(logistic_regression)),
}
