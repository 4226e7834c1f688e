"""Checks of `pair` beside the charges, with given values."""

from collections.abc import Iterator, Sequence

import numpy as np

from genscheme.core.arrays import Floats
from genscheme.core.errors import SettingError
from genscheme.expr.evaluate import NUMPY, evaluate

from .derived import ParticleFields
from .system import Pairing


def _strength(fields: ParticleFields, parameters: Sequence[float]) -> float:
    assert fields.strength is not None
    return float(evaluate([fields.strength], NUMPY, (), parameters)[0])


def coulomb_factor(fields: ParticleFields, pairing: Pairing, parameters: Sequence[float]) -> float:
    """Of 1/r in the Ewald energy of two such particles."""
    if (coulomb := fields.system.coulomb) is None:
        return 0.0
    one, other = (fields.system.kinds[kind.first] for kind in (pairing.one, pairing.other))
    return float(_strength(fields, parameters) * coulomb.charges[one] * coulomb.charges[other])


def _uncut(
    fields: ParticleFields, pairing: Pairing, r: Floats, parameters: Sequence[float]
) -> Floats:
    for term in fields.pair_terms:
        if pairing in term.pairings:
            data = list(term.family.data[term.pairings.index(pairing)])
            (energy,) = evaluate(term.family.lowered([term.uncut]), NUMPY, [r, r], parameters, data)
            return np.asarray(energy + 0 * r)
    return 0 * r


def _has_bare_coulomb(fields: ParticleFields, pairing: Pairing, values: Sequence[float]) -> bool:
    r = pairing.cutoff * np.array([1e4, 1e6])
    far, farther = r * _uncut(fields, pairing, r, values)
    return bool(abs(farther - far) < 0.01 * abs(far) < np.inf)


def check_charges(fields: ParticleFields, beta: float, parameters: Sequence[float]) -> list[str]:
    """Raises errors, and returns warnings."""
    with np.errstate(all="ignore"):
        return list(_remarks(fields, beta, parameters))


def _remarks(fields: ParticleFields, beta: float, values: Sequence[float]) -> Iterator[str]:
    system = fields.system
    bare = [p.label for p in system.pairings if _has_bare_coulomb(fields, p, values)]
    if system.coulomb is None:
        if bare and system.axes == 3:
            yield (
                f"pair falls like a bare 1/r for {bare[0]}, and cutting that off gives wrong "
                "energies, structure and transport at any cutoff. Take the term out of pair, give "
                "the species a charge, and set ewald to the factor of charge1·charge2/r"
            )
        return
    if bare:
        raise SettingError(
            f"pair falls like a bare 1/r for {bare[0]}, which ewald adds already, with all its "
            "images; take that term out of pair"
        )
    if not 0 <= (strength := _strength(fields, values)) < np.inf:
        raise SettingError(f"ewald must be finite and not negative, but is {strength:g}")
    for pairing in system.pairings:
        product = coulomb_factor(fields, pairing, values)
        r = pairing.cutoff * np.array([1e-4, 1e-6])
        near, nearer = beta * (_uncut(fields, pairing, r, values) + product / r)
        if product < 0 and nearer - near < -3 * np.log(100):
            raise SettingError(
                f"{pairing.one.name} and {pairing.other.name} attract each other without a "
                "repulsive core, so they would collapse and there is no Gibbs measure; add one "
                "to pair that outgrows 1/r, such as (size/r)**12 or a hard core"
            )
