"""Particles in a periodic box, as a model like any other."""

from collections.abc import Mapping
from typing import Any

from genscheme.core.errors import InputError, warn
from genscheme.models.common.temperature import unused_parameters
from genscheme.models.field.declaration import inverse_temperature, names_in
from genscheme.models.field.model import Model
from genscheme.models.info.mixture import MOST_FOR_ALL_PAIRS
from genscheme.models.info.particles import coordinate_names
from genscheme.models.protocol import Definition

from . import checks
from .charge_checks import check_charges
from .declaration import declare
from .definition import ParticleDefinition
from .derived import ParticleFields
from .smoothness import smoothness_of
from .start import make_start
from .sweep import ParticleSweep


class Particles(Model):
    """Brownian particles with pair potentials, under the minimum-image convention.

    species: name to count, or to a dict with `count`, `mobility` and properties of your own.
    box: its 2 or 3 sides.
    pair: a formula in r and the properties of the two particles, such as charge1 and charge2; or
        a dict with one for each two species.
    cutoff: where `pair` ends; by default half the box.
    truncation: "plain", "shifted", "smoothed", or "tail": plain, with long-range corrections.
    smooth_from: where smoothing begins; by default at 0.8 of the cut-off.
    bonds: a list of (i, j, formula in r).
    external: a periodic formula in x, y, z and the properties, or a dict with one for a species.
    ewald: the factor of charge1·charge2/r, which is summed over all images beside `pair`.
    ewald_accuracy: the root mean square error of its forces, relative to the force between two
        unit charges a unit apart; by default 1e-5.
    start: one row for each particle, or the path of an extended XYZ or LAMMPS data file; by
        default a lattice without overlaps.
    observables: name to formula. One in r is summed over pairs, any other over particles.

    `beta` and `parameters` are as in Model. Particles are numbered in the order of `species`.
    """

    def __init__(
        self,
        species: Mapping[str, Any],
        box: Any,
        pair: Any = None,
        *,
        cutoff: Any = None,
        truncation: str = "shifted",
        smooth_from: Any = None,
        bonds: Any = None,
        external: Any = None,
        ewald: Any = None,
        ewald_accuracy: Any = None,
        beta: Any = 1,
        parameters: Mapping[Any, Any] | None = None,
        start: Any = None,
        observables: Mapping[str, Any] | None = None,
        name: str = "particles",
    ) -> None:
        system = declare(
            species,
            box,
            pair,
            cutoff,
            truncation,
            smooth_from,
            bonds,
            external,
            parameters,
            start,
            observables,
            ewald,
            ewald_accuracy,
        )
        self._fields = ParticleFields(system)
        self.name = str(name)
        self.dimension = self._fields.dimension
        self._sweep = ParticleSweep(self._fields)
        self.coordinates = coordinate_names(system.count, system.axes)
        self.period = system.box * system.count
        self.observables = system.observables
        self._warnings = []
        for warning in unused_parameters(system.parameters, names_in(system.formulas)):
            warn(warning)
        for warning in (text for table in self._fields.tables for text in table.warnings):
            warn(warning)
        for warning in self._adopt(inverse_temperature(beta), dict(system.parameters)):
            warn(warning)

    def _take_tilt(self, tilt: Any) -> None:
        raise InputError("a model of particles takes no tilt; it applies to a model given by V")

    def _take_moves(self, moves: str) -> None:
        system = self._fields.system
        if moves == "all" and system.coulomb:
            raise InputError(
                "an Ewald sum needs particles that move one at a time; leave moves out"
            )
        if moves == "all" and system.count > MOST_FOR_ALL_PAIRS:
            raise InputError(
                f"when all particles move at once every step visits every pair, so the limit is "
                f"{MOST_FOR_ALL_PAIRS:,} particles, not {system.count:,}; leave moves out"
            )
        if moves == "all" and system.truncation == "tail":
            warn("only sweeps report the energy and pressure with their tail; leave moves out")

    def _adopt(self, beta: float, parameters: dict[str, float]) -> list[str]:
        fields, values = self._fields, list(parameters.values())
        checks.check_mobilities(fields, values)
        checks.check_periodic(fields, values)
        checks.check_tail(fields, values)
        of_charges = check_charges(fields, beta, values)
        smoothness = smoothness_of(fields, beta, values)
        start = fields.system.start
        start = make_start(fields, beta, values) if start is None else start
        checks.check_start(fields, start, beta, values)

        self._smoothness, warnings = smoothness, [*of_charges, *smoothness.warnings]
        self.beta, self.parameters = beta, parameters
        self.start = tuple(start.ravel().tolist())
        known, self._warnings = self._warnings, warnings
        return [warning for warning in warnings if warning not in known]

    def _define(self) -> Definition:
        return ParticleDefinition(
            self._fields,
            self.name,
            self.beta,
            self.parameters,
            self.start,
            self._smoothness,
            self.coordinates,
            None if self.moves == "all" else self._sweep,
        )

    def __repr__(self) -> str:
        return (
            f"Particles(name={self.name!r}: {self._fields.mixture}, beta={self.beta:g}, "
            f"parameters={self.parameters})"
        )
