"""NumPy, vectorised over the chains, with the SFC64 generator."""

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


def peer(site, move, barker=False):
    """`site` gives (q, βV, …) with the chains last; `move` gives the new site, G′ and ln det J."""

    def run(starts, dt, steps, seed):
        rng, h = np.random.Generator(np.random.SFC64(seed)), np.sqrt(2 * dt)
        here, accepted = site(np.array(starts.T, order="C"), dt), np.zeros(len(starts))
        for _ in range(steps):
            G = rng.standard_normal(here[0].shape)
            there, back, log_jacobian = move(site, here, G, h, dt)
            alpha = there[1] - here[1] + np.einsum("ij,ij->j", back - G, back + G) / 2
            ratio = np.exp(log_jacobian - alpha)
            accept = rng.random(len(starts)) < (ratio / (1 + ratio) if barker else ratio)
            for old, new in zip(here, there, strict=True):
                np.copyto(old, new, where=accept)
            accepted += accept
        return accepted

    return run


def mala(site, here, G, h, dt):
    q, _, slope = here
    there = site(q - dt * slope + h * G, dt)
    return there, G - h / 2 * (slope + there[2]), 0


def scaled_gaussian(site, here, G, h, dt):
    q, _, drift, factor = here
    there = new, _, drift_new, factor_new = site(q + dt * drift + h * factor * G, dt)
    return there, (q - new - dt * drift_new) / (h * factor_new), np.log(factor / factor_new)[0]


def cosine(q, dt):
    return q, np.cos(TAU * q[0]), -TAU * np.sin(TAU * q)


def cosine_energy(q, dt):
    return q, np.cos(TAU * q[0])


def cosine_modified(q, dt):
    _, V, slope = cosine(q, dt)
    drift = -slope * (1 + dt / 6 * TAU**2 * (1 - V))
    return q, V, drift, 1 / np.sqrt(1 - dt / 3 * TAU**2 * V[None])


def cosine_mobility(q, dt):
    _, V, slope = cosine(q, dt)
    B = (1.5 + V[None]) / 2
    return q, V, B * slope * (1 - B), B


def cosine_hmc(site, here, G, h, dt):
    centre = here[0] + h / 2 * G
    back = G + h * TAU * np.sin(TAU * centre)
    return site(centre + h / 2 * back, dt), back, 0


def cosine_midpoint(site, here, G, h, dt):
    centre = free = here[0] + h / 2 * G
    while True:
        force = TAU * np.sin(TAU * centre)
        residual = centre - free - dt / 2 * force
        if np.abs(residual).max() < 1e-13:
            return site(2 * centre - here[0], dt), G + h * force, 0
        centre = centre - residual / (1 - dt / 2 * TAU**2 * np.cos(TAU * centre))


def quartic(q, dt):
    square = q * q
    return q, square[0] * square[0], 4 * square * q


def muller_brown(q, dt):
    height, a, b, c, x0, y0 = _BUMPS
    u, v = q[0] - x0, q[1] - y0
    along_x, along_y = 2 * a * u + b * v, b * u + 2 * c * v
    bumps = MULLER_BROWN_BETA * height * np.exp((u * along_x + v * along_y) / 2)
    return q, bumps.sum(axis=0), np.array([(bumps * along_x).sum(0), (bumps * along_y).sum(0)])


_BUMPS = np.array(BUMPS).T[:, :, None]


def egg_crate(q, dt):
    (sx, sy), (cx, cy) = np.sin(TAU * q), np.cos(TAU * q)
    s, c = sx * cy + cx * sy, cx * cy - sx * sy
    fx, fy = EGG_CRATE_BETA * TAU * (sx + 0.7 * s), EGG_CRATE_BETA * TAU * (sy / 2 + 0.7 * s)
    Mxx, Mxy, Myy = 1.5 + cy / 2, 0.3 * sx, 1 + 0.4 * s
    F = np.array([Mxx * fx + Mxy * fy, Mxy * fx + Myy * fy + TAU * (0.3 * cx + 0.4 * c)])
    Bxx = np.sqrt(Mxx)
    Byx = Mxy / Bxx
    return q, EGG_CRATE_BETA * (cx + cy / 2 + 0.7 * c), F, Bxx, Byx, np.sqrt(Myy - Byx * Byx)


def triangular_gaussian(site, here, G, h, dt):
    q, _, F, Bxx, Byx, Byy = here
    noise = np.array([Bxx * G[0], Byx * G[0] + Byy * G[1]])
    there = new, _, F_new, Cxx, Cyx, Cyy = site(q + dt * F + h * noise, dt)
    back = (q - new - dt * F_new) / h
    back[0] /= Cxx
    back[1] = (back[1] - Cyx * back[0]) / Cyy
    return there, back, np.log(Bxx * Byy / (Cxx * Cyy))


def oscillator_chain(q, dt):
    square, stretch = q * q, np.diff(q, axis=0)
    slope = q + square * q
    slope[:-1] -= stretch
    slope[1:] += stretch
    V = np.einsum("ij,ij->j", square, 2 + square) / 4 + np.einsum("ij,ij->j", stretch, stretch) / 2
    return q, V, slope


def logistic_regression(w, dt):
    V, slope = PRIOR_PRECISION * (w * w).sum(axis=0) / 2 - _PULL @ w, PRIOR_PRECISION * w
    for first in range(0, w.shape[1], 32):  # blocks of chains, which stay in the cache
        block = slice(first, first + 32)
        inverse = np.exp(FEATURES @ w[:, block])
        inverse += 1
        V[block] += np.log(inverse).sum(axis=0)
        slope[:, block] += _REST[:, None] - FEATURES.T @ np.reciprocal(inverse, out=inverse)
    return w, V, slope


_PULL, _REST = OUTCOMES @ FEATURES, (1 - OUTCOMES) @ FEATURES

PEERS = {
    "cosine": peer(cosine, mala),
    "cosine-modified": peer(cosine_modified, scaled_gaussian),
    "cosine-midpoint": peer(cosine_energy, cosine_midpoint, barker=True),
    "cosine-hmc": peer(cosine_energy, cosine_hmc, barker=True),
    "cosine-mobility": peer(cosine_mobility, scaled_gaussian),
    "quartic": peer(quartic, mala),
    "muller-brown": peer(muller_brown, mala),
    "egg-crate": peer(egg_crate, triangular_gaussian),
    "oscillators": peer(oscillator_chain, mala),
    "logistic": peer(logistic_regression, mala),
}
