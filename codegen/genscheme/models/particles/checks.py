"""Checks of a system with given values. Errors are raised; warnings are returned."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import InputError
from genscheme.expr.evaluate import NUMPY, evaluate
from genscheme.models.info.mixture import nearest_image

from .derived import ParticleFields
from .energy.pairs import PairBlock
from .energy.sums import pairs_in_range
from .energy.terms import PairTerm
from .system import AXES

_OVERLAP = 50  # the energy of a pair, in units of 1/β


def check_mobilities(fields: ParticleFields, parameters: Sequence[float]) -> None:
    system = fields.system
    diagonal = fields.at({"M"}, np.zeros(fields.dimension), parameters)["M"]
    for kind in system.species:
        if not 0 < (value := diagonal[system.axes * kind.first]) < np.inf:
            raise InputError(
                f"the mobility of {kind.name} must be positive, not {value:g}; for fixed "
                "obstacles use external"
            )


def check_periodic(fields: ParticleFields, parameters: Sequence[float]) -> None:
    system = fields.system
    points = np.random.default_rng(0).uniform(0, system.box, (64, system.axes))
    for term in fields.particle_terms:
        named = {system.observables[k]: node for k, node in term.sums.items()}
        named.pop("external_energy", None)
        roles = ["external", *(f"the observable {name}" for name in named)]
        roots = term.family.lowered([term.energy, *named.values()])
        data = list(np.unique(term.family.data, axis=0).T[:, :, None])
        here = evaluate(roots, NUMPY, list(points.T), parameters, data)
        for axis, step in enumerate(np.diag(system.box)):
            there = evaluate(roots, NUMPY, list((points + step).T), parameters, data)
            for role, before, after in zip(roles, here, there, strict=True):
                size = np.abs(np.where(np.isfinite(before), before, 0)).max()
                if not np.allclose(after, before, rtol=1e-8, atol=1e-9 * size, equal_nan=True):
                    x, side = AXES[axis], f"{step[axis]:.10g}"
                    raise InputError(
                        f"{role} does not have the period of the box along {x}; write it with "
                        f"cos(2*pi*{x}/{side}) or Mod({x}, {side}). A uniform force has no Gibbs "
                        "measure in a periodic box"
                    )


def radial_values(
    term: PairTerm, fields: set[str], rows: Any, r: Any, parameters: Sequence[float]
) -> dict[str, Floats]:
    functions = term.radial.functions(frozenset(fields))
    square, data = (r / term.system.box[0]) ** 2, list(term.family.data[rows].T)
    values = evaluate(functions.values(), NUMPY, [square], parameters, data)
    return {name: value + 0 * square for name, value in zip(functions, values, strict=True)}


@np.errstate(all="ignore")
def check_tail(fields: ParticleFields, parameters: Sequence[float]) -> None:
    """The energy in a shell of a fixed ratio must fall as the shell moves out."""
    axes = fields.system.axes
    for term in fields.pair_terms if fields.system.truncation == "tail" else ():
        rows = np.arange(len(term.pairings))
        cutoffs = np.array([pairing.cutoff for pairing in term.pairings])
        far, farther = (
            abs(radial_values(term, {"V"}, rows, cutoffs * part, parameters)["energy"]) * part**axes
            for part in (1e3, 1e5)
        )
        for row in np.flatnonzero(~(farther <= far / 9))[:1]:
            raise InputError(
                f"truncation = 'tail' adds up pair out to infinity, but for "
                f"{term.pairings[row].label} it does not fall like r**-{axes + 0.5} or faster; use "
                "'plain' or 'shifted'"
            )


@np.errstate(all="ignore")
def check_start(
    fields: ParticleFields, start: Floats, beta: float, parameters: Sequence[float]
) -> None:
    system, mixture = fields.system, fields.mixture
    cure = "move them apart, or leave start out and one is made"
    if system.start is None:
        cure = "no start without overlaps was found; use a larger box, or give start"
    blocks = [block for block in fields.blocks({"V"}) if isinstance(block, PairBlock)]
    found, usual = [], []
    for term, block in zip(fields.pair_terms, blocks, strict=True):
        pairs, rows, distances = pairs_in_range(block, start)
        energies = beta * radial_values(term, {"V"}, rows, distances, parameters)["energy"]
        found.append((pairs, distances, np.nan_to_num(energies, nan=np.inf, posinf=np.inf)))
        spacings = np.minimum(system.spacing, block.cutoffs)
        usual += list(
            radial_values(term, {"V"}, np.arange(block.rows), spacings, parameters)["energy"]
        )
    # Under strong coupling, neighbours have a large energy without being in each other's way.
    limit = _OVERLAP + 10 * beta * max(0, min(np.nan_to_num(usual), default=0))
    for pairs, distances, energies in found:
        if len(pairs) and not energies.max() < limit:
            worst = int(energies.argmax())
            i, j = map(mixture.particle, pairs[worst])
            raise InputError(
                f"particles {i} and {j} overlap at the start: at r = {distances[worst]:.3g} their "
                f"energy is {energies[worst]:.3g}/β; {cure}"
            )
    _check_finite(fields, start, parameters)


def _check_finite(fields: ParticleFields, start: Floats, parameters: Sequence[float]) -> None:
    system, mixture = fields.system, fields.mixture
    at = fields.at({"V", "gradient"}, start, parameters)
    if np.isfinite(at["V"]) and np.isfinite(at["gradient"]).all():
        return
    for term in fields.bond_terms:
        r = np.linalg.norm(nearest_image(np.subtract(*start[term.ends.T]), system.box), axis=1)
        roots = term.family.lowered([term.uncut])
        (energies,) = evaluate(roots, NUMPY, [r, r], parameters, list(term.family.data.T))
        for row in np.flatnonzero(~np.isfinite(energies + r)):
            raise InputError(
                f"the bond {tuple(term.ends[row].tolist())} has no finite energy at the start, "
                f"where its length is {r[row]:.3g}; give a start that suits the bonds"
            )
    culprits = np.flatnonzero(~np.isfinite(at["gradient"])) // system.axes
    place = f" on particle {mixture.particle(culprits[0])}" if len(culprits) else ""
    raise InputError(
        f"the energy or the force{place} is not finite at the start; give a start at which no "
        "particles coincide and external is finite"
    )
