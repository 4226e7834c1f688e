"""Makes a start without overlaps: a shuffled lattice, with molecules grown from its sites."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from genscheme.core.arrays import Floats
from genscheme.expr.evaluate import NUMPY, evaluate
from genscheme.models.info.mixture import MOST_FOR_ALL_PAIRS, nearest_image, neighbours

from .derived import ParticleFields
from .system import System

_RELAXATIONS = 300
_THERMAL_FORCE = 25  # β × force × spacing, as in a dense liquid


def make_start(fields: ParticleFields, beta: float, parameters: Sequence[float]) -> Floats:
    system, generator = fields.system, np.random.default_rng(0)
    positions = _lattice(system, generator)
    if fields.bond_terms:
        ends = np.concatenate([term.ends for term in fields.bond_terms])
        lengths = _bond_lengths(fields, beta, parameters)
        positions = _untangled(system, _grown(positions, ends, lengths, generator), ends, lengths)
    positions = _relaxed(fields, positions, beta, parameters)
    # Checkpoints name their start, so it must not depend on the last bits of a processor's exp.
    grain = 2.0 ** (math.floor(math.log2(system.spacing)) - 14)
    rounded: Floats = np.rint(positions % np.array(system.box) / grain) * grain
    return rounded


def _lattice(system: System, generator: np.random.Generator) -> Floats:
    """A simple lattice, which melts more readily than a close-packed one."""
    box, cells = np.array(system.box), np.ones(system.axes, dtype=int)
    while cells.prod() < system.count:
        cells[np.argmax(box / cells)] += 1
    chosen = generator.permutation(cells.prod())[: system.count]
    if system.count > MOST_FOR_ALL_PAIRS:  # neighbours then lie near each other in memory too
        chosen = chosen[np.lexsort((chosen, system.kinds))]
    sites = np.column_stack(np.unravel_index(chosen, cells.tolist()))
    positions: Floats = (sites + generator.uniform(0.48, 0.52, sites.shape)) * box / cells
    return positions


def _bond_lengths(fields: ParticleFields, beta: float, parameters: Sequence[float]) -> Floats:
    """The likeliest length of each bond, for its two particles alone."""
    system, lengths = fields.system, []
    grid = np.geomspace(1e-3, 0.45, 500) * min(system.box)
    for term in fields.bond_terms:
        known: dict[tuple[int, ...], float] = {}
        for (i, j), data in zip(term.ends, term.family.data, strict=True):
            kinds = tuple(sorted(system.kinds[[i, j]]))
            if kinds not in known:
                formulas = [(term, data, np.inf)]
                formulas += [
                    (pair, row, pairing.cutoff)  # type: ignore[misc]
                    for pair in fields.pair_terms
                    for pairing, row in zip(pair.pairings, pair.family.data, strict=True)
                    if pairing.one.first <= min(i, j) < pairing.one.end
                    and pairing.other.first <= max(i, j) < pairing.other.end
                ]
                cost = -(system.axes - 1) * np.log(grid)
                for part, row, reach in formulas:
                    roots, r = part.family.lowered([part.uncut]), np.minimum(grid, reach)
                    cost = cost + beta * evaluate(roots, NUMPY, [r, r], parameters, list(row))[0]
                known[kinds] = grid[np.argmin(np.nan_to_num(cost, nan=np.inf, posinf=np.inf))]
            lengths.append(known[kinds])
    return np.array(lengths)


def _grown(
    lattice: Floats, ends: NDArray[np.int64], lengths: Floats, generator: np.random.Generator
) -> Floats:
    """Each molecule as a random walk from the site of its first particle."""
    links: dict[int, list[tuple[int, float]]] = {}
    for (i, j), length in zip(ends.tolist(), lengths, strict=True):
        links.setdefault(i, []).append((j, length))
        links.setdefault(j, []).append((i, length))
    positions, placed = lattice.copy(), set()
    for root in links:
        queue = [] if root in placed else [root]
        placed.add(root)
        for parent in queue:
            for child, length in links[parent]:
                if child not in placed:
                    step = generator.standard_normal(lattice.shape[1])
                    positions[child] = positions[parent] + length * step / np.linalg.norm(step)
                    placed.add(child)
                    queue.append(child)
    return positions


def _untangled(
    system: System, positions: Floats, ends: NDArray[np.int64], lengths: Floats
) -> Floats:
    """Closes rings and parts overlaps with soft springs, where the real V may be infinite."""
    size = min(0.9 * system.spacing, float(np.median(lengths)))
    positions = positions.copy()
    for _ in range(_RELAXATIONS):
        close, _ = neighbours(positions, system.box, size)
        pairs = np.concatenate([ends, close])
        gaps = positions[pairs[:, 0]] - positions[pairs[:, 1]]
        # A ring must close within one image of the box.
        gaps[len(ends) :] = nearest_image(gaps[len(ends) :], system.box)
        distances = np.linalg.norm(gaps, axis=1)
        strains = np.concatenate([lengths, np.full(len(close), size)]) - distances
        if np.abs(strains).max() < 0.02 * size:
            break
        pushes = gaps * (strains / distances)[:, None]
        moves = np.zeros_like(positions)
        np.add.at(moves, pairs[:, 0], pushes)
        np.add.at(moves, pairs[:, 1], -pushes)
        contacts = np.bincount(pairs.ravel(), minlength=len(positions))
        positions += 0.9 * moves / np.maximum(contacts, 2)[:, None]
    return positions


@np.errstate(all="ignore")
def _relaxed(
    fields: ParticleFields, positions: Floats, beta: float, parameters: Sequence[float]
) -> Floats:
    """Descends until the forces are thermal. A larger one would get every step rejected."""
    spacing = fields.system.spacing
    here, reach = fields.at({"V", "gradient"}, positions, parameters), 0.05 * spacing
    for _ in range(_RELAXATIONS):
        gradient = here["gradient"].reshape(positions.shape)
        forces = beta * spacing * np.linalg.norm(gradient, axis=1, keepdims=True)
        if not forces.max() > _THERMAL_FORCE or reach < 1e-4 * spacing:
            break
        pull = beta * spacing * gradient / np.maximum(forces, _THERMAL_FORCE)
        trial = positions - reach * pull
        there = fields.at({"V", "gradient"}, trial, parameters)
        if there["V"] < here["V"]:
            positions, here, reach = trial, there, min(1.3 * reach, 0.1 * spacing)
        else:
            reach /= 2
    return positions
