"""Seeds one SFC64 stream for each chain, from the seed and the chain's index alone."""

import numpy as np
from numpy.typing import NDArray

_WARM_ROUNDS = 12  # as NumPy seeds SFC64


def seed_streams(
    seed: int, first: int, count: int, purpose: int = 0, *further: int
) -> NDArray[np.uint64]:
    """The state (a, b, c) of chains first … first + count − 1. Each purpose has its own streams.

    `further` numbers more streams for the same purpose.
    """
    key = np.random.SeedSequence(seed, spawn_key=(purpose, *further)).generate_state(2, np.uint64)
    words = np.random.Philox(key=key, counter=first).random_raw(4 * count)
    a, b, c = np.reshape(words, (count, 4)).T[:3]
    for counter in range(1, _WARM_ROUNDS + 1):
        word = a + b + np.uint64(counter)
        a, b, c = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word
    return np.array([a, b, c], dtype=np.uint64)


def counter_at(step: int, dimension: int) -> int:
    """SFC64's counter before the pair of steps that holds `step`. A pair draws 2d + 2 words."""
    return _WARM_ROUNDS + 1 + step // 2 * (2 * dimension + 2)
