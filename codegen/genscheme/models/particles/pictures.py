"""The energies of a pair, of a bond and of one particle in the external field."""

from collections.abc import Iterator, Sequence

import numpy as np

from genscheme.expr.evaluate import NUMPY, evaluate
from genscheme.models.picture import NODES, VISIBLE, Picture

from .checks import radial_values
from .derived import ParticleFields
from .system import AXES

_MOST_CURVES = 8


def pictures_of(fields: ParticleFields, beta: float, values: Sequence[float]) -> Iterator[Picture]:
    system, parts = fields.system, np.linspace(0, 1, NODES[1])

    def picture(title: str, axis: str, length: float, curves: dict[str, np.ndarray]) -> Picture:
        shown = dict(list(curves.items())[:_MOST_CURVES])
        energies = np.ravel(list(shown.values()))
        ceiling = energies[np.isfinite(energies)].min(initial=np.inf) + VISIBLE / beta
        return Picture(title, (axis,), [length * parts], shown, float(ceiling))

    pairings = [(t, row, p) for t in fields.pair_terms for row, p in enumerate(t.pairings)]
    if pairings:
        r = parts * max(pairing.cutoff for _, _, pairing in pairings)
        curves = {
            pairing.label: np.where(
                r <= pairing.cutoff, radial_values(term, {"V"}, [row], r, values)["energy"], 0
            )
            for term, row, pairing in pairings[:_MOST_CURVES]
        }
        yield picture(f"pair, {system.truncation}", "r", r[-1], curves)
    if fields.bond_terms:
        r, curves = parts * min(system.box) / 2, {}
        for bond in fields.bond_terms:
            roots, data = bond.family.lowered([bond.uncut]), list(bond.family.data[0])
            name = "like {} – {}".format(*bond.ends[0])
            curves[name] = evaluate(roots, NUMPY, [r, r], values, data)[0] + 0 * r
        yield picture("bonds", "r", r[-1], curves)
    for axis, side in enumerate(system.box):
        line, curves = list(np.outer(np.arange(system.axes) == axis, side * parts)), {}
        for term in fields.particle_terms:
            roots, members = term.family.lowered([term.energy]), term.family.members
            for row in np.unique(system.kinds[members], return_index=True)[1]:
                (energy,) = evaluate(roots, NUMPY, line, values, list(term.family.data[row]))
                if not np.all(energy == np.ravel(energy)[0]):
                    curves[system.species_of(members[row]).name] = energy
        if curves:
            yield picture("external, through the origin", AXES[axis].name, side, curves)
