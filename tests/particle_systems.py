"""Systems of particles that several tests share, so that each kernel is built once."""

from functools import cache

import numpy as np
import sympy

import genscheme
from support import EXAMPLES

r, x, y, z = sympy.symbols("r x y z")
size, size1, size2, charge, charge1, charge2 = sympy.symbols(
    "size size1 size2 charge charge1 charge2"
)


@cache
def electrolyte():
    return genscheme.load(EXAMPLES / "electrolyte.py")


@cache
def electrolyte_sampler(scheme="euler", rule="metropolis", moves="all"):
    return genscheme.build(electrolyte(), scheme, rule, moves=moves)


def shaken(model, count, amount, seed=0):
    """Points near the start, with each particle in a random image of the box."""
    generator = np.random.default_rng(seed)
    shape = (count, model.dimension)
    images = generator.integers(-3, 4, shape) * np.array(model.period)
    return model.start + generator.uniform(-amount, amount, shape) + images


DIMER_BOX, DIMER_BETA, DIMER_CUTOFF, DIMER_INNER = (3.0, 3.6), 1.7, 1.4, 1.0


@cache
def dimer():
    """Two unlike particles in a plane, with a singular core and a well."""
    return genscheme.Particles(
        {"A": {"count": 1, "size": 0.4}, "B": {"count": 1, "size": 0.6, "mobility": 2.5}},
        DIMER_BOX,
        ((size1 + size2) / 2 / r) ** 6 - 1.5 * sympy.exp(-r),
        cutoff=DIMER_CUTOFF,
        truncation="smoothed",
        smooth_from=DIMER_INNER,
        beta=DIMER_BETA,
        name="dimer",
    ).with_moves("all")


def switch(distance, inner, outer):
    """The switch of a smoothed cut-off, as the docs define it."""
    from scipy.special import betainc

    return betainc(5, 5, np.clip((outer**2 - distance**2) / (outer**2 - inner**2), 0, 1))


@cache
def salt(accuracy=None):
    """A 2-1 salt of smeared charges with three mobilities, and a few neutral particles."""
    bjerrum = sympy.Symbol("bjerrum")
    model = genscheme.Particles(
        {
            "Ca": {"count": 6, "charge": 2, "mobility": 0.6},
            "urea": {"count": 3, "charge": 0},
            "Cl": {"count": 12, "charge": -1, "mobility": 1.5},
        },
        [6, 7, 8],
        -bjerrum * charge1 * charge2 * sympy.exp(-(r**2)) * (1 - r**2 / 9) ** 4 / r,
        cutoff=3,
        ewald=bjerrum,
        ewald_accuracy=accuracy,
        beta=1.4,
        parameters={bjerrum: 0.8},
        name="salt",
    )
    return genscheme.build(model, "hmc")
