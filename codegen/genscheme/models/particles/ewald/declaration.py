"""Reads `ewald` and `ewald_accuracy`, and refuses systems that have no periodic 1/r energy."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from genscheme.core.errors import InputError, SettingError
from genscheme.models.common.inputs import brief, number
from genscheme.models.particles.system import Coulomb, Species

_ACCURACY, _COARSEST, _FINEST = 1e-5, 1e-2, 1e-12
EXAMPLE = "as in {'Na': {'count': 50, 'charge': 1}, 'Cl': {'count': 50, 'charge': -1}}"


def declare_coulomb(
    ewald: Any,
    accuracy: Any,
    box: Sequence[float],
    species: Sequence[Species],
    read: Callable[[Any], Any],
) -> Coulomb | None:
    """`read` gives a formula in the parameters."""
    if ewald is None:
        if accuracy is not None:
            raise InputError("ewald_accuracy is set, so set ewald too, or remove it")
        return None
    if isinstance(ewald, bool):
        raise InputError(
            f"ewald is the factor of charge1·charge2/r, not {brief(ewald)}; with energies in kT, "
            "give the Bjerrum length"
        )
    try:
        strength = read(ewald)
    except InputError as error:
        # Any other value may be a helper, in a file from before the setting existed.
        charged = any(kind.properties.get("charge") for kind in species)
        raise (SettingError(str(error)) if charged and _is_formula(ewald) else error) from None
    if not strength.free_symbols:
        number(strength, "ewald")
    accuracy = _ACCURACY if accuracy is None else number(accuracy, "ewald_accuracy")
    if not _FINEST <= accuracy <= _COARSEST:
        raise SettingError(
            f"ewald_accuracy must be from {_FINEST:g} to {_COARSEST:g}, not {accuracy:g}"
        )
    if len(box) != 3:
        raise SettingError(
            f"ewald sums 1/r in three dimensions, and box has {len(box)} sides; give a third, or "
            "put a screened force in pair"
        )
    return Coulomb(strength, _charges(species), accuracy)


def _is_formula(value: Any) -> bool:
    return isinstance(value, str) or hasattr(value, "free_symbols")


def _charges(species: Sequence[Species]) -> tuple[float, ...]:
    charges = tuple(kind.properties.get("charge", 0.0) for kind in species)
    for kind, charge in zip(species, charges, strict=True):
        if not isinstance(charge, float):
            raise SettingError(
                f"with ewald the charge of {kind.name} must be a number, since the sum is planned "
                "for it; to vary the coupling, make ewald a parameter"
            )
    if not any(charges):
        raise SettingError(f"ewald is set, but no species has a charge; give them one, {EXAMPLE}")
    amounts = [kind.count * charge for kind, charge in zip(species, charges, strict=True)]
    if abs(net := math.fsum(amounts)) > 1e-9 * max(map(abs, amounts)):
        terms = ", ".join(
            f"{kind.count} × {charge:+g} on {kind.name}"
            for kind, charge in zip(species, charges, strict=True)
        )
        raise SettingError(
            f"the box has a net charge of {net:+.6g} ({terms}), so its periodic 1/r energy is "
            "infinite; change the counts, or add counter-ions"
        )
    return charges
