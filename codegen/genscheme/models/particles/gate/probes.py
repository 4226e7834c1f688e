"""The configurations at which the fields and the compiled kernel are checked."""

from collections.abc import Sequence

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.models.particles.derived import ParticleFields
from genscheme.models.particles.energy.pairs import PairBlock
from genscheme.models.particles.energy.sums import pairs_in_range
from genscheme.models.particles.system import Pairing


def probe(fields: ParticleFields, start: Floats, parameters: Sequence[float], seed: int) -> Floats:
    """A point near the start at which as much of the code as possible has an effect.

    Every two species that interact have a pair within the cut-off, if there is room for that, and
    the particles lie in different images of the box.
    """
    system, generator = fields.system, np.random.default_rng(seed)

    def energy(positions: Floats) -> float:
        return float(fields.at({"V"}, positions, parameters)["V"])

    positions = start
    for size in 0.01 * system.spacing * 0.1 ** np.arange(6):
        shaken = start + size * generator.uniform(-1, 1, start.shape)
        if np.isfinite(energy(shaken)):
            positions = shaken
            break
    for pairing in idle_pairings(fields, positions):
        candidates = [positions]
        if pairing in idle_pairings(fields, positions):
            candidates += [_brought_together(positions, pairing, generator) for _ in range(16)]
        scores = [(len(idle_pairings(fields, c)), energy(c)) for c in candidates]
        finite = [k for k, (_, V) in enumerate(scores) if np.isfinite(V)]
        positions = candidates[min(finite, key=scores.__getitem__, default=0)]
    scattered: Floats = positions + generator.integers(-1, 2, start.shape) * np.array(system.box)
    return scattered


def idle_pairings(fields: ParticleFields, positions: Floats) -> list[Pairing]:
    """Those that have no pair within the cut-off."""
    blocks = [block for block in fields.blocks({"V"}) if isinstance(block, PairBlock)]
    idle = []
    for term, block in zip(fields.pair_terms, blocks, strict=True):
        busy = set(pairs_in_range(block, positions)[1].tolist())
        idle += [pairing for row, pairing in enumerate(term.pairings) if row not in busy]
    return idle


def _brought_together(
    positions: Floats, pairing: Pairing, generator: np.random.Generator
) -> Floats:
    i, j = (generator.integers(kind.first, kind.end) for kind in (pairing.one, pairing.other))
    stays, moves = generator.permutation([i, j])
    direction = generator.standard_normal(positions.shape[1])
    # Where the switch of a smoothed cut-off is at work too.
    distance = pairing.smooth_from + 0.3 * (pairing.cutoff - pairing.smooth_from)
    moved = positions.copy()
    if i != j:
        moved[moves] = positions[stays] + distance * direction / np.linalg.norm(direction)
    return moved
