"""The numbers of the examples, restated for the peers."""

import numpy as np

TAU = 2 * np.pi

# Müller–Brown: height, a, b, c, x0, y0 of each bump.
BUMPS = (
    (-200.0, -1.0, 0.0, -10.0, 1.0, 0.0),
    (-100.0, -1.0, 0.0, -10.0, 0.0, 0.5),
    (-170.0, -6.5, 11.0, -6.5, -0.5, 1.5),
    (15.0, 0.7, 0.6, 0.7, -1.0, 1.0),
)
MULLER_BROWN_BETA = 0.05
EGG_CRATE_BETA = 0.8

_random = np.random.RandomState(1)
FEATURES = _random.standard_normal((1000, 10))
_chances = 1 / (1 + np.exp(-FEATURES @ np.linspace(-1, 1, 10)))
OUTCOMES = (_random.random_sample(1000) < _chances).astype(float)
PRIOR_PRECISION = 1 / 2.5**2
