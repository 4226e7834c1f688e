"""Single terms in high precision, with nothing derived or simplified."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import sympy

from genscheme.models.field.declaration import Declaration
from genscheme.models.field.reference import Reference
from genscheme.models.particles.system import (
    AXES,
    DISTANCE,
    Bond,
    Pairing,
    Species,
    System,
    substituted,
)

Source = Pairing | Bond | Species


class Textbook:
    """The energies of single terms, from the formulas as the user wrote them."""

    def __init__(self, system: System, parameters: Sequence[float], mp: Any) -> None:
        self._system, self._mp = system, mp
        symbols = tuple(map(sympy.Symbol, system.parameters))
        stated = Declaration(0, {}, {}, (DISTANCE, *AXES), symbols, {}, (), (), 1.0, None)
        self._reference = Reference(stated, parameters, mp)
        self._formulas: dict[Any, Any] = {}

    def _value(self, expr: Any, values: Mapping[str, Any], r: Any = 0, at: Any = ()) -> Any:
        key = expr, *values.items()
        if key not in self._formulas:
            self._formulas[key] = substituted(sympy.sympify(expr), values)
        return self._reference({0: self._formulas[key]}, [r, *at, 0, 0, 0][:4])[0]

    def constant(self, expr: Any) -> Any:
        return self._value(expr, {})

    def mobility(self, species: Species) -> Any:
        return self._value(sympy.Symbol("mobility"), species.properties)

    def __call__(self, source: Source, q: Sequence[Any]) -> dict[str, Any]:
        """What one term adds to V and to the observables."""
        system, mp = self._system, self._mp
        if isinstance(source, Species):
            value = partial(self._value, values=source.properties, at=q)
            energy = value(system.external[system.species.index(source)])
            sums = {name: value(expr) for name, expr in system.particle_sums.items()}
            return {"V": energy, "external_energy": energy, **sums}
        gaps = [q[k] - q[system.axes + k] for k in range(system.axes)]
        r = mp.norm(
            [g - side * mp.nint(g / side) for g, side in zip(gaps, system.box, strict=True)]
        )
        return self.at_distance(source, r)

    def at_distance(self, source: Source, r: Any) -> dict[str, Any]:
        """The same for a pair or a bond, whatever the box."""
        system, mp = self._system, self._mp
        assert not isinstance(source, Species)
        if isinstance(source, Bond):
            energy = self._value(source.potential, system.bond_values(source), r)
            return {"V": energy, "bond_energy": energy}
        value, cutoff = partial(self._value, values=source.values), mp.mpf(source.cutoff)
        if r >= cutoff:
            return {}
        energy = value(source.potential, r=r)
        if system.truncation == "shifted":
            energy -= value(source.potential, r=cutoff)
        elif system.truncation == "smoothed" and r > source.smooth_from:
            w = (cutoff**2 - r**2) / (cutoff**2 - mp.mpf(source.smooth_from) ** 2)
            energy *= sum(mp.binomial(9, k) * w**k * (1 - w) ** (9 - k) for k in range(5, 10))
        sums = {name: value(expr, r=r) for name, expr in system.pair_sums.items()}
        return {"V": energy, **dict.fromkeys(system.energies_of(source), energy), **sums}
