"""First passages over V = 3(q² − 1)² from −1, as plain Euler loops in Numba."""

from math import exp, sqrt

from .with_numba import jit


@jit
def euler(end, dt, paths, rng):
    """The steps that the paths take in all."""
    h, steps = sqrt(2 * dt), 0
    for _ in range(paths):
        q = -1.0
        while q < end:
            q += h * rng.standard_normal() - 12 * dt * q * (q * q - 1)
            steps += 1
    return steps


@jit
def euler_with_bridge(end, dt, paths, rng):
    h, steps = sqrt(2 * dt), 0
    for _ in range(paths):
        q = -1.0
        while True:
            new = q + h * rng.standard_normal() - 12 * dt * q * (q * q - 1)
            steps += 1
            product = (end - q) * (end - new)
            if product <= 0 or (product < 20 * dt and rng.random() < exp(-product / dt)):
                break
            q = new
    return steps
